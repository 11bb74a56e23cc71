"""Holds each observation and its verdict to the model, fed with the samples that the bench sent and saw.

The core takes a snapshot whenever it is ready, so the bench does not predict where. A tracker says where, as
its state depends on it. For any other core the bench searches for a snapshot that explains the observation.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpdhw.cosim.core.feedback_events import FeedbackEvent, FeedbackWritten, Origin, Seed
from dpdhw.fixed import Words
from dpdhw.model.beams import BeamsModel
from dpdhw.model.feedback.observation import Modes, Observed, Snapshot
from dpdhw.model.feedback.path import FeedbackModel
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import TIME_BITS
from dpdhw.spec.snapshots import SnapshotPlan


class Streams(NamedTuple):
    """Samples [channel, time, (I, Q)] since the reset, and a switched receiver's fb_select for each beat."""

    inputs: Words
    outputs: Words
    feedback: Words
    selected: Sequence[int]
    beams: BeamsModel | None = None
    transmitting: Sequence[int] = ()  # bit 0 of each output beat's side band


class Window(NamedTuple):
    """One observation, as the update core took it when `feedback_beats` had come.

    `verdict` is its cause and whether it was settled, where the bench saw one.
    """

    feedback: Words
    sent: Words
    skip: bool
    void: bool
    feedback_beats: int
    verdict: tuple[str | None, bool] | None
    bank: int = 0


def _difference(window: Window, expected: Observed, adapt: bool) -> str | None:
    if window.verdict not in (None, verdict := (expected.cause, expected.settled)):
        return f"(cause, settled) is {window.verdict}, and the model has {verdict}"
    if window.skip == (expected.settled and adapt and not expected.waits):
        return f"was {'skipped' if window.skip else 'used'}, and the model has (cause, settled) {verdict}"
    for name, got, right in (
        ("window", window.feedback, expected.window),
        ("target", window.sent, expected.target),
    ):
        if (got != right).any():
            return f"its {name} is {got.tolist()}, and the model has {right.tolist()}"
    return None


class FeedbackCheck:
    """Give it the events in order, and each snapshot's windows after their `Origin`."""

    def __init__(self, config: Config, model: FeedbackModel, streams: Streams) -> None:
        self._config, self._plan, self._model, self._streams = config, SnapshotPlan(config), model, streams
        self._lanes = config.hardware.samples_per_clock
        self._selected = np.repeat(streams.selected, self._lanes)
        self._newest = np.full(config.structure.total_amplifiers, -1)
        self._start = 0
        self._expected: deque[tuple[Origin, int, Observed | str]] = deque()

    def _observe(self, pa: int, first: int, modes: Modes) -> Observed | str:
        """Of the span from that output sample, or why there can be none."""
        streams, structure, span = self._streams, self._config.structure, self._plan.span
        answer = first + self._model.whole_delay(pa)
        snapshot = Snapshot(
            streams.inputs[structure.input_of(pa), first : first + span],
            streams.outputs[pa // structure.shares[0], first : first + span],
            streams.feedback[pa % len(streams.feedback), answer : answer + span],
        )
        if first <= self._newest[pa] or any(len(samples) < span for samples in snapshot[:3]):
            return "it is no newer than the last, or has not been sent and answered yet"
        if (self._selected[answer : answer + span] != pa).any():
            return "its feedback came while fb_select named another PA"
        if not all(streams.transmitting[first // self._lanes : -(-(first + span) // self._lanes)]):
            return "it was sent while the transmitter was off"
        if beams := streams.beams:
            beat = (first - self._plan.margin) // self._lanes
            if not beams.may_learn(beat, self._plan.beats):
                return "its beam had just changed, or is not to be learnt from"
            snapshot = snapshot._replace(beam=int(beams.beam[beat]))
        return self._model.observe(pa, snapshot, modes)

    def take(self, event: FeedbackEvent) -> None:
        match event:
            case FeedbackWritten(name, value, index):
                self._model.write(name, value, index)
            case Seed(amplifier, delay, anew):
                self._model.seed(amplifier, delay, anew)
            case Origin(amplifier, start, modes, _):
                self._start += (start - self._start) % (1 << TIME_BITS)
                first = self._start * self._lanes + self._plan.margin
                self._expected.append((event, first, self._observe(amplifier, first, modes)))
                self._newest[amplifier] = first

    def _tracked(self, pa: int, window: Window) -> Observed | str:
        if not self._expected or self._expected[0][0].amplifier != pa:
            return f"PA {pa}: its verdict is another PA's"
        origin, first, expected = self._expected.popleft()
        problem = expected if isinstance(expected, str) else _difference(window, expected, origin.adapt)
        if not isinstance(expected, str) and origin.advice != expected.advice:
            problem = problem or f"it has {origin.advice}, and the model has {expected.advice}"
        if (beams := self._streams.beams) and window.bank != (bank := beams.bank[first // self._lanes]):
            problem = f"it is for bank {window.bank}, and was sent with bank {bank}"
        return f"PA {pa}, from output sample {first}: {problem}" if problem else expected

    def _searched(self, real: dict[int, Window]) -> dict[int, Observed] | str:
        plan, (pa, window) = self._plan, next(iter(real.items()))
        sent = self._streams.outputs[pa // self._config.structure.shares[0]]
        recorded = min(window.feedback_beats * self._lanes - self._model.whole_delay(pa), len(sent))
        firsts = np.arange(self._newest[pa] + 1, recorded - plan.span + 1)
        problems = []
        for first in firsts[(sent[firsts + plan.sent_at] == window.sent).all(axis=1)].tolist():
            found = {}
            for each, seen in real.items():
                expected = self._observe(each, first, Modes())
                if isinstance(expected, str) or (problem := _difference(seen, expected, True)):
                    problem = expected if isinstance(expected, str) else problem
                    problems.append(f"PA {each}, from output sample {first}: {problem}")
                    break
                found[each] = expected
            else:
                self._newest[list(real)] = first
                return found
        return problems[0] if problems else f"PA {pa}: nothing sent at that time was {window.sent.tolist()}"

    def check(self, amplifiers: Sequence[int], windows: Sequence[Window]) -> dict[int, Observed] | str:
        """For the PAs of one snapshot: what the model makes of each that is not void, or what is wrong."""
        real = {pa: window for pa, window in zip(amplifiers, windows, strict=True) if not window.void}
        if not real:
            return {}
        if not self._plan.has_tracker:
            return self._searched(real)
        expected = self._tracked(amplifiers[0], windows[0])
        return expected if isinstance(expected, str) else {amplifiers[0]: expected}
