"""Replays a trace on the model of the whole core, and counts where the Verilog differs."""

from collections import Counter, deque

import numpy as np

from dpdhw.cosim.core import feedback_check
from dpdhw.cosim.core.feedback_check import FeedbackCheck, Window
from dpdhw.cosim.core.feedback_events import Origin
from dpdhw.cosim.core.tally import Tally
from dpdhw.cosim.core.trace import (
    Asked,
    Bypass,
    CoefficientsWritten,
    DatapathPulse,
    Observation,
    ReadBack,
    RegisterWritten,
    RoundDone,
    Served,
    Trace,
    Verdict,
    Voided,
)
from dpdhw.fixed import Format, Words
from dpdhw.model.beams import BeamsModel
from dpdhw.model.core import CoreModel
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Order
from dpdhw.spec.registers.feedback import SKIP_FLAGS
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.streams import feedback_stream

_ROUNDS_UNDER_WAY = 8  # the most that can end after a review has become due
_COMMANDS = (Order.COMMIT, Order.ROLLBACK, Order.RESTART)
_ACQUISITION_FLAGS = {"FLAGS.lock_lost", "FLAGS.acquisition_failed"}
_SKIP_REPORTS = {"SKIP_COUNT", *(f"FLAGS.{flag.name}" for flag in SKIP_FLAGS)}


def _joined(pieces: list[Words], channels: int) -> Words:
    return np.concatenate([np.zeros((channels, 0, 2), dtype=np.int64), *pieces], axis=1)


