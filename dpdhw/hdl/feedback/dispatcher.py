"""Decides when each snapshot is taken, and of which PAs."""

from amaranth.hdl import Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.recorder import request_layout
from dpdhw.hdl.feedback.round_robin import following
from dpdhw.hdl.lib.adaptation_ports import numbered_beats
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import Fifo, Ram
from dpdhw.spec.feedback import DELAY_BITS, SETTLE_BITS, TIME_BITS
from dpdhw.spec.snapshots import SnapshotPlan

_NOTICE = 10  # beats ahead that a request starts: more than the cycles it takes to reach a recorder


class Dispatcher(wiring.Component):
    """Hands out each request twice. Only the snapshots are stored, so the loop delay costs no RAM.

    clear: forgets all requests, takes over `settle`, and makes `first` the next group.
    single: with `clear`; one request is all there will be.
    now: the beats of the earliest stream that is recorded.
    group, delay: whose request is next, and its loop delay in beats, which may take six cycles to follow.
    released: a pulse; a slot is free again.
    output: requests for the input and the output. `valid` pulses, and only while `ready`.
    feedback: the same requests, `delay` beats later.
    slot: `start` and `loop` of the request that filled it follow by READ_CYCLES; only for a tracker.
    """

    def __init__(self, plan: SnapshotPlan) -> None:
        self.plan = plan
        requests = stream.Signature(request_layout(plan))
        super().__init__(
            {
                "clear": In(1),
                "single": In(1),
                "first": In(index_bits(plan.groups)),
                "now": In(numbered_beats()),
                "group": Out(index_bits(plan.groups)),
                "delay": In(DELAY_BITS),
                "settle": In(SETTLE_BITS),
                "released": In(1),
                "output": Out(requests),
                "feedback": Out(requests),
                "slot": In(range(plan.slots)),
                "start": Out(TIME_BITS),
                "loop": Out(DELAY_BITS),
            }
        )

    def _spaced(self, m: Module, wanted: Value, loop: Signal, notice: Signal) -> Value:
        """When to issue a request with a delay of its own: its feedback must follow the last one's."""
        busy_for = Signal(TIME_BITS)
        length = delay(m, notice + self.plan.beats, name="length")
        with m.If(self.now.valid & busy_for.any()):
            m.d.sync += busy_for.eq(busy_for - 1)
        with m.If(self.output.valid):
            m.d.sync += busy_for.eq(loop + length)
        with m.If(self.clear):
            m.d.sync += busy_for.eq(0)
        in_order = delay(m, busy_for <= loop, name="in_order")
        with m.FSM() as fsm:
            with m.State("IDLE"), m.If(wanted & ~self.clear):
                m.d.sync += loop.eq(self.delay)
                m.next = "COMPARING"
            with m.State("COMPARING"):
                m.next = "SPACING"
            with m.State("SPACING"), m.If(in_order | self.clear):
                m.next = "IDLE"
        return fsm.ongoing("SPACING") & in_order

    def _remember(self, m: Module, request: Value) -> None:
        slot, requests = Signal.like(self.slot), Ram(m, "requests", len(request), self.plan.slots)
        requests.write(self.output.valid, slot, request)
        m.d.sync += slot.eq(Mux(self.clear, 0, slot + self.output.valid))
        m.d.comb += Cat(self.start, self.loop).eq(requests.read(self.slot))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, output, group = self.plan, self.output, self.group
        queue = Fifo(width=len(output.payload.as_value()), depth=plan.slots + 1)
        m.submodules.queue = ResetInserter(self.clear)(queue)
        m.d.comb += [
            self.feedback.valid.eq(queue.r_rdy),
            self.feedback.payload.eq(queue.r_data),
            queue.r_en.eq(self.feedback.ready),
        ]

        notice = Signal(SETTLE_BITS + 1, reset_less=True)
        loop = Signal(DELAY_BITS, reset_less=True)
        free = Signal(range(plan.slots + 1))
        start = delay(m, (self.now.number + notice)[:TIME_BITS], name="start")
        m.d.comb += [
            output.payload.start.eq(start),
            output.payload.group.eq(group),
            queue.w_data.eq(delay(m, Cat((start + loop)[:TIME_BITS], group), name="answer")),
        ]

        # A recorder stays ready until it gets a request, and then is busy for many cycles.
        wanted = output.ready & ~output.valid & free.any()
        if plan.has_tracker:
            m.d.sync += output.valid.eq(self._spaced(m, wanted, loop, notice))
            self._remember(m, Cat(start, loop))
        else:
            m.d.sync += output.valid.eq(wanted)
        m.d.sync += [
            queue.w_en.eq(output.valid),
            free.eq(free + Mux(output.valid, -1, 0) + self.released),
        ]
        firsts = [[pa // plan.group for pa in round_[:: plan.group]] for round_ in plan.rounds]
        after, _ = following(m, firsts, group)
        with m.If(queue.w_en):
            m.d.sync += group.eq(after)
        with m.If(self.clear):
            m.d.sync += [notice.eq(self.settle + _NOTICE), loop.eq(self.delay), group.eq(self.first)]
            m.d.sync += [output.valid.eq(0), queue.w_en.eq(0)]
            m.d.sync += free.eq(Mux(self.single, 1, plan.slots))
        return m
