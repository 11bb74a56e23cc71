"""Peak cancellation."""

from collections import deque

import numpy as np

from dpdhw.fixed import Words, saturate, shift_round
from dpdhw.model.frontend.detector import DetectorModel, detector_level
from dpdhw.model.frontend.history import History
from dpdhw.spec.frontend.pulse import MOST_HOLD, PULSE_FORMAT
from dpdhw.spec.frontend.stages import AMPLITUDE_SHIFT, CUT_BITS, DETECTOR_BITS, GENERATORS, CancellerPlan


class CancellerModel:
    """`level`, `hold`, `bypass` and `pulse` act on the peaks that the next call finds."""

    def __init__(self, plan: CancellerPlan, level: int) -> None:
        self._plan, self._detector = plan, DetectorModel(plan.bits)
        self.level, self.hold, self.bypass = level, plan.hold, False
        self.pulse = np.array(plan.pulse, dtype=np.int64)
        self.cancelled = self.skipped = 0
        self.saturated = False
        self._cuts, self._candidates = History(2 * MOST_HOLD), History(MOST_HOLD, 3)
        self._signal, self._beats = History(plan.delay, 2), 0
        self._free_from = deque([0] * GENERATORS, maxlen=GENERATORS)
        self._tails = np.zeros((plan.taps, 2), dtype=np.int64)

    def _peaks(self, cuts: Words) -> Words:
        """Where a cut is the first of the largest within `hold`. `cuts` has MOST_HOLD more at either end."""
        peaks = np.flatnonzero(cuts[MOST_HOLD:-MOST_HOLD]) + MOST_HOLD
        for distance in range(1, min(self.hold, MOST_HOLD) + 1):
            peaks = peaks[(cuts[peaks] > cuts[peaks - distance]) & (cuts[peaks] >= cuts[peaks + distance])]
        return peaks - MOST_HOLD

    def _allotted(self, peaks: Words) -> list[int]:
        """Those that get a generator: the first of a beat, if the oldest pulse has ended."""
        beats, firsts = np.unique(self._beats + peaks // self._plan.rate.lanes, return_index=True)
        allotted = []
        for beat, peak in zip(beats.tolist(), peaks[firsts].tolist(), strict=True):
            if beat >= self._free_from[0]:
                self._free_from.append(beat + self._plan.busy_beats)
                allotted.append(peak)
        self.cancelled += len(allotted)
        self.skipped += len(peaks) - len(allotted)
        return allotted

    def process(self, words: Words) -> Words:
        """Whole beats [time, 2]."""
        plan, count = self._plan, len(words)
        excess = self._detector.process(words, detector_level(self.level, plan), self.bypass)
        cuts = self._cuts.before(excess.cut)
        candidates = self._candidates.delayed(np.column_stack([excess.value, excess.on_midpoint]))
        pulses = np.pad(self._tails, [(0, count), (0, 0)])
        for peak in self._allotted(self._peaks(cuts)):
            real, imaginary = candidates[peak, :2] * cuts[peak + MOST_HOLD] >> AMPLITUDE_SHIFT
            pulse = self.pulse[1 - candidates[peak, 2] :: 2]
            pulses[peak : peak + plan.taps] += pulse @ [[real, imaginary], [-imaginary, real]]
        self._tails, self._beats = pulses[count:].copy(), self._beats + count // plan.rate.lanes

        fraction = PULSE_FORMAT.fraction + CUT_BITS - AMPLITUDE_SHIFT + DETECTOR_BITS - plan.bits
        rounded = shift_round((self._signal.delayed(words) << fraction) - pulses[:count], fraction, "half_up")
        result = saturate(rounded, plan.bits)
        self.saturated |= bool((result != rounded).any())
        return result
