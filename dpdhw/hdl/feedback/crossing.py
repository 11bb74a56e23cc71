"""Brings the feedback from its own clock to `aclk`, and keeps it paired with the output.

The receiver gets a credit for each beat that the pacer is owed, and TREADY is high only with a credit. So a
receiver that waits loses nothing, and an ADC that cannot wait is cut off while the output pauses. As a credit
always takes the same time, that ADC finds the same pairing after each pause: it is dropped until its beats
come no sooner than their credits. It must never start with credits to spare, or it would stay that late.

No reset touches the FIFO or a count of credits, and a credit is never taken back. Those that a reset or a
relock leaves over pay for the next beats. Those that lost beats leave over are spent on beats to throw away,
and then the pacer starts afresh.
"""

from typing import Any

from amaranth.hdl import Cat, ClockDomain, ClockSignal, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.crossing import gray_crossing, synchronised
from dpdhw.spec.clocks import CROSSING_JITTER, FEEDBACK_FIFO_DEPTH
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import SLACK_BITS

_CREDIT_BITS = FEEDBACK_FIFO_DEPTH.bit_length()
_ARRIVAL_CYCLES = 4  # for a beat that was taken before a reset to show at the FIFO's output
_NEAR, _FAR = "dpdhw_stream_side", "dpdhw_receiver_side"  # the two clocks without their resets

# As the pacer sees it. It gives up no beat while its lag is below CROSSING_LAG and feedback flows.
PACING = wiring.Signature(
    {
        "lag": Out(SLACK_BITS),  # the beats that it is owed
        "broken": Out(1),  # some of them will never come
        "resume": In(1),  # a pulse: give up all of them
    }
)


def pacing_port(config: Config) -> dict[str, wiring.Member]:
    """For a component that holds the pacer."""
    return {"pacing": Out(PACING)} if config.feedback.clock == "own" else {}


class FeedbackCrossing(wiring.Component):
    """In `domain`:
    outer: the receivers' stream. It is not ready while `sync` is in reset.

    In `sync`:
    inner: the same beats, for the pacer.
    pacing: from the pacer.
    slack: that register. A receiver that falls further behind, beyond CROSSING_JITTER, has lost beats.
    """

    outer: stream.Interface
    inner: stream.Interface
    pacing: Any
    slack: Signal

    def __init__(self, beat: Any, domain: str) -> None:
        self._domain = domain
        super().__init__(
            {
                "outer": In(stream.Signature(beat)),
                "inner": Out(stream.Signature(beat)),
                "pacing": In(PACING),
                "slack": In(SLACK_BITS),
            }
        )

    def _receive(self, m: Module, fifo: AsyncFIFO, grant: Value, halted: Signal) -> None:
        """Writes each beat under a bit that says whether it came late."""
        limit, most = Signal(_CREDIT_BITS), FEEDBACK_FIFO_DEPTH - 1
        m.d[_NEAR] += limit.eq(Mux(self.slack > most, most, self.slack) + CROSSING_JITTER)
        granted = gray_crossing(m, grant, _CREDIT_BITS, _NEAR, _FAR, "credits")
        used, left, late = Signal(_CREDIT_BITS), Signal(_CREDIT_BITS), Signal()
        taken = self.outer.valid & self.outer.ready
        m.d.comb += [
            left.eq(granted - used - taken),
            fifo.w_en.eq(taken),
            fifo.w_data.eq(Cat(self.outer.payload, late)),
        ]
        m.d[_FAR] += [
            used.eq(used + taken),
            self.outer.ready.eq(left.any() & ~synchronised(m, halted, _FAR, "halted")),
            late.eq(left > synchronised(m, limit, _FAR, "limit")),
        ]

    def _head(self, m: Module, fifo: AsyncFIFO, leaves: Signal) -> tuple[Signal, Signal]:
        """A register behind the RAM. Returns whether it holds a beat, and whether that came late."""
        waiting, late = Signal(), Signal()
        m.d.comb += fifo.r_en.eq(leaves | ~waiting)
        with m.If(fifo.r_en):
            m.d[_NEAR] += [waiting.eq(fifo.r_rdy), Cat(self.inner.payload, late).eq(fifo.r_data)]
        return waiting, late

    def elaborate(self, platform: object) -> Module:
        m, inner, pacing = Module(), self.inner, self.pacing
        for name, clocked_as in ((_NEAR, "sync"), (_FAR, self._domain)):
            m.domains += (domain := ClockDomain(name, reset_less=True, local=True))
            m.d.comb += domain.clk.eq(ClockSignal(clocked_as))
        m.submodules.fifo = fifo = AsyncFIFO(
            width=len(Value.cast(inner.payload)) + 1, depth=FEEDBACK_FIFO_DEPTH, r_domain=_NEAR, w_domain=_FAR
        )
        # Beats are thrown away while `halted` by a reset, and while `draining` the credits of lost beats.
        halted, draining, grant, leaves = Signal(init=1), Signal(), Signal(), Signal()
        self._receive(m, fifo, grant, halted)
        waiting, came_late = self._head(m, fifo, leaves)

        credits = Signal(_CREDIT_BITS)  # whose beats have not left yet
        owed, granting, since_reset = Signal(), Signal(), Signal(_ARRIVAL_CYCLES)
        running = ~halted & ~draining
        late = waiting & came_late & granting  # before the first grant, spare credits only make it seem so
        m.d.comb += [
            inner.valid.eq(running & waiting & ~late),
            leaves.eq(waiting & (~running | inner.ready & ~late)),
            grant.eq(owed & running & (credits < FEEDBACK_FIFO_DEPTH)),
        ]
        m.d[_NEAR] += credits.eq(credits + grant - leaves)
        m.d.sync += [
            owed.eq(running & (credits + grant < pacing.lag)),
            granting.eq(granting | grant),
            since_reset.eq(Cat(1, since_reset)),
            halted.eq(halted & (~since_reset[-1] | waiting | fifo.r_rdy)),
            draining.eq((draining | pacing.broken | late) & ~pacing.resume),
            pacing.resume.eq(draining & (credits == 0) & ~pacing.resume),  # the receiver must be back
        ]
        return m
