"""A model fitted to the sound samples of a recording, and which samples are sound."""

import numpy as np

from dpdhw.captures.capture import Mask, stretches, widened
from dpdhw.captures.diagnosis import residual
from dpdhw.captures.diagnosis.course import Course
from dpdhw.captures.diagnosis.findings import too_few_sound
from dpdhw.captures.diagnosis.layout import ROUGHNESS, Layout
from dpdhw.captures.diagnosis.model import MEMORYLESS, REACH, WITH_MEMORY, Model, fit_model
from dpdhw.captures.diagnosis.relation import Match
from dpdhw.captures.diagnosis.signals import (
    ENOUGH_SAMPLES,
    Samples,
    chunks,
    closed,
    in_blocks,
    opened,
    power,
    sparse,
)
from dpdhw.captures.diagnosis.smoothing import Numbers
from dpdhw.reference.metrics import Reals

MATERIAL = 0.12  # of the error's power: half a decibel
_UNFORESEEN = 0.01  # of the squared magnitude beyond the model's peak
_SPLICE = 0.002  # of the power of a splice's roughness
_FITTED_ROWS, _LOUDEST_ROWS = 4096, 512
_FEWEST_ROWS, _FEWEST_FOR_MEMORY = 24, 1000


class Examination(Layout):
    """`judge` sets what follows. Powers are in the layout's scale."""

    model: Model
    prediction: Samples
    error: Reals  # its power
    surprise: Reals  # the error over the one that is usual at this level
    bad: Mask  # outliers
    blocks: residual.Blocks
    signal: float
    noise: float  # the share of the signal's power that the model misses; more if the samples are few

    def __init__(self, label: str, match: Match, block: int) -> None:
        super().__init__(match)
        self.label, self.block = label, block
        self.memoryless: Model | None = None

    @property
    def usable(self) -> Mask:
        return self.judged & ~self.bad

    def matters(self, share: float, times: float = 1.0) -> bool:
        """Whether an impairment of this share of the signal's power stands out of the model's error."""
        return share > times * MATERIAL * self.noise

    def begin(self, course: Course, lost: Mask) -> None:
        """`lost` marks samples of the output that are known not to follow the input."""
        self.lay_out(course)
        self.bad = lost[self.span]
        # A glitch cannot bend a model without memory far enough to hide in it.
        self.judge(with_memory=False)
        self.judge()

    def move_to(self, course: Course) -> None:
        bad = np.zeros(self.lengths[1], dtype=bool)
        bad[self.span] = self.bad
        del self.prediction, self.error, self.surprise
        self.lay_out(course)
        self.bad = bad[self.span]
        self.judge()

    def judge(self, with_memory: bool = True) -> None:
        """Fits the model to what was sound so far, and decides anew what is."""
        rows = self._sound_rows()
        self._predict(rows, with_memory and len(rows) >= _FEWEST_FOR_MEMORY)
        usual = self._usual_error(rows)
        self.surprise = self.error / usual
        self.bad = residual.outliers(self.surprise, self.answer, self.judged)
        self.bad |= (self.pair.received.wild[self.span] | self.wild_input) & (self.judged | self.idle)
        self.bad |= self.edge & self.judged & (self.surprise > residual.WEAK)
        # Inside a long fault, samples fit by chance.
        half = self.block // 2
        long = opened(self.bad, half // 2)
        self.bad |= closed(long | self.bad & widened(long, self.block, self.block), self.block) & self.judged
        # It may also be a step in the gain, which the blocks must see.
        long = opened(self.bad, half)
        counted = self.judged & ~self.edge & (long | ~self.bad)
        self.blocks = residual.measure_blocks(self.prediction, self.answer, usual, counted, self.block)
        lost = np.repeat(self.blocks.is_lost & ~in_blocks(long, self.block).any(axis=1), self.block)
        self.bad[: len(lost)] |= lost & self.judged[: len(lost)]
        some = sparse(rows, ENOUGH_SAMPLES)
        self.signal = float(power(self.prediction[some]).mean())
        missed = float(np.sum(self.error[some] * ~self.bad[some])) / max(int(np.sum(~self.bad[some])), 1)
        self.noise = (missed / self.signal + residual.FLOOR) * self.stimulus.scarcity(len(rows))

    def _sound_rows(self) -> Numbers:
        doubtful = ~self.smooth & self.bad if self.memoryless else ~self.smooth
        rows = np.flatnonzero(self.usable & ~self.edge & ~widened(doubtful, REACH, REACH))
        if len(rows) < _FEWEST_ROWS:
            rows = np.flatnonzero(self.usable)
        if len(rows) < _FEWEST_ROWS:
            raise too_few_sound(self.label, len(rows))
        return rows

    def _predict(self, rows: Numbers, with_memory: bool) -> None:
        chosen = sparse(rows, _FITTED_ROWS)
        if len(chosen) < len(rows):
            loudest = np.argpartition(abs(self.source)[rows], -_LOUDEST_ROWS)[-_LOUDEST_ROWS:]
            chosen = np.union1d(chosen, rows[loudest])
        signals = self.source, self.gain, self.answer
        self.memoryless = memoryless = fit_model(MEMORYLESS, *signals, chosen)
        self.model = fit_model(WITH_MEMORY, *signals, chosen) if with_memory else memoryless
        self.prediction = np.empty_like(self.answer)
        for part in chunks(0, len(self.answer)):
            self.prediction[part] = self.model.predict(self.source, self.gain, part)
        for start, stop in stretches(self.edge).tolist():
            self.prediction[start:stop] = memoryless.predict(self.source, self.gain, slice(start, stop))
        self.error = power(self.answer - self.prediction)

    def _usual_error(self, rows: Numbers) -> Reals:
        """More at the ends, at a splice that both signals have, and at peaks above those that were fitted."""
        usual = residual.usual_error(self.source, self.prediction, self.error, rows)
        usual[self.edge] += (self.memoryless or self.model).error * np.maximum(
            power(self.source[self.edge]), 1
        )
        for start, stop in stretches(~self.smooth).tolist():
            x, y = (np.diff(each[start:stop], ROUGHNESS) for each in (self.source, self.answer))
            if power(y - x).sum() < 0.5 * power(x).sum():
                usual[start:stop] += _SPLICE * power(x).max()
        beyond = np.flatnonzero((abs(self.source) > self.model.peak) & self.smooth)
        usual[beyond] += _UNFORESEEN * (abs(self.source[beyond]) - self.model.peak) ** 2
        return usual
