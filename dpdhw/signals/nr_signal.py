"""NR downlink carriers, with random data on every subcarrier in use."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.signals.channel_filter import channel_filter, filtered
from dpdhw.signals.ofdm import HALF_SUBFRAME, Ofdm, ResourceGrid
from dpdhw.signals.signal import Signal, runs
from dpdhw.spec import nr
from dpdhw.spec.signal import SignalSection

_FRAME = 10e-3  # seconds: TS 38.104 averages EVM over one
_DOWNLINK_SYMBOLS = {"D": nr.SYMBOLS_IN_A_SLOT, "S": nr.SPECIAL_SLOT_SYMBOLS, "U": 0}
_CLIPPING_PASSES = 40
_CLIP_MARGIN = 0.99  # aim under the limit, because filtering regrows the peaks


def nr_signal(
    section: SignalSection,
    seeds: Sequence[tuple[int, ...]],
    rms: float,
    interpolation: int = 1,
    length: int | None = None,
    levels_db: Sequence[float] | None = None,
    resource_blocks: Sequence[int] | None = None,
) -> Signal:
    """An input for each seed, of at least `length` samples: whole TDD patterns and half subframes."""
    assert section.sample_rate and section.bandwidth and section.channels
    rate, spacing, centres = (
        section.sample_rate / interpolation,
        section.subcarrier_spacing,
        section.carrier_centres,
    )
    ofdm = Ofdm.at_least(rate, spacing)
    sent = _downlink(section, _FRAME if length is None else length / rate)
    used = _subcarriers(section, resource_blocks)
    symbols = np.array(
        [_qam(section.modulation, seed, (len(centres), len(sent), len(used))) for seed in seeds]
    )
    symbols *= np.outer(sent, used)
    edges = ofdm.boundaries(len(sent)) * (rate / ofdm.rate)
    count = round(edges[-1])
    # A front end has a channel filter, but it comes too late to keep carriers out of one another.
    filters = _filters(section, ofdm.rate) if interpolation == 1 or centres[1:] else [np.ones(1, complex)]
    on = _on(sent, edges, math.ceil(len(filters[0]) // 2 * rate / ofdm.rate))
    gains = _gains(levels_db, len(centres))
    samples = np.zeros((len(seeds), count), dtype=np.complex128)
    for row, carriers in zip(samples, symbols, strict=True):
        for carrier, centre, gain, taps in zip(carriers, centres, gains, filters, strict=True):
            row += gain * _resampled(filtered(ofdm.modulate(carrier, centre), taps), count)
        row *= on
        if section.papr_db is not None:
            _reduce_peaks(row, on, section.papr_db, np.sum(_filters(section, rate), axis=0))
        row *= rms / _rms(row, on)
    grid = ResourceGrid(symbols, spacing, centres, section.bandwidth, section.modulation)
    beam = np.zeros(count, dtype=np.int64)
    return Signal(samples, rate, section.channels, on, beam, interpolation, grid, _describe(section, used))


def _downlink(section: SignalSection, seconds: float) -> NDArray[np.bool_]:
    """For each OFDM symbol, whether it is sent."""
    pattern, slot = section.tdd or "D", 15 / section.subcarrier_spacing
    period = math.lcm(len(pattern), math.ceil(HALF_SUBFRAME / slot - 1e-9))
    slots = period * max(1, math.ceil(seconds / slot / period - 1e-9))
    counts = np.resize([_DOWNLINK_SYMBOLS[letter] for letter in pattern], slots)
    return (np.arange(nr.SYMBOLS_IN_A_SLOT) < counts[:, None]).ravel()


def _subcarriers(section: SignalSection, blocks: Sequence[int] | None) -> NDArray[np.bool_]:
    every = range(section.resource_blocks)
    if blocks is None:
        blocks = every[: max(1, round(section.load * len(every)))]
    if not len(blocks) or not set(blocks) <= set(every):
        raise InputError(f"resource_blocks: give some of the numbers 0 to {every[-1]}, such as range(3)")
    return np.repeat(np.isin(every, blocks), nr.SUBCARRIERS_IN_A_BLOCK)


def _gains(levels_db: Sequence[float] | None, carriers: int) -> NDArray[np.float64]:
    levels = np.zeros(carriers) if levels_db is None else np.asarray(levels_db, dtype=float)
    if levels.shape != (carriers,) or not np.isfinite(levels).all():
        raise InputError(f"levels_db: give a level for each of the {carriers} carriers, lowest carrier first")
    return 10 ** ((levels - levels.max()) / 20)


def _qam(modulation: nr.Modulation, seed: tuple[int, ...], shape: tuple[int, ...]) -> Complexes:
    side = 1 << nr.BITS_IN_A_SYMBOL[modulation] // 2
    levels = np.arange(1.0 - side, side, 2)
    parts = np.random.default_rng(seed).choice(levels / np.sqrt(2 * np.mean(levels**2)), (2, *shape))
    return parts[0] + 1j * parts[1]


def _on(sent: NDArray[np.bool_], edges: NDArray[np.floating], tail: int) -> NDArray[np.bool_]:
    """The symbols that are sent, and the channel filter's tails, which wrap around the period's ends."""
    on = np.zeros(round(edges[-1]), dtype=bool)
    for burst in runs(sent):
        on[np.arange(round(edges[burst.start]) - tail, round(edges[burst.stop]) + tail) % len(on)] = True
    return on


def _filters(section: SignalSection, rate: float) -> list[Complexes]:
    assert section.bandwidth
    return [channel_filter(section.bandwidth, section.occupied, c, rate) for c in section.carrier_centres]


def _resampled(period: Complexes, count: int) -> Complexes:
    from scipy.signal import resample

    return period if len(period) == count else resample(period, count)


def _rms(samples: Complexes, on: NDArray[np.bool_]) -> float:
    return math.sqrt(np.vdot(samples, samples).real / np.count_nonzero(on))


def _reduce_peaks(samples: Complexes, on: NDArray[np.bool_], papr_db: float, taps: Complexes) -> None:
    """Clip and filter, in place."""
    for _ in range(_CLIPPING_PASSES):
        limit, magnitude = 10 ** (papr_db / 20) * _rms(samples, on), abs(samples)
        if magnitude.max() <= limit:
            return
        excess = samples * (1 - _CLIP_MARGIN * limit / np.maximum(magnitude, _CLIP_MARGIN * limit))
        kept = filtered(excess, taps) * on
        # Filtering keeps only part of the excess: scale it up until it cancels the peaks.
        samples -= kept * (np.vdot(excess, excess).real / np.vdot(kept, kept).real)
    reached = 20 * math.log10(abs(samples).max() / _rms(samples, on))
    if reached > papr_db + 0.1:
        raise InputError(
            f"signal.papr_db: clipping brings this signal's peaks only down to {reached:.1f} dB; "
            f"try {math.ceil(reached + 0.5)}"
        )


def _describe(section: SignalSection, used: NDArray[np.bool_]) -> str:
    centres, blocks = section.carrier_centres, np.count_nonzero(used) // nr.SUBCARRIERS_IN_A_BLOCK
    where = f" at {', '.join(f'{centre / 1e6:g}' for centre in centres)} MHz" * any(centres)
    parts = [
        f"NR {f'{len(centres)} x ' * (len(centres) > 1)}{(section.bandwidth or 0) / 1e6:g} MHz{where}",
        f"{section.subcarrier_spacing / 1e3:g} kHz subcarriers",
        f"{f'{blocks} of ' * (not used.all())}{section.resource_blocks} resource blocks",
        section.modulation,
        section.tdd and f"TDD {section.tdd}",
        section.papr_db and f"clipped to {section.papr_db:g} dB PAPR",
    ]
    return ", ".join(part for part in parts if part)
