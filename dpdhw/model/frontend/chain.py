"""Any stages in a row, for each input, with the side band."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpdhw.errors import InputError
from dpdhw.fixed import Words, saturate, shift_round
from dpdhw.model.frontend.canceller import CancellerModel
from dpdhw.model.frontend.filter import FilterModel
from dpdhw.model.frontend.history import History
from dpdhw.model.frontend.limiter import LimiterModel
from dpdhw.spec.frontend.stages import CancellerPlan, FilterPlan, LimiterPlan, StagePlan, total_delay


def _model(plan: StagePlan, level: int) -> FilterModel | CancellerModel | LimiterModel:
    if isinstance(plan, CancellerPlan):
        return CancellerModel(plan, level)
    if isinstance(plan, LimiterPlan):
        return LimiterModel(plan, level)
    assert isinstance(plan, FilterPlan)
    return FilterModel(plan)


class ChainModel:
    """Starts from silence. The output has `factor` samples for each that goes in, `delay` of them late.

    `level` is the peak level, in sample steps.
    """

    def __init__(self, plans: Sequence[StagePlan], inputs: int = 1, level: int = 0) -> None:
        self._first, self._last = plans[0], plans[-1]
        self._stages = [[_model(plan, level) for plan in plans] for _ in range(inputs)]
        self.factor = int(np.prod([plan.factor for plan in plans]))
        self.delay = total_delay(tuple(plans))
        self._sideband = History(self.delay // self._last.output_rate.lanes)
        self.saturated = False

    def _having(self, name: str) -> list[Any]:
        return [stage for row in self._stages for stage in row if hasattr(stage, name)]

    def set(self, **settings: Any) -> None:
        """`level`, `bypass`, `hold` or `pulse`, in every stage that has it."""
        for name, value in settings.items():
            for stage in self._having(name):
                setattr(stage, name, value)

    def count(self, event: str) -> int:
        """Of "cancelled", "skipped" or "windowed", on all inputs."""
        return sum(getattr(stage, event) for stage in self._having(event))

    def _through(self, stages: Sequence[Any], words: Words) -> Words:
        words = words << self._first.extra_fraction
        for stage in stages:
            words = stage.process(words)
            self.saturated |= stage.saturated
            stage.saturated = False
        rounded = shift_round(words, self._last.extra_fraction, "half_up")
        result = saturate(rounded, self._last.sample_bits)
        self.saturated |= bool((result != rounded).any())
        return result

    def process(self, words: Words, sideband: Words | None = None) -> tuple[Words, Words]:
        """Whole beats [input, time, 2] and the side band of each, to the same at the output."""
        words, lanes = np.asarray(words, dtype=np.int64), self._first.rate.lanes
        if words.shape[1] % lanes:
            raise InputError(f"the front end takes whole beats of {lanes} samples, not {words.shape[1]}")
        beats = words.shape[1] // lanes
        marks = np.zeros(beats, dtype=np.int64) if sideband is None else np.asarray(sideband, dtype=np.int64)
        if not beats:
            return words, marks
        outputs = np.stack([self._through(*pair) for pair in zip(self._stages, words, strict=True)])
        repeats = self.factor * lanes // self._last.output_rate.lanes
        return outputs, self._sideband.delayed(marks.repeat(repeats))
