"""Everything between the streams and the update core."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.beams.snapshot_beams import SnapshotBeams, beam_label
from dpdhw.hdl.feedback.crossing import pacing_port
from dpdhw.hdl.feedback.observer import Observer
from dpdhw.hdl.feedback.ports import LATE_MODES, ORIGIN
from dpdhw.hdl.feedback.replay import OBSERVATIONS_IN_HAND, Replay
from dpdhw.hdl.feedback.snapshots import Snapshots
from dpdhw.hdl.feedback.tracker.unit import Tracker
from dpdhw.hdl.lib.adaptation_ports import OBSERVING, ORIGINS, delay_seed, loop_timing, verdict_report
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.ports import beat_layout, index_bits, observation_layout, watched_stream
from dpdhw.hdl.lib.ram import Fifo
from dpdhw.hdl.lib.register_ports import count_events, register_ports
from dpdhw.spec.config import Config
from dpdhw.spec.registers.feedback import CAPTURE_FORMAT, feedback_group
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.streams import feedback_stream, output_stream, predistorter_input


def _top_bits(half: Value) -> Value:
    return Cat(Const(0, CAPTURE_FORMAT.bits), half)[-CAPTURE_FORMAT.bits :]


class FeedbackPath(wiring.Component):
    """Snapshots of the streams, and the tracker or the plain observer that makes observations of them.

    registers: the group "feedback". An array answers its index within `array_cycles`.
    observing: from the supervisor.
    bypass, probation: CONTROL.bypass, and STATUS.probation for each bank.
    transmitting: with the tracker, bit 0 of the output beat's side band.
    calibrating: with the tracker; acquisition has yet to try the other PAs.
    observed, origins: with the tracker; the PA whose turn it is, and the guard's answer.
    label: with beams, that of the output's beat.
    input, output: the beats that enter and leave the core, in the cycle of their handshake.
    feedback: the receivers' stream; with `pacing`, from its crossing.
    select: the PA that a switched receiver must look at.
    observation: to the update core.
    verdict: what became of each observation. A tracker's `origin` comes with it.
    made: a tracker's pulse as each observation is queued: with its verdict, or void and without one.
    seed, timing: from and to acquisition, where there is any.
    ready: the RAMs have their reset values.
    """

    module_name = "feedback"

    def __init__(self, config: Config) -> None:
        self.config, self.plan, self._group = config, SnapshotPlan(config), feedback_group(config)
        self._snapshots = Snapshots(self.plan)
        self._changed = Signal(name="changed")  # the pairing, by an order
        self.array_cycles = self._snapshots.latency
        acquisition = {"seed": In(delay_seed(config)), "timing": Out(loop_timing())}
        tracker = {"origin": Out(ORIGIN), "made": Out(1), "transmitting": In(1, init=1), "calibrating": In(1)}
        tracker |= {"observed": Out(index_bits(config.structure.total_amplifiers)), "origins": In(ORIGINS)}
        super().__init__(
            {
                "registers": In(register_ports(self._group)),
                "observing": In(OBSERVING),
                "bypass": In(1),
                "probation": In(config.beams.banks),
                "input": In(watched_stream(predistorter_input(config))),
                "output": In(watched_stream(output_stream(config))),
                "feedback": In(stream.Signature(beat_layout(feedback_stream(config)))),
                **pacing_port(config),
                "select": Out(index_bits(self.plan.groups)),
                "observation": Out(stream.Signature(observation_layout(config))),
                "verdict": Out(verdict_report(config)),
                "ready": Out(1),
            }
            | (tracker if self.plan.has_tracker else {})
            | (acquisition if config.feedback.acquires else {})
            | ({"label": In(beam_label(config))} if config.beams.present else {})
        )

    def _written(self, *names: str) -> Value:
        return Cat(getattr(self.registers, name).written for name in names if name in self._group).any()

    def _record(self, m: Module) -> None:
        registers, relock = self.registers, self.registers.command.relock
        m.submodules.snapshots = snapshots = self._snapshots
        for name in ("input", "output", "feedback", *pacing_port(self.config)):
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(snapshots, name))
        if self.config.feedback.acquires:
            wiring.connect(m, snapshots.timing, wiring.flipped(self.timing))
            relock = delay(m, relock | self.timing.relock, reset=True, name="relock")
        if "SETTLE" in self._group:
            m.d.comb += snapshots.settle.eq(registers.SETTLE.fields.value)
        m.d.comb += [
            snapshots.timing.relock.eq(relock),
            snapshots.slack.eq(registers.SLACK.fields.value),
            snapshots.flush.eq(self.observing.flush),
            snapshots.resting.eq(delay(m, self.observing.resting, reset=True, name="rested")),
            self.select.eq(snapshots.select),
            self.observing.realign.eq(self._changed),
        ]
        m.d.comb += self._changed.eq(self._written("DELAY", "SETTLE") | relock)
        if self.plan.has_tracker:
            m.d.comb += snapshots.transmitting.eq(self.transmitting)
            m.d.comb += self.observing.realign.eq(self._changed | snapshots.stale)

    def _capture(self, m: Module) -> None:
        registers, capture, reads = self.registers, self._snapshots.capture, self._snapshots.reads
        # A pause spoils a capture that is filling, but not one that is whole.
        spoilt = self._snapshots.stale & ~capture.captured if self.plan.has_tracker else 0
        m.d.comb += [
            capture.request.eq(registers.command.capture),
            capture.changed.eq(self._changed | spoilt | self._written("CAPTURE_AMPLIFIER", "PA_DELAY")),
            capture.allowed.eq(~self.observing.adapt),
            capture.amplifier.eq(registers.CAPTURE_AMPLIFIER.fields.value),
            capture.position.eq(registers.CAPTURE_SENT.index),
            registers.status.captured.eq(capture.captured),
            registers.flags.capture_done.eq(capture.captured & ~delay(m, capture.captured)),
        ]
        for port, sample in (
            (registers.CAPTURE_SENT, reads.sent),
            (registers.CAPTURE_FEEDBACK, reads.feedback),
        ):
            m.d.comb += port.fields.eq(Cat(_top_bits(sample.re), _top_bits(sample.im)))

    def _observer(self, m: Module) -> Observer:
        m.submodules.observer = observer = Observer(self.plan, self._snapshots.latency)
        loop = self.registers.DELAY.fields.value
        m.d.comb += self._snapshots.delay.eq(loop)
        with m.If(self.observing.flush):
            m.d.sync += observer.lane.eq(loop)
        verdict = observer.observations.verdict
        for name, _ in verdict.cause.shape():
            m.d.comb += self.registers.flags[name].eq(verdict.cause[name])
        count_events(m, self.registers.SKIP_COUNT, verdict.cause.as_value().any(), "skipped")
        return observer

    def _tracker(self, m: Module) -> Tracker:
        m.submodules.tracker = tracker = Tracker(self.config, self._snapshots.latency)
        wiring.connect(m, tracker.origin, wiring.flipped(self.origin))
        if self.config.feedback.acquires:
            wiring.connect(m, wiring.flipped(self.seed), tracker.seed)
        m.d.comb += [
            self.made.eq(tracker.observations.valid & tracker.observations.beat.last),
            tracker.adapt.eq(self.observing.adapt),
            tracker.bypass.eq(self.bypass),
            tracker.probation.eq(self.probation),
            tracker.waiting.eq(self._waiting(m, tracker)),
            *(getattr(tracker, name).eq(self.origins[name]) for name in LATE_MODES),
            self.observed.eq(tracker.turn.amplifier),
            tracker.next_amplifier.eq(self._snapshots.next_group),
            self._snapshots.delay.eq(tracker.next_delay),
            *(self.registers.flags[name].eq(tracker.flags[name]) for name, _ in tracker.flags.shape()),
        ]
        count_events(m, self.registers.SKIP_COUNT, tracker.skipped, "skipped")
        return tracker

    def _waiting(self, m: Module, tracker: Tracker) -> Value:
        """A PA that learns moves the coefficients that it shares, and with them the others' calibration."""
        structure = self.config.structure
        if structure.shares[-1] == 1:
            return Const(0)
        verdict, left = tracker.observations.verdict, Signal(range(structure.total_amplifiers + 2))
        with m.If(verdict.valid & tracker.calibrating):
            m.d.sync += left.eq(structure.total_amplifiers + 1)
        with m.Elif(verdict.valid & left.any()):
            m.d.sync += left.eq(left - 1)
        return delay(m, self.calibrating | left.any(), name="waiting")

    def _beams(self, m: Module, tracker: Any, turn: Any) -> Value:
        """Returns whether their table is filled."""
        m.submodules.beams = beams = SnapshotBeams(self.plan)
        for name in beams.registers.signature.members:
            wiring.connect(m, wiring.flipped(getattr(self.registers, name)), getattr(beams.registers, name))
        m.d.comb += [
            beams.sent.eq(self.output.valid),
            beams.label.eq(self.label),
            beams.stored.eq(self._snapshots.stored),
            beams.clear.eq(self._snapshots.cleared),
            # A flush rewinds the turn's slot at once, but the observation under way keeps its own.
            beams.slot.eq(Mux(turn.playing, tracker.reads.slot, turn.slot)),
            beams.amplifier.eq(turn.amplifier),
            tracker.beam.eq(beams.beam),
        ]
        return beams.ready

    def _queue(self, m: Module, made: Any) -> Signal:
        """Returns a pulse for each observation that the update core has taken."""
        out, depth = self.observation, OBSERVATIONS_IN_HAND * self.config.basis.window + 1
        m.submodules.queue = queue = Fifo(width=len(made.beat.as_value()), depth=depth)
        m.d.comb += [queue.w_en.eq(made.valid), queue.w_data.eq(made.beat), queue.r_en.eq(out.ready)]
        m.d.comb += [out.valid.eq(queue.r_rdy), out.payload.eq(queue.r_data)]
        return delay(m, out.valid & out.ready & out.payload.last, reset=True, name="delivered")

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        snapshots, observing, registers = self._snapshots, self.observing, self.registers
        self._record(m)
        self._capture(m)
        maker = self._tracker(m) if self.plan.has_tracker else self._observer(m)
        m.submodules.replay = replay = Replay(self.plan, maker.cycles)
        for name in maker.registers.signature.members:
            wiring.connect(m, wiring.flipped(getattr(registers, name)), getattr(maker.registers, name))
        filled = (
            maker.ready & self._beams(m, maker, replay.turn) if self.config.beams.present else maker.ready
        )
        ready = delay(m, filled, reset=True, name="filled")
        wiring.connect(m, replay.turn, maker.turn)
        wiring.connect(m, maker.reads, snapshots.reads)
        wiring.connect(m, maker.observations.verdict, wiring.flipped(self.verdict))
        m.d.comb += [
            *(getattr(replay, name).eq(getattr(observing, name)) for name in ("run", "flush", "restart")),
            replay.recorded.eq(snapshots.recorded),
            replay.delivered.eq(self._queue(m, maker.observations)),
            snapshots.released.eq(replay.released),
            snapshots.first.eq(replay.turn.amplifier),
            maker.flush.eq(observing.flush),
            observing.resting.eq(replay.resting & ready),
            self.ready.eq(ready),
        ]
        lost = snapshots.timing.lost  # even between snapshots
        m.d.comb += registers.flags.feedback_gap.eq(
            lost & ~snapshots.excused if self.plan.has_tracker else lost
        )
        return m
