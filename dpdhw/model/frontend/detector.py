"""Finds by how much the signal exceeds a level, between its samples too."""

from typing import NamedTuple

import numpy as np

from dpdhw.fixed import Words, shift_round
from dpdhw.model.frontend.history import History
from dpdhw.spec.frontend.stages import (
    CUT_BITS,
    DETECTOR_BITS,
    EXPONENTS,
    LEVEL_SHIFT,
    MANTISSA_BITS,
    POWER_SHIFT,
    RATIO_SHIFT,
    StagePlan,
    inverse_roots,
)

_ROOTS = inverse_roots()
_EXPONENT_STEPS = 1 << MANTISSA_BITS + 2 * np.arange(EXPONENTS - 1)


class Excess(NamedTuple):
    """Of each sample, or of the midpoint behind it if that is larger; DETECTOR_DELAY samples late."""

    cut: Words  # the share to take away, times 2**CUT_BITS
    on_midpoint: Words
    value: Words


def detector_level(level: int, plan: StagePlan) -> int:
    """From sample steps to the detector's."""
    return shift_round(level, plan.sample_bits + 1 - DETECTOR_BITS, "floor")


def _power(words: Words) -> Words:
    squares = words * words >> POWER_SHIFT
    return squares[:, 0] + squares[:, 1]


class DetectorModel:
    def __init__(self, bits: int) -> None:
        self._shift = bits - DETECTOR_BITS
        self._samples, self._midpoint_powers = History(3, 2), History(1)

    def process(self, words: Words, level: int, bypass: bool) -> Excess:
        x = self._samples.before(words >> self._shift)
        midpoints = 37 * (x[1:-2] + x[2:-1]) - 5 * (x[:-3] + x[3:]) >> 6
        powers, middle = _power(x[1:-1]), _power(midpoints)
        before, here, after = self._midpoint_powers.delayed(middle), powers[:-1], powers[1:]
        on_midpoint = middle > here
        slope = np.where(on_midpoint, after - here, middle - before)
        top = np.maximum(middle, here) + (np.where(slope < 0, ~slope, slope) >> 3)

        exponent = np.searchsorted(_EXPONENT_STEPS, top, side="right")
        scaled_level = np.minimum(level << LEVEL_SHIFT >> exponent, (1 << DETECTOR_BITS) - 1)
        ratio = scaled_level * _ROOTS[top >> 2 * exponent + 1] >> RATIO_SHIFT
        cut = np.maximum((1 << CUT_BITS) - 1 - ratio, 0) * (not bypass)
        return Excess(cut, on_midpoint.astype(np.int64), np.where(on_midpoint[:, None], midpoints, x[1:-2]))
