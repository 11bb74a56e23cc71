"""Crest factor reduction in a running core: the pulse for other carriers."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dpdhw.errors import CheckError, InputError
from dpdhw.host.alignment import read_pairs, write_pairs
from dpdhw.host.control import Core, set_fields, wait
from dpdhw.spec.config import Config
from dpdhw.spec.frontend.plan import cfr_divisor, pass_bands, pulse_taps
from dpdhw.spec.frontend.pulse import FEWEST_PERIODS, hold_samples, pulse_words
from dpdhw.spec.nr import RESOURCE_BLOCKS, SUBCARRIERS_IN_A_BLOCK

MOST_CARRIERS = 16
LEAST_CENTRE = 1e3  # hertz; a smaller one, 0 aside, was given in another unit
EDGE_SLACK = 1e-9  # of the sample rate


def need_cfr(config: Config) -> None:
    if config.frontend.peak_level is None:
        raise InputError(
            f"the core {config.name} was generated without frontend.peak_level, so it has no CFR"
        )


def occupied_bands(config: Config) -> dict[float, float]:
    """Hertz: what a carrier occupies, by its channel. Empty for a core that was not made for NR."""
    spacing = config.signal.subcarrier_spacing
    blocks = RESOURCE_BLOCKS[spacing] if config.signal.is_nr else {}
    return {channel: count * SUBCARRIERS_IN_A_BLOCK * spacing for channel, count in blocks.items()}


def least_width(config: Config) -> float:
    """The narrowest carrier that the pulse is long enough for, as a share of the sample rate."""
    return min(FEWEST_PERIODS / pulse_taps(config) / cfr_divisor(config), config.channels.occupied)


def _numbers(name: str, values: ArrayLike) -> list[float]:
    array = np.atleast_1d(np.asarray(values))
    if array.dtype.kind not in "iuf" or array.ndim > 1 or not 1 <= len(array) <= MOST_CARRIERS:
        raise InputError(
            f"{name}: expected a number for each of 1 to {MOST_CARRIERS} carriers, not {values!r}"
        )
    return array.astype(np.float64).tolist()


def _width(config: Config, bandwidth: float) -> float:
    """As a share of the sample rate."""
    if (bands := occupied_bands(config)) and bandwidth not in bands:
        listed = ", ".join(f"{channel / 1e6:g}" for channel in bands)
        raise InputError(f"bandwidth: {bandwidth:g} is not, in hertz, one of NR's channels of {listed} MHz")
    width = bands.get(bandwidth, bandwidth) / (config.signal.sample_rate or 1)
    if not width >= least_width(config) - EDGE_SLACK:
        raise InputError(
            f"bandwidth: {bandwidth:g} is too narrow for a pulse of {pulse_taps(config)} taps; "
            "generate the core with more frontend.pulse_taps"
        )
    return width


def _carriers(config: Config, centres: ArrayLike, bandwidth: ArrayLike | None) -> list[tuple[float, float]]:
    """Each one's centre and occupied width, as shares of the sample rate."""
    rate, given = config.signal.sample_rate or 1.0, _numbers("centres", centres)
    if config.signal.sample_rate and any(0 < abs(centre) < LEAST_CENTRE for centre in given):
        raise InputError(f"centres: they are in hertz, such as 10e6, not {given}")
    widths = [config.channels.occupied]
    if bandwidth is not None:
        widths = [_width(config, each) for each in _numbers("bandwidth", bandwidth)]
    if len(widths) not in (1, len(given)):
        raise InputError(f"bandwidth: give one for all carriers, or one for each of the {len(given)}")
    carriers = [(centre / rate, widths[n % len(widths)]) for n, centre in enumerate(given)]
    edges = sorted(
        (centre - width / 2 + EDGE_SLACK, centre + width / 2 - EDGE_SLACK) for centre, width in carriers
    )
    bands = pass_bands(config)
    for low, high in edges:
        if not any(start <= low and high <= end for start, end in bands):
            passed = " and ".join(f"{start * rate:.4g} to {end * rate:.4g}" for start, end in bands)
            raise InputError(
                f"centres: a carrier spans {low * rate:.4g} to {high * rate:.4g}, and this core's front end "
                f"passes only {passed}"
            )
    if any(upper[0] < lower[1] for lower, upper in pairwise(edges)):
        raise InputError("centres: the carriers overlap")
    return carriers


def set_carriers(core: Core, centres: ArrayLike, bandwidth: ArrayLike | None) -> None:
    config = core.config
    need_cfr(config)
    scaled, widths = (cfr_divisor(config) * np.array(_carriers(config, centres, bandwidth))).T.tolist()
    words = pulse_words(scaled, widths, pulse_taps(config))
    trouble = "the input stopped in the middle of a pulse, which ends only while samples flow"
    wait(core, "pulse_loading", 0, trouble)
    write_pairs(core, "PULSE", words)
    # Not every bus reports a refused write, and a wrong pulse would transmit in other channels.
    if (read_pairs(core, "PULSE") != words).any():
        raise CheckError("PULSE does not read back as it was written, so the old pulse stays: check the bus")
    core.write("PEAK_HOLD", hold_samples(widths))
    set_fields(core, "COMMAND", load_pulse=1)
    wait(core, "pulse_loading", 0, trouble)
