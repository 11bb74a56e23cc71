"""Samples that pile up at a receiver's limit."""

import numpy as np

from dpdhw.captures.capture import Mask
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals

_FEWEST = 3
_GLITCHES_ABOVE = (0, 3, 15, 63)
_BENEATH = 0.05  # the band under a limit that its pile is compared with
_AT_A_RAIL = 1e-4  # of its height
_AT_A_MAGNITUDE = 1e-3  # of its height
_MEDIAN_SAMPLES = 4096
_NEAR = 0.3  # of a limit's height: deeper samples play no part
_CODES_BENEATH = 2.5
_SAME_SAMPLE = 0.05  # of the height


def at_ceiling(signal: Complexes) -> Mask:
    """At a rail of I or Q, or at a limit of the magnitude."""
    found = np.zeros(len(signal), dtype=bool)
    for values in (signal.real, signal.imag):
        for sign in (1, -1):
            found[_pile(signal, sign * values, _AT_A_RAIL)] = True
    if not found.any():
        found[_pile(signal, np.abs(signal), _AT_A_MAGNITUDE)] = True
    return found


def _pile(signal: Complexes, values: Reals, tolerance: float) -> np.ndarray:
    """Samples grow rarer towards a peak, so more at one value than just under it are clipped."""
    count = min(_GLITCHES_ABOVE[-1] + 1, len(values))
    highest = np.sort(np.partition(values, -count)[-count:])[::-1]
    middle = (
        np.median(values[:: len(values) // _MEDIAN_SAMPLES + 1])
        if values.min() < 0 or tolerance < _AT_A_MAGNITUDE
        else 0
    )
    for limit in np.unique(highest[[skip for skip in _GLITCHES_ABOVE if skip < count]])[::-1]:
        height = limit - middle
        near = np.flatnonzero(values > limit - _NEAR * height)
        depth = (limit - values[near]) / (height or 1)
        pile, under = near[abs(depth) <= tolerance], depth[depth > tolerance]
        if len(pile) < _FEWEST or not len(under):
            continue
        # With coarse codes, the band must hold a few of them.
        beneath = np.sum(under <= max(_BENEATH, _CODES_BENEATH * under.min()))
        # A waveform that repeats has one peak many times.
        distinct = len(np.unique(np.round((signal[pile] - signal[pile[0]]) / (_SAME_SAMPLE * height))))
        if len(pile) > max(beneath, 2 * np.sum(depth < -tolerance)) and distinct >= _FEWEST:
            return pile
    return np.zeros(0, dtype=np.intp)