class Scoreboard:
    """From the design, the model takes only the moments of events and the observations, which are checked.

    Without `guards`, the trace has no verdicts and no reviews.
    """

    def __init__(
        self, config: Config, built_in: Words | None, trace: Trace, tally: Tally, label: str, guards: bool
    ) -> None:
        self._config, self._trace, self._tally, self._label, self._guards = (
            config,
            trace,
            tally,
            label,
            guards,
        )
        self._inputs = _joined(trace.inputs, config.structure.inputs)
        self._outputs = _joined(trace.outputs, config.structure.rf_outputs)
        self._model = CoreModel(config, built_in)
        self._taken = self._compared = self._rounds = self._overdue = 0
        self._beats: list[Words] = []
        self._windows: deque[tuple[Window, bool]] = deque()  # and CONTROL.adapt at the verdict
        self._verdicts: deque[Verdict | Voided] = deque()
        self._origins: deque[Origin] = deque()
        self._asked: deque[Order] = deque()
        self._skips: Counter[str] = Counter()
        self._owed: str | None = None  # what has yet to be committed
        self._beams = BeamsModel(config, sideband := np.concatenate([np.zeros(0, np.int64), *trace.sideband]))
        if config.has_update_core:
            feedback = _joined(trace.feedback, feedback_stream(config).channels)
            beams = self._beams if config.beams.present else None
            streams = feedback_check.Streams(
                self._inputs,
                self._outputs,
                feedback,
                trace.selected,
                beams,
                (sideband & 1).tolist() if config.bus.sideband else (),
            )
            self._feedback = FeedbackCheck(config, self._model.feedback, streams)

    def _mismatch(self, text: str, count: int = 1) -> None:
        self._tally.mismatch(f"{self._label}: {text}", count)

    def check(self) -> None:
        model, tally = self._model, self._tally
        for event in self._trace.events:
            if isinstance(event, DatapathPulse | Bypass | RegisterWritten | ReadBack):
                self._compare_outputs(event.beats)
            if isinstance(event, RoundDone | Served | ReadBack) and self._owed:
                self._mismatch(f"{self._owed} was not committed")
                self._owed = None
            match event:
                case DatapathPulse(port, _, bank):
                    self._take_pulse(port, bank)
                case Bypass(_, bypass):
                    model.datapath.bypass = bypass
                case RegisterWritten(_, name, word):
                    model.write(name, word)
                case CoefficientsWritten(words):
                    model.write_coefficients(words)
                case Asked(order):
                    self._asked.append(order)
                case Served():
                    self._serve(event)
                case Verdict() | Voided():
                    self._verdicts.append(event)
                case Observation():
                    self._take_beat(event)
                case RoundDone():
                    self._run_round(event)
                case ReadBack():
                    self._compare_read_back(event)
                case Origin():
                    self._take_origin(event)
                case _:
                    self._feedback.take(event)
        self._compare_outputs(self._inputs.shape[1])
        tally.skips = dict(Counter(tally.skips) + self._skips)
        tally.rollbacks = dict(Counter(tally.rollbacks) + model.guards.rollbacks_by_cause)

    def _compare_outputs(self, beats: int) -> None:
        """What the input up to that beat has brought out; a reset may have dropped the last of it."""
        end = min(beats * self._config.hardware.samples_per_clock, self._inputs.shape[1])
        if end <= self._taken:
            return
        lanes, first = self._config.hardware.samples_per_clock, self._compared
        part = slice(self._taken // lanes, end // lanes)
        expected = self._model.transmit(
            self._inputs[:, self._taken : end], self._beams.bank[part].repeat(lanes)
        )
        if self._beams.flagged[part].any():
            self._model.guards.flags.add("beam_unknown")
        got = self._outputs[:, first : first + expected.shape[1]]
        wrong = np.argwhere((got != expected[:, : got.shape[1]]).any(axis=2).T)
        if len(wrong):
            time, output = wrong[0].tolist()
            source = self._config.structure.input_of(output * self._config.structure.shares[0])
            self._mismatch(
                f"sample {first + time} of RF output {output} is {got[output, time].tolist()}, "
                f"and the model has {expected[output, time].tolist()} "
                f"(input {self._inputs[source, first + time].tolist()}"
                f"{', in bypass' if self._model.datapath.bypass else ''})",
                len(wrong),
            )
        self._tally.samples += got.shape[1]
        self._taken, self._compared = end, first + got.shape[1]

    def _take_pulse(self, port: str, bank: int) -> None:
        model = self._model
        if port == "commit":
            if model.guards.alarmed:
                self._mismatch(f"round {self._rounds} was committed, though the model finds that it diverged")
            self._owed = None
            model.commit()
        elif port == "refill_started":
            model.start_refill()
        else:
            model.end_refill(bank)

    def _serve(self, served: Served) -> None:
        order, name = served.order, served.order.name.lower()
        if order in _COMMANDS:
            if not self._asked or self._asked.popleft() != order:
                self._mismatch(f"the supervisor carries out a {name} that the host did not ask for")
        elif order == Order.FREEZE and served.adapting:
            self._mismatch("the supervisor freezes while CONTROL.adapt is set")
        self._model.serve(order)
        self._overdue = 0
        if self._model.guards.uncommitted:
            self._owed = f"the result of the {name} after round {self._rounds}"

    def _take_origin(self, origin: Origin) -> None:
        guards, modes = self._model.guards, origin.modes
        tree = origin.amplifier // guards.zones.amplifiers
        if (got := (modes.given, modes.generation)) != (
            right := (guards.given[tree], guards.generations[tree])
        ):
            self._mismatch(f"PA {origin.amplifier}'s (given, generation) is {got}, and the model has {right}")
        self._origins.append(origin)
        self._feedback.take(origin)

    def _compare_coefficients(self, got: Words, when: str) -> None:
        expected = self._model.guards.latest
        wrong = np.flatnonzero((got != expected).any(axis=1))
        if len(wrong):
            bank, index = divmod(number := int(wrong[0]), 1 << self._config.banked_coefficients.own_bits)
            term = self._config.basis.terms[self._config.structure.coefficient_terms()[index]].as_list()
            place = f"coefficient {index} (term {term})" + f" of bank {bank}" * (bank > 0)
            self._mismatch(
                f"{when}, {place} is {got[number].tolist()}, and the model has {expected[number].tolist()}",
                len(wrong),
            )

    def _compare_read_back(self, read: ReadBack) -> None:
        model = self._model
        expected = {f"FLAGS.{name}": int(name in model.flags) for name in sorted(model.flags | read.flags)}
        got = {name: int(name.removeprefix("FLAGS.") in read.flags) for name in expected}
        expected["STATUS.probation"], got["STATUS.probation"] = (
            int(model.guards.probation),
            int(read.probation),
        )
        for key, value in model.registers().items():
            name = f"{key[0]}[{key[1]}]".removesuffix("[0]")
            expected[name], got[name] = value, read.registers[key]
        unseen = _ACQUISITION_FLAGS if self._guards else _SKIP_REPORTS
        for name, value in expected.items():
            if got[name] != value and name not in unseen:
                self._mismatch(f"{name} is {got[name]}, and the model has {value}")
        self._compare_coefficients(self._config.banked_coefficients.spread(read.words), "read over the bus")
        if self._asked:
            self._mismatch(f"COMMAND.{self._asked.popleft().name.lower()} was never carried out")
        if self._guards and model.guards.adapted:
            self._mismatch("STATUS.busy fell before the supervisor had frozen")

    def _take_beat(self, beat: Observation) -> None:
        format_ = self._config.hardware.sample_format
        feedback, sent = format_.unpack(beat.payload, (2, 2))
        last, skip = (bool(beat.payload >> 4 * format_.bits + bit & 1) for bit in range(2))
        self._beats.append(feedback)
        if last != (len(self._beats) == self._config.basis.window):
            self._mismatch(f"an observation does not end with its beat {self._config.basis.window}")
        if len(self._beats) < self._config.basis.window:
            return
        told = self._verdicts.popleft() if self._verdicts else None
        verdict = (told.cause, told.settled) if isinstance(told, Verdict) else None
        void = skip and verdict is None and (told is not None or beat.may_void)
        if self._guards and not (void or verdict):
            self._mismatch(f"an observation of round {self._rounds + 1} came with no verdict")
        bank = 0 if void else beat.payload >> 4 * format_.bits + 2
        window = Window(np.array(self._beats), sent, skip, void, beat.feedback_beats, verdict, bank)
        self._windows.append((window, not isinstance(told, Verdict) or told.adapting))
        self._beats = []

    def _take_windows(self) -> list[Window]:
        amplifiers, group = self._model.observed, SnapshotPlan(self._config).group
        windows, adapting = zip(*(self._windows.popleft() for _ in amplifiers), strict=True)
        for n in range(0, len(windows), group):
            found = self._feedback.check(amplifiers[n : n + group], windows[n : n + group])
            if isinstance(found, str):
                self._mismatch(f"in round {self._rounds}, the observation of {found}")
                continue
            for amplifier, observed in found.items():
                began = self._origins.popleft().adapt if self._origins else True
                place = amplifiers.index(amplifier, n)
                self._model.judge(amplifier, observed, began, adapting[place], windows[place].bank)
                self._skips.update([observed.flag] if observed.flag else [])
        return list(windows)

    def _run_round(self, seen: RoundDone) -> None:
        config, model, guards = self._config, self._model, self._model.guards
        self._rounds += 1
        if len(self._windows) < len(model.observed):
            self._mismatch(f"round {self._rounds} ended before the update core had its observations")
            return
        windows, in_hardware = self._take_windows(), guards.latest.copy()
        feedback, sent, skip = (np.array([window[part] for window in windows]) for part in range(3))
        expected = model.learn(sent, feedback, skip, [window.bank for window in windows])
        for index, value in seen.writes:
            in_hardware[index % len(in_hardware)] = config.coefficient_formats[0].unpack(value)
        self._compare_coefficients(in_hardware, f"after round {self._rounds}")
        error_format = Format(config.hardware.update_bits + 1, 0)
        got = [(pa, error_format.unpack(value).tolist()) for pa, value in seen.errors]
        if got != expected:
            self._mismatch(
                f"in round {self._rounds}, the errors by PA are {got}, and the model has {expected}"
            )

        if guards.uncommitted and not guards.alarmed:
            self._owed = f"round {self._rounds}"
        self._overdue += guards.due and self._guards
        if self._overdue == _ROUNDS_UNDER_WAY + 1:
            self._mismatch(
                f"the model finds a review due in round {self._rounds - _ROUNDS_UNDER_WAY}, and none came"
            )
        self._tally.observations += len(windows)
        self._tally.skipped += len(windows) - len(expected)
        self._tally.updates += len(expected) * config.schedule.updates_per_round // len(windows)
