"""Pairs feedback with the output that caused it: in snapshots to learn from, or in a capture."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.activity import Activity
from dpdhw.hdl.feedback.capture import Capture
from dpdhw.hdl.feedback.crossing import pacing_port
from dpdhw.hdl.feedback.dispatcher import Dispatcher
from dpdhw.hdl.feedback.pacer import Pacer
from dpdhw.hdl.feedback.ports import position_bits, snapshot_reads
from dpdhw.hdl.feedback.recorder import Recorder, read_latency
from dpdhw.hdl.lib.adaptation_ports import loop_timing
from dpdhw.hdl.lib.arithmetic import delay, delay_to_adder
from dpdhw.hdl.lib.ports import beat_layout, index_bits, watched_stream
from dpdhw.hdl.lib.ram import READ_CYCLES, Rom
from dpdhw.spec.feedback import DELAY_BITS, SETTLE_BITS, SLACK_BITS
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.streams import feedback_stream, output_stream, predistorter_input


def capture_ports(plan: SnapshotPlan) -> wiring.Signature:
    """As the registers see them."""
    return wiring.Signature(
        {
            "request": Out(1),  # a pulse
            "changed": Out(1),  # a pulse: what a capture would hold is no longer the same
            "allowed": Out(1),  # adaptation is off
            "amplifier": Out(index_bits(plan.config.structure.total_amplifiers)),
            "position": Out(position_bits(plan)),  # which `reads` then answers, in place of its own
            "captured": In(1),
        }
    )


class Snapshots(wiring.Component):
    """The recorders of the streams, and what tells them when to record.

    input, output, feedback: the core's streams.
    pacing: to the feedback's crossing, if it has one.
    slack, settle: those registers.
    select: the PA whose feedback is being recorded, or is next.
    timing: the streams' beats by number, for acquisition; its `relock` also serves COMMAND.relock.
    next_group, delay: whose request is next, and its loop delay in whole samples, at most six cycles later.
    flush: forgets all snapshots. Afterwards `first` is the first PA to be recorded.
    resting: no snapshot is being read.
    recorded, released: pulses; a snapshot is whole, and one is no longer needed.
    stored, cleared: with beams; the output's part of a snapshot is whole, and slot 0 is the next.
    transmitting, excused, stale: with the tracker; the output beat's side band, that a lost beat is no fault
        now, and a pulse when a pause has spoilt the snapshots under way.
    reads: answered after `latency` cycles.
    capture: served while `flush` and `resting`.
    """

    def __init__(self, plan: SnapshotPlan) -> None:
        self.plan, self.latency, config = plan, 1 + read_latency(plan), plan.config
        super().__init__(
            {
                "input": In(watched_stream(predistorter_input(config))),
                "output": In(watched_stream(output_stream(config))),
                "feedback": In(stream.Signature(beat_layout(feedback_stream(config)))),
                **pacing_port(config),
                "slack": In(SLACK_BITS),
                "settle": In(SETTLE_BITS),
                "select": Out(index_bits(plan.groups)),
                "timing": Out(loop_timing(plan.has_tracker)),
                "next_group": Out(index_bits(plan.groups)),
                "delay": In(DELAY_BITS),
                "flush": In(1),
                "first": In(index_bits(plan.groups)),
                "resting": In(1),
                "recorded": Out(1),
                "released": In(1),
                "reads": In(snapshot_reads(plan)),
                "capture": In(capture_ports(plan)),
            }
            | dict.fromkeys(("stored", "cleared") * config.beams.present, Out(1))
            | (
                {"transmitting": In(1, init=1), "excused": Out(1), "stale": Out(1)}
                if plan.has_tracker
                else {}
            )
        )

    def _pace(self, m: Module) -> Pacer:
        crossed = "pacing" in self.signature.members
        m.submodules.pacer = pacer = Pacer(tdd=self.plan.has_tracker, crossed=crossed)
        if crossed:
            wiring.connect(m, pacer.pacing, wiring.flipped(self.pacing))
        timing = self.timing
        m.d.comb += [
            pacer.entered.eq(self.input.valid),
            pacer.sent.eq(self.output.valid),
            pacer.valid.eq(self.feedback.valid),
            self.feedback.ready.eq(pacer.ready),
            pacer.slack.eq(self.slack),
            pacer.relock.eq(timing.relock),
            timing.lost.eq(pacer.lost),
            timing.settle.eq(self.settle),
        ]
        wiring.connect(m, pacer.output, wiring.flipped(timing.output))
        wiring.connect(m, pacer.feedback, wiring.flipped(timing.feedback))
        if self.plan.has_tracker:
            self._follow_tdd(m, pacer)
        return pacer

    def _follow_tdd(self, m: Module, pacer: Pacer) -> None:
        m.submodules.activity = activity = Activity(predistorter_input(self.plan.config))
        wiring.connect(m, wiring.flipped(self.input), activity.input)
        # What was under way as the output paused is answered while nothing is taken, and so is lost.
        pauses = activity.paused & ~delay(m, activity.paused, reset=True, name="paused")
        m.d.sync += self.stale.eq(pauses | pacer.resumed)
        m.d.comb += [
            activity.sent.eq(self.output.valid),
            activity.transmitting.eq(self.transmitting),
            pacer.quiet.eq(activity.quiet),
            self.excused.eq(pacer.excused),
            self.timing.resumed.eq(pacer.resumed),
            *(getattr(self.timing, name).eq(getattr(activity, name)) for name in ("off", "paused", "quiet")),
        ]

    def _captured_place(self, m: Module) -> tuple[Value, Value]:
        """The captured PA's group, and its place there."""
        plan, amplifier = self.plan, self.capture.amplifier
        if plan.group == 1:
            return amplifier, Signal()
        bits = index_bits(plan.group)
        places = [group << bits | member for group in range(plan.groups) for member in range(plan.group)]
        place = Rom(m, "places", bits + index_bits(plan.groups), places).read(amplifier)
        return place[bits:], place[:bits]

    def _recorders(self, m: Module, pacer: Pacer) -> tuple[list[Recorder], Recorder]:
        """Those of what is sent, and that of the feedback."""
        plan, structure, reads = self.plan, self.plan.config.structure, self.reads
        amplifiers = range(structure.total_amplifiers)
        switched = plan.config.feedback.receivers == "switched"

        def recorder(name: str, channels: list[int], sample: Any, marks: int = 0) -> Recorder:
            m.submodules[f"{name}_recorder"] = unit = Recorder(plan, channels, marks)
            wiring.connect(m, getattr(pacer, name), unit.beats)
            m.d.comb += [Cat(unit.samples).eq(getattr(self, name).payload), sample.eq(unit.sample)]
            return unit

        sideband = int(plan.has_tracker and plan.config.bus.sideband)
        senders = [recorder("output", [pa // structure.shares[0] for pa in amplifiers], reads.sent, sideband)]
        if plan.has_tracker:
            senders.append(recorder("input", [structure.input_of(pa) for pa in amplifiers], reads.input))
        marks = Cat(pacer.lost)
        if plan.has_tracker:
            marks = Cat(pacer.lost, self.timing.borrowed | self.timing.off | pacer.lost & pacer.excused)
        feedback = recorder(
            "feedback", [0 if switched else pa for pa in amplifiers], reads.feedback, len(marks)
        )
        m.d.comb += [
            feedback.mark.eq(marks),
            Cat(reads.lost, reads.borrowed).eq(feedback.marked),
            self.select.eq(feedback.group),
        ]
        if sideband:
            m.d.comb += senders[0].mark.eq(self.timing.off)
            m.d.comb += reads.borrowed.eq(feedback.marked[1] | senders[0].marked)
        return senders, feedback

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, reads, pacer = self.plan, self.reads, self._pace(m)
        senders, feedback = self._recorders(m, pacer)
        m.submodules.dispatcher = dispatcher = Dispatcher(plan)
        m.submodules.capture = capture = Capture()
        lent, (group, member) = capture.lent, self._captured_place(m)

        clear = Signal(init=1)
        m.d.sync += clear.eq(Mux(self.flush, ~capture.filling, lent))
        request, later = dispatcher.output, self.latency - READ_CYCLES
        wiring.connect(m, pacer.input if plan.has_tracker else pacer.output, dispatcher.now)
        wiring.connect(m, dispatcher.feedback, feedback.request)
        m.d.comb += [
            capture.request.eq(self.capture.request),
            capture.changed.eq(self.capture.changed),
            capture.taken.eq(~self.capture.allowed | ~self.flush),
            capture.resting.eq(self.resting),
            capture.done.eq(feedback.done),
            self.capture.captured.eq(capture.captured),
            dispatcher.clear.eq(clear),
            dispatcher.single.eq(lent),
            dispatcher.first.eq(Mux(lent, group, self.first)),
            dispatcher.delay.eq(self.delay[(plan.config.hardware.samples_per_clock - 1).bit_length() :]),
            dispatcher.settle.eq(self.settle),
            dispatcher.released.eq(delay(m, self.released, reset=True, name="released")),
            dispatcher.slot.eq(reads.slot),
            reads.start.eq(delay(m, dispatcher.start, later, name="start")),
            reads.loop.eq(delay_to_adder(m, dispatcher.loop, later, "loop")),
            request.ready.eq(Cat(sender.request.ready for sender in senders).all()),
            self.next_group.eq(dispatcher.group),
            self.recorded.eq(feedback.done & ~lent & ~clear),
        ]
        if plan.config.beams.present:
            m.d.comb += [self.stored.eq(senders[0].done), self.cleared.eq(clear)]
        for sender in senders:
            m.d.comb += [sender.request.valid.eq(request.valid), sender.request.payload.eq(request.payload)]
        for recorder in (*senders, feedback):
            position = reads.feedback_position if recorder is feedback else reads.sent_position
            m.d.comb += [recorder.clear.eq(clear), recorder.whole.eq(lent)]
            m.d.sync += [
                recorder.position.eq(Mux(lent, self.capture.position, position)),
                recorder.member.eq(Mux(lent, member, reads.member)),
            ]
        return m
