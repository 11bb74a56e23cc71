"""The front end's stages in floating point. Each takes one input's whole signal, and has no delay."""

from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from dpdhw.fixed import Complexes
from dpdhw.spec.frontend.pulse import pulse_centre
from dpdhw.spec.frontend.stages import GENERATORS

CEILING_DB = 0.1  # of the window limiter, over the peak level
_MIDPOINT_TAPS = np.array([-5, 37, 37, -5]) / 64


def filtered(signal: Complexes, taps: Complexes, factor: int = 1) -> Complexes:
    """The channel filter or, with a factor of 2, a half-band."""
    stuffed = np.zeros(factor * len(signal), dtype=np.complex128)
    stuffed[::factor] = signal
    return np.convolve(stuffed, taps)[len(taps) // 2 :][: len(stuffed)]


def _excess(signal: Complexes, level: float) -> tuple[NDArray[np.float64], NDArray[np.int64], Complexes]:
    """For the larger of each sample and the midpoint behind it: the share to cut, which it is, and its value.

    A peak's power is that of a parabola through three points, to first order in its distance from the middle.
    """
    values = np.column_stack([signal, np.convolve(signal, _MIDPOINT_TAPS)[2:-1]]).ravel()
    powers = np.pad(np.abs(values) ** 2, 1)
    on_midpoint = (powers[2:-1:2] > powers[1:-1:2]).astype(np.int64)
    chosen = 2 * np.arange(len(signal)) + on_midpoint
    top = powers[chosen + 1] + np.abs(powers[chosen + 2] - powers[chosen]) / 8
    return 1 - level / np.sqrt(np.maximum(top, level**2)), on_midpoint, values[chosen]


def cancel_peaks(signal: Complexes, level: float, pulse: Complexes, hold: int) -> Complexes:
    """`pulse` is that of `pulse_shape`. A peak that finds every generator busy stays."""
    cuts, on_midpoint, values = _excess(signal, level)
    taps = len(pulse) // 2
    lead = pulse_centre(taps) // 2
    result = np.pad(signal.astype(np.complex128), (lead, taps - lead))
    free_from = deque([0] * GENERATORS, maxlen=GENERATORS)
    for peak in np.flatnonzero((cuts > 0) & (cuts == maximum_filter1d(cuts, 2 * hold + 1))).tolist():
        if peak >= free_from[0]:
            free_from.append(peak + taps)
            result[peak : peak + taps] -= cuts[peak] * values[peak] * pulse[1 - on_midpoint[peak] :: 2]
    return result[lead : lead + len(signal)]


def limit_peaks(signal: Complexes, level: float, average: int, hold: int) -> Complexes:
    """Each cut is held for `hold` samples and smoothed by two averages, early enough to be whole in time."""
    cuts = _excess(signal, level * 10 ** (CEILING_DB / 20))[0]
    held = maximum_filter1d(np.pad(cuts, (0, 2 * average)), hold, mode="constant", origin=hold // 2 - 1)
    triangle = np.convolve(np.ones(average), np.ones(average)) / average**2
    return signal * (1 - np.convolve(held, triangle)[2 * average - 2 :][: len(signal)])
