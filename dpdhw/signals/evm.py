"""EVM: of NR's symbols after TS 38.104, annex B, or else of the waveform within its carriers."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference import metrics
from dpdhw.reference.delay import overlap
from dpdhw.signals.alignment import Alignment, block_length, block_sums, repeated, turn_rate, turned
from dpdhw.signals.channel_filter import channel_filter, filtered
from dpdhw.signals.ofdm import HALF_SUBFRAME, Ofdm, ResourceGrid
from dpdhw.signals.signal import Signal, runs
from dpdhw.spec.nr import evm_window

FEWEST_SYMBOLS = 2
_SMOOTHING_REACH = 18  # subcarriers to either side: annex B averages over 19 pilots, which are two apart
_CONSTELLATION_POINTS = 20_000
_DELAY_STEP, _MOST_PIECES = 0.002, 1000  # samples that the delay may drift within a piece


@dataclass(frozen=True, eq=False)
class Demodulated:
    """The worst carrier's, at the worse end of the EVM window."""

    evm_percent: float
    constellation: Complexes
    symbols: int


def demodulate(signal: Signal, found: Alignment) -> Demodulated | None:
    """None if the output holds too few whole symbols."""
    grid, rate = signal.grid, signal.output_rate
    assert grid and rate
    ofdm = Ofdm.at_least(rate, grid.subcarrier_spacing)
    samples, scale = _at_rate(found.output, rate, ofdm.rate), ofdm.rate / rate
    # Carriers that are no whole number of subcarriers apart would leak into one another's FFT.
    occupied = grid.symbols.shape[-1] * grid.subcarrier_spacing
    filters = [channel_filter(grid.bandwidth, occupied, centre, ofdm.rate) for centre in grid.centres]
    if len(filters) == 1:
        filters = [np.ones(1, complex)]
    length, delay = len(found.output) * scale, found.delay * scale
    numbers, ends = _whole_symbols(grid, ofdm, length, delay, found.drift, len(filters[0]) // 2)
    if len(numbers) < FEWEST_SYMBOLS:
        return None
    window = evm_window(grid.bandwidth) * ofdm.prefix
    results = []
    for centre, carrier, taps in zip(grid.centres, grid.symbols[found.input], filters, strict=True):
        sent, alone = carrier[numbers], filtered(samples, taps)
        for early in ((ofdm.prefix - window) / 2, (ofdm.prefix + window) / 2):
            equalised = _equalised(ofdm.demodulate(alone, ends, early, centre, sent.shape[1]), sent, ends)
            evm = 100 * math.sqrt(metrics.mean_power(equalised - sent[sent != 0]))
            shown = equalised[:: math.ceil(len(equalised) / _CONSTELLATION_POINTS)].copy()
            results.append(Demodulated(evm, shown, len(numbers)))
    return max(results, key=lambda result: result.evm_percent)


def _at_rate(samples: Complexes, rate: float, higher: float) -> Complexes:
    from scipy.signal import resample

    step, higher_step = round(rate * HALF_SUBFRAME), round(higher * HALF_SUBFRAME)
    if step == higher_step:
        return samples
    steps = math.ceil(len(samples) / step)
    return resample(np.pad(samples, (0, steps * step - len(samples))), steps * higher_step)


def _whole_symbols(
    grid: ResourceGrid, ofdm: Ofdm, length: float, delay: float, drift: float, margin: int
) -> tuple[np.ndarray, metrics.Reals]:
    """The number in the grid, and the end, of each symbol that lies `margin` within the output."""
    sent = np.flatnonzero(grid.symbols[0, 0].any(axis=1))
    edges = ofdm.boundaries(grid.symbols.shape[2])
    periods = np.arange(math.floor(-delay / edges[-1]) - 1, math.ceil((length - delay) / edges[-1]) + 1)
    ends = ((periods[:, None] * edges[-1] + edges[sent + 1]).ravel() + delay) / (1 - drift)
    spare = (1 - evm_window(grid.bandwidth)) * ofdm.prefix / 4 - margin
    whole = (ends - ofdm.size - ofdm.prefix >= -spare) & (ends <= length + spare)
    return np.tile(sent, len(periods))[whole], ends[whole]


def _equalised(received: Complexes, sent: Complexes, times: metrics.Reals) -> Complexes:
    """The points in use, after one frequency offset and one response that is smooth across subcarriers."""
    cycles = turn_rate(np.vecdot(sent * np.sum(received * sent.conj(), axis=0), received), times)
    received = received * np.exp(-2j * np.pi * cycles * times)[:, None]
    products, powers = np.sum(received * sent.conj(), axis=0), np.sum(abs(sent) ** 2, axis=0)
    for band in runs(powers > 0):
        response = _smoothed(products[band]) / _smoothed(powers[band])
        received[:, band] /= np.where(response == 0, 1, response)
    return received[sent != 0]


def _smoothed(values: np.ndarray) -> np.ndarray:
    """Moving sums, whose window narrows towards the edges so that it stays centred."""
    index = np.arange(len(values))
    reach = np.minimum(_SMOOTHING_REACH, np.minimum(index, index[::-1]))
    totals = np.concatenate([[0], np.cumsum(values)])
    return totals[index + reach + 1] - totals[index - reach]


def aligned_pair(signal: Signal, found: Alignment) -> tuple[Complexes, Complexes]:
    """What was sent, and the output at the same instants."""
    output, whole = found.output, round(found.delay)
    sent = repeated(signal.ideal_output[found.input], -whole, len(output))
    pieces = min(
        max(1, math.ceil(abs(found.drift) * len(output) / _DELAY_STEP)),
        _MOST_PIECES,
        len(output) // 1024 or 1,
    )
    pairs = []
    for start, stop in pairwise(np.linspace(0, len(output), pieces + 1).astype(int)):
        delay = found.delay - whole + found.drift * (start + stop) / 2
        pairs.append(overlap(sent[start:stop], output, round(start + delay, 4)))
    x, y = (np.concatenate(side) for side in zip(*pairs, strict=True))
    block = min(block_length(signal), len(x))
    sums = block_sums(x, y, block)
    return x, turned(y, -turn_rate(sums, np.arange(len(sums), dtype=float)) / block)


def waveform_evm_percent(signal: Signal, sent: Complexes, received: Complexes) -> float:
    """The error within the worst carrier after one gain, with no equaliser."""
    channels = signal.channels
    error = received / metrics.linear_gain(received, sent) - sent
    spectra = metrics.psd(np.array([error, sent]), metrics.segment_for(channels))
    wrong, wanted = metrics.band_powers(*spectra, channels.centres, channels.occupied)
    return 100 * math.sqrt(np.max(wrong / wanted))
