"""The stages of a config's front end."""

from dataclasses import replace

from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config
from dpdhw.spec.frontend.filters import band_edge, channel_filter, half_band
from dpdhw.spec.frontend.pulse import default_taps
from dpdhw.spec.frontend.stages import (
    CancellerPlan,
    FilterPlan,
    HalfBandPlan,
    LimiterPlan,
    Rate,
    StagePlan,
    total_delay,
)

_ASSUMED_SUBCARRIERS = 1024  # of a signal that is not NR
_SLACK = 1.001  # so that a width in round figures still fits


def _scaled(channels: Channels, factor: float) -> Channels:
    positions = tuple(factor * centre for centre in channels.centres)
    return replace(
        channels, width=factor * channels.width, occupied=factor * channels.occupied, positions=positions
    )


def cfr_divisor(config: Config) -> int:
    """The CFR follows the first half-band, if any, and so runs at the predistorter's rate over this."""
    return max(1, config.frontend.interpolation // 2)


def cfr_channels(config: Config) -> Channels:
    return _scaled(config.channels, cfr_divisor(config))


def pulse_taps(config: Config) -> int:
    return config.frontend.pulse_taps or default_taps(cfr_channels(config))


def canceller_plan(config: Config) -> CancellerPlan:
    rate = Rate(config.hardware.samples_per_clock).times(1 / cfr_divisor(config))
    bits = config.hardware.sample_bits
    return CancellerPlan.for_carriers(cfr_channels(config), pulse_taps(config), rate=rate, sample_bits=bits)


def pass_bands(config: Config) -> list[tuple[float, float]]:
    """Where the front end is flat, as shares of the predistorter's rate."""
    if config.frontend.interpolation == 1:
        return [(-0.5, 0.5)]
    channels = config.channels
    half = channels.occupied / 2 * _SLACK
    bands: list[tuple[float, float]] = []
    for centre in channels.centres:
        joins = bands and centre - half - bands[-1][1] <= channels.width - channels.occupied
        bands.append((bands.pop()[0] if joins else centre - half, centre + half))
    return bands


def peak_level_word(config: Config) -> int:
    """In sample steps; 0 without CFR."""
    return round((config.frontend.peak_level or 0) * 2**config.hardware.sample_format.fraction)


def frontend_stages(config: Config) -> tuple[StagePlan, ...]:
    """From `s_axis_in` to the predistorter; none without a front end."""
    factor, signal, bits = config.frontend.interpolation, config.signal, config.hardware.sample_bits
    rate = Rate(config.hardware.samples_per_clock).times(1 / factor)
    channels = _scaled(config.channels, factor)
    stages: list[StagePlan] = []
    if factor > 1:
        subcarriers = round(signal.occupied / signal.subcarrier_spacing) or _ASSUMED_SUBCARRIERS
        stages.append(FilterPlan(channel_filter(channels, subcarriers), rate=rate, sample_bits=bits))
    for step in (1, 2, 4)[: factor.bit_length() - 1]:
        taps = half_band(band_edge(channels) / step)
        stages.append(HalfBandPlan(taps, rate=rate.times(step), sample_bits=bits))
    if config.frontend.peak_level is not None:
        canceller = canceller_plan(config)
        stages[2:2] = [canceller, LimiterPlan(canceller.taps, rate=canceller.rate, sample_bits=bits)]
    return tuple(stages)


def frontend_delay(config: Config) -> int:
    """The front end's group delay, in samples of its output."""
    return total_delay(frontend_stages(config))
