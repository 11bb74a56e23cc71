"""Records stretches of one stream into RAM."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.ports import position_bits
from dpdhw.hdl.lib.adaptation_ports import numbered_beats
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import replica
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram
from dpdhw.hdl.lib.selector import select, select_latency
from dpdhw.spec.feedback import TIME_BITS
from dpdhw.spec.snapshots import SnapshotPlan


def request_layout(plan: SnapshotPlan) -> data.StructLayout:
    """Which PAs to record, and from which beat."""
    return data.StructLayout({"start": TIME_BITS, "group": index_bits(plan.groups)})


def read_latency(plan: SnapshotPlan) -> int:
    return READ_CYCLES + select_latency(plan.group * plan.config.hardware.samples_per_clock)


class Recorder(wiring.Component):
    """`channels[pa]` is the stream's channel that belongs to each PA, and a beat has so many `marks`.

    beats: the stream's beats, by number.
    samples: each channel's part of a beat, a cycle before `beats`.
    mark: with `beats`. A beat that has any is stored as its marks alone.
    request: fills the next slot, or with `whole` the entire buffer; it is taken when the last one is done.
    group: that of the last request taken.
    clear: drops the request, and makes slot 0 the next.
    done: a pulse with a request's last write.
    position, member: a sample, and the PA within its group; `sample` and `marked` follow by `read_latency`.
    """

    def __init__(self, plan: SnapshotPlan, channels: Sequence[int], marks: int = 0) -> None:
        self.plan, self.channels, self.marks = plan, channels, marks
        hardware = plan.config.hardware
        self.lanes, self.bits = hardware.samples_per_clock, 2 * hardware.sample_bits
        super().__init__(
            {
                "beats": In(numbered_beats()),
                "samples": In(self.lanes * self.bits).array(max(channels) + 1),
                "request": In(stream.Signature(request_layout(plan))),
                "group": Out(index_bits(plan.groups)),
                "whole": In(1),
                "clear": In(1),
                "done": Out(1),
                "position": In(position_bits(plan)),
                "member": In(index_bits(plan.group)),
                "sample": Out(self.bits),
            }
            | ({"mark": In(marks), "marked": Out(marks)} if marks else {})
        )

    def _count(self, m: Module) -> tuple[Signal, Signal, Signal]:
        """Whether to write, where, and whether that ends the request: all two cycles after the beat."""
        plan, request = self.plan, self.request
        start = Signal(TIME_BITS, reset_less=True)
        waiting = Signal()
        recording = Signal()
        due = Signal()
        beat = Signal()
        address = Signal(range(plan.buffer_beats))
        slot = Signal(range(plan.slots))
        left = Signal(range(plan.buffer_beats), reset_less=True)
        last = Signal()
        writes = Signal()
        ends = Signal()

        with m.If(request.ready):
            m.d.sync += [
                start.eq(request.payload.start),
                left.eq(Mux(self.whole, plan.buffer_beats, plan.beats) - 1),
                last.eq(0),
                address.eq(slot.shift_left(index_bits(plan.slot_beats))),
            ]
            with m.If(request.valid):
                m.d.sync += [waiting.eq(1), self.group.eq(request.payload.group)]
        m.d.comb += request.ready.eq(~waiting)
        m.d.sync += [beat.eq(self.beats.valid), due.eq(waiting & (self.beats.number == start))]
        m.d.sync += [writes.eq(0), ends.eq(0)]
        with m.If(beat & (due | recording)):
            m.d.sync += [writes.eq(1), address.eq(address + 1), left.eq(left - 1), last.eq(left == 1)]
            m.d.sync += recording.eq(~last)
            with m.If(last):
                m.d.sync += [waiting.eq(0), ends.eq(1), slot.eq(slot + 1)]
        with m.If(self.clear):
            m.d.sync += [state.eq(0) for state in (waiting, recording, due, slot, ends)]
        return writes, delay(m, address, name="address"), ends

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, channels = self.plan, self.channels
        writes, address, ends = self._count(m)

        # Members that share a channel are stored once.
        stored = sorted({channels[member]: member for member in range(plan.group)}.values())
        sources = [[self.samples[channel] for channel in channels[member :: plan.group]] for member in stored]
        if len(self.samples) == 1:
            sources = [sources[0][:1]]
        chosen = Cat(select(m, choices, self.group, "chosen") for choices in sources)
        choosing = select_latency(len(sources[0]))
        lateness = max(choosing - 2, 0)
        if not choosing:  # three plain registers in a row would take a LUT a bit, as a shift register
            chosen, choosing = replica(m, chosen, "held"), 1
        chosen = delay(m, chosen, 2 + lateness - choosing, name="chosen")
        if self.marks:
            mark = delay(m, self.mark, 1 + lateness, name="mark")
            chosen = Cat(Mux(mark, 0, chosen), mark)
        word = delay(m, chosen, name="word")
        # A slot is never read while it fills, and a capture is void until it is whole.
        ram = Ram(m, "ram", len(word), plan.buffer_beats)
        ram.write(
            delay(m, writes, lateness, reset=True, name="writes"),
            delay(m, address, lateness, name="address"),
            word,
        )
        for _ in range(lateness):
            ends = delay(m, ends & ~self.clear, reset=True, name="ends")
        m.d.comb += self.done.eq(ends)

        lane_bits = (self.lanes - 1).bit_length()
        found = ram.read(self.position[lane_bits:])
        samples = [found.word_select(n, self.bits) for n in range(len(sources) * self.lanes)]
        choices = [
            samples[(channels[member] - channels[0]) * self.lanes + lane]
            for member in range(plan.group)
            for lane in range(self.lanes)
        ]
        index = delay(m, Cat(self.position[:lane_bits], self.member), READ_CYCLES, name="index")
        m.d.comb += self.sample.eq(select(m, choices, index, "sample"))
        if self.marks:
            marked = delay(m, found[-self.marks :], select_latency(len(choices)), name="marked")
            m.d.comb += self.marked.eq(marked)
        return m
