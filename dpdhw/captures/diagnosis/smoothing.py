"""Steps and slow curves in a series with one noisy value for each block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpdhw.captures.capture import Mask
from dpdhw.reference.metrics import Reals

Numbers = NDArray[np.intp]
_WIDTHS = (0.5, 1, 2, 4, 8, 16, 32, 64, 128, 256)  # blocks
_HISTORIES = (0.0, 0.3, 0.6, 0.85, 0.95, 0.985)  # poles, per block
_FEWEST_FOR_STEPS = 8
_FEWEST_FOR_HISTORY = 24
_STEEPNESS_BLOCKS = 9
_STEP_OVER_SCATTER = 10
_STEP_OVER_STEEPNESS = 3
_STEADY_BLOCKS = 5
_WIDTHS_IN_A_SERIES = 6  # at least
_FEWEST_FOR_A_CURVE = 12
_WORTH_A_CURVE = 0.8  # of the error without one
_MEMORY_ALLOWANCE = 1.5  # times a curve's error
_FADED = 0.3  # what a history may keep after a quarter of the series
_TINY = 1e-300
_RIDGE = 1e-6
_ROUNDING = 1e-13  # of the penalty


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The series is about `slope` times the block's number, plus `rest`."""

    slope: float
    rest: Reals
    follows_envelope: bool = False  # it moves with the input's past power: the PA's memory, and no drift


def rises_and_strays(numbers: Numbers, values: Reals, smallest: float) -> tuple[Mask, Mask]:
    """Whether the series steps between its entries k and k + 2, and which entries stand alone.

    `numbers` are the entries' blocks.
    """
    from scipy.ndimage import median_filter

    big = np.zeros(max(len(values) - 2, 0), dtype=bool)
    if len(values) < 3:
        return big, np.zeros(len(values), dtype=bool)
    slope = float(np.median(np.diff(values) / np.diff(numbers)))
    for _ in range(2):
        flat = values - slope * numbers
        # Around a step the series is as steep as it was; in a fast drift it is steep for many blocks.
        rise = flat[2:] - flat[:-2]
        steepness = (
            median_filter(rise, _STEEPNESS_BLOCKS, mode="mirror")
            if len(rise) > _STEEPNESS_BLOCKS // 2
            else np.zeros(len(rise))
        )
        least = max(
            smallest, _STEP_OVER_SCATTER * float(np.median(abs(rise - steepness)))
        ) + _STEP_OVER_STEEPNESS * abs(steepness)
        steady = median_filter(flat, _STEADY_BLOCKS, mode="mirror")
        strays = abs(flat - steady) > np.pad(least, 1, "edge")
        big = (abs(steady[2:] - steady[:-2]) > least) & (len(values) >= _FEWEST_FOR_STEPS)
        pieces = np.cumsum(np.r_[False, big, big[-1]])
        slope = float(_trend(numbers[None], values, 1.0 - strays, pieces)[0][0])
    return big, strays


def smoothed(values: Reals, weights: Reals, pieces: Numbers, envelope: Reals | None = None) -> Smoothed:
    """One slope, an offset for each piece, and the smoothest curve that predicts blocks it has not seen."""
    numbers, weights = np.arange(len(values), dtype=float), weights / weights[weights > 0].mean()
    (slope,), offsets, rest = _trend(numbers[None], values, weights, pieces)
    odd = np.arange(len(values)) % 2
    seen, unseen, count = 2 * weights * odd, weights * (1 - odd), np.count_nonzero(weights)
    widths = [
        width
        for width in _WIDTHS
        if max(_WIDTHS_IN_A_SERIES * width, _FEWEST_FOR_A_CURVE) <= count and unseen.any()
    ]
    errors = [np.average((rest - _whittaker(rest, seen, pieces, w)) ** 2, weights=unseen) for w in widths]
    if not errors or min(errors) >= _WORTH_A_CURVE * np.average(rest**2, weights=unseen):
        return Smoothed(slope, offsets)
    memory = (
        None
        if envelope is None
        else _as_memory(values, weights, pieces, envelope, _MEMORY_ALLOWANCE * min(errors))
    )
    if memory:
        return memory
    return Smoothed(slope, offsets + _whittaker(rest, weights, pieces, widths[int(np.argmin(errors))]))


def _as_memory(
    values: Reals, weights: Reals, pieces: Numbers, envelope: Reals, limit: float
) -> Smoothed | None:
    """The series without what the input's past power explains, if that leaves an error under `limit`."""
    from scipy.signal import lfilter

    numbers = np.arange(len(values), dtype=float)
    poles = [pole for pole in _HISTORIES if pole ** (len(values) / 4) < _FADED]
    pasts = [lfilter([1 - pole], [1, -pole], envelope - envelope.mean()) for pole in poles]
    # The power before the recording is unknown, and fades with the same poles.
    fading = [pole**numbers for pole in poles[1:]]
    # Slow series resemble one another by chance. Memory also answers each block's own power.
    near = (weights[1:] > 0) & (weights[:-1] > 0) & (pieces[1:] == pieces[:-1])
    changes, causes = np.diff(values)[near], np.diff([numbers, numbers**2, *pasts])[:, near].T
    misses = [changes - each @ np.linalg.lstsq(each, changes)[0] for each in (causes, causes[:, :2])]
    if near.sum() < _FEWEST_FOR_HISTORY or misses[0] @ misses[0] > misses[1] @ misses[1] / 2:
        return None

    def fitted(*columns: Reals) -> tuple[Reals, Reals, float]:
        factors, offsets, error = _trend(np.array(columns), values, weights, pieces)
        return factors, offsets, float(np.average(error**2, weights=weights))

    factors, offsets, error = fitted(numbers, *pasts, *fading)
    if error > min(limit, fitted(numbers, *fading)[2] / 2):
        return None
    _, level_offsets, level_error = fitted(*pasts, *fading)
    return (
        Smoothed(0.0, level_offsets, True) if level_error < 2 * error else Smoothed(factors[0], offsets, True)
    )


def _trend(columns: np.ndarray, values: Reals, weights: Reals, pieces: Numbers) -> tuple[Reals, Reals, Reals]:
    """Least squares with an offset for each piece: the columns' factors, each block's offset, the error."""
    totals = np.maximum(np.bincount(pieces, weights), _TINY)

    def means(series: Reals) -> Reals:
        return (np.bincount(pieces, weights * series) / totals)[pieces]

    centred, root = np.array([column - means(column) for column in columns]), np.sqrt(weights)
    factors = np.linalg.lstsq((centred * root).T, (values - means(values)) * root)[0]
    offsets = means(values - factors @ columns)
    return factors, offsets, np.where(weights > 0, values - factors @ columns - offsets, 0)


def _whittaker(values: Reals, weights: Reals, pieces: Numbers, width: float) -> Reals:
    """Least squares with a penalty on the second differences inside each piece (Whittaker's smoother)."""
    from scipy.linalg import solveh_banded

    penalty = float(width) ** 4 * (pieces[2:] == pieces[:-2])
    bands = np.zeros((3, len(values)))
    bands[0] = weights + np.convolve(penalty, [1, 4, 1]) + _RIDGE + _ROUNDING * float(width) ** 4
    bands[1, :-1], bands[2, :-2] = np.convolve(penalty, [-2, -2]), penalty
    return np.asarray(solveh_banded(bands, weights * values, lower=True))
