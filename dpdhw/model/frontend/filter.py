"""The channel filter and the half-bands."""

import numpy as np

from dpdhw.fixed import Words, saturate, shift_round
from dpdhw.model.frontend.history import History
from dpdhw.spec.frontend.stages import FilterPlan


class FilterModel:
    """Exact sums, rounded half up and saturated once."""

    def __init__(self, plan: FilterPlan) -> None:
        self._plan, self._taps = plan, plan.impulse_response
        self._history = History(len(self._taps) - 1, 2)
        self.saturated = False

    def process(self, words: Words) -> Words:
        """[time, 2] to [factor * time, 2]."""
        plan = self._plan
        stuffed = np.zeros((plan.factor * len(words), 2), dtype=np.int64)
        stuffed[:: plan.factor] = words
        joined = self._history.before(stuffed)

        def convolved(part: int) -> Words:
            return np.stack([np.convolve(line, self._taps[:, part], "valid") for line in joined.T], axis=1)

        sums = convolved(0)
        if any(plan.taps.imaginary):
            sums += convolved(1)[:, ::-1] * (-1, 1)
        rounded = shift_round(sums, plan.taps.fraction, "half_up")
        result = saturate(rounded, plan.bits)
        self.saturated |= bool((result != rounded).any())
        return result
