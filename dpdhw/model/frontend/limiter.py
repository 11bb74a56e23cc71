"""The window limiter."""

import numpy as np

from dpdhw.fixed import Words, shift_round
from dpdhw.model.frontend.detector import DetectorModel, detector_level
from dpdhw.model.frontend.history import History
from dpdhw.spec.frontend.stages import CEILING_SHIFTS, CUT_BITS, GAIN_FRACTION, LimiterPlan


class LimiterModel:
    """`level` is the peak level, and the ceiling is 0.1 dB above it."""

    def __init__(self, plan: LimiterPlan, level: int) -> None:
        self._plan, self._detector = plan, DetectorModel(plan.bits)
        self.level, self.bypass = level, False
        self.windowed = 0
        self.saturated = False  # never: the gain is 1 at most
        self._cuts, self._signal = History(plan.hold + 2 * plan.average - 3), History(plan.delay, 2)

    def process(self, words: Words) -> Words:
        """Whole beats [time, 2]."""
        average, level = self._plan.average, detector_level(self.level, self._plan)
        ceiling = sum(level >> shift for shift in CEILING_SHIFTS)
        cuts = self._cuts.before(self._detector.process(words, ceiling, self.bypass).cut)
        for step in 1 << np.arange(self._plan.hold.bit_length() - 1):
            cuts = np.maximum(cuts[step:], cuts[:-step])
        for _ in range(2):
            sums = np.cumsum(np.pad(cuts, (1, 0)))
            cuts = sums[average:] - sums[:-average]
        cuts = shift_round(cuts, CUT_BITS + 2 * (average.bit_length() - 1) - GAIN_FRACTION, "floor")
        self.windowed += int(np.count_nonzero(cuts))
        gains = (1 << GAIN_FRACTION) - cuts
        return shift_round(self._signal.delayed(words) * gains[:, None], GAIN_FRACTION, "half_up")
