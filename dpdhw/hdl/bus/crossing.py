"""Carries one register access at a time from the bus's own clock to `aclk`, and its answer back."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.bus.axi_lite import ACCESS, DECODE_CYCLES
from dpdhw.hdl.lib.crossing import synchronised
from dpdhw.spec.clocks import BUS_TIMEOUT
from dpdhw.spec.registers.layout import WORD_BITS

_HANDSHAKE_STAGES = 3  # one more than a word takes, so that it has settled when its handshake arrives


class BusCrossing(wiring.Component):
    """A four-phase handshake that no reset touches, so the two resets may come in any order.

    In `domain`:
    outer: an access starts with its `strobe`, and ends with `done`. While `sync` stands still or is in reset,
        it ends with an error after BUS_TIMEOUT cycles, and is not carried out later unless it had begun.
    outer_interrupt: `interrupt`, but low while `sync` stands still, as nothing could clear it then.

    In `sync`:
    inner: the same access, which is answered `wait` cycles after it begins. None begins without `enable`.
    """

    def __init__(self, wait: int, address_bits: int, domain: str) -> None:
        self._wait, self._address_bits, self._domain = wait, address_bits, domain
        super().__init__(
            {
                "outer": In(ACCESS),
                "done": Out(1),
                "outer_interrupt": Out(1),
                "inner": Out(ACCESS),
                "enable": In(1),
                "interrupt": In(1),
            }
        )

    def _request_of(self, access: Any) -> Cat:
        return Cat(access.address[: self._address_bits], access.write, access.byte_enables, access.data)

    def _watch(self, m: Module) -> Signal:
        """A level circles between the two clocks. Returns a pulse for each timeout without a lap."""
        bus = m.d[self._domain]
        call, echo = Signal(reset_less=True), Signal()
        m.d.sync += echo.eq(synchronised(m, call, "sync", "call"))
        heard = synchronised(m, echo, self._domain, "echo")
        silence, expired, alive = Signal(range(BUS_TIMEOUT)), Signal(), Signal()
        bus += [call.eq(~heard), silence.eq(silence + 1), expired.eq(silence == BUS_TIMEOUT - 1)]
        with m.If((call == heard) | self.outer.strobe):
            bus += [silence.eq(0), expired.eq(0)]
        with m.If(call == heard):
            bus += alive.eq(1)
        with m.Elif(expired):
            bus += alive.eq(0)
        bus += self.outer_interrupt.eq(synchronised(m, self.interrupt, self._domain, "interrupt") & alive)
        return expired

    def _ask(self, m: Module, acknowledge: Signal, reply: Signal) -> tuple[Signal, Value]:
        """Returns the request line, and the request under a bit that says whether it is still wanted."""
        bus, outer = m.d[self._domain], self.outer
        acknowledged = synchronised(m, acknowledge, self._domain, "acknowledge", _HANDSHAKE_STAGES)
        request, held = Signal(reset_less=True), Signal(len(self._request_of(outer)), reset_less=True)
        waiting, loaded, wanted = Signal(), Signal(), Signal()
        expired = self._watch(m)
        bus += [self.done.eq(0), loaded.eq(0)]
        with m.If(outer.strobe):
            bus += waiting.eq(1)
        with m.If(waiting & ~request & ~acknowledged):
            bus += [held.eq(self._request_of(outer)), waiting.eq(0), loaded.eq(1), wanted.eq(1)]
        with m.If(loaded):
            bus += request.eq(1)
        with m.If(request & acknowledged):
            bus += [request.eq(0), wanted.eq(0), self.done.eq(wanted)]
            bus += Cat(outer.answer, outer.error).eq(synchronised(m, reply, self._domain, "reply"))
        with m.Elif(expired & (waiting | wanted)):
            bus += [waiting.eq(0), wanted.eq(0), self.done.eq(1), outer.answer.eq(0), outer.error.eq(1)]
        return request, Cat(held, wanted)

    def elaborate(self, platform: object) -> Module:
        m, inner = Module(), self.inner
        acknowledge, reply = Signal(reset_less=True), Signal(WORD_BITS + 1, reset_less=True)
        request, message = self._ask(m, acknowledge, reply)
        requested = synchronised(m, request, "sync", "request", _HANDSHAKE_STAGES)
        message = synchronised(m, message, "sync", "message")

        busy, begins, phase = Signal(), Signal(), Signal(self._wait + 2)
        held = Signal(len(message) - 1, reset_less=True)
        m.d.sync += [begins.eq(0), phase.eq(Cat(begins, phase))]
        m.d.comb += [self._request_of(inner).eq(held), inner.strobe.eq(phase[DECODE_CYCLES])]
        with m.If(~requested):
            m.d.sync += acknowledge.eq(0)
        with m.Elif(~acknowledge & ~busy & ~message[-1]):
            m.d.sync += acknowledge.eq(1)
        with m.Elif(~acknowledge & ~busy & self.enable):
            m.d.sync += [busy.eq(1), begins.eq(1)]
        with m.If(begins):
            m.d.sync += held.eq(message)
        with m.If(phase[self._wait]):
            m.d.sync += reply.eq(Cat(inner.answer, inner.error))
        with m.If(phase[-1]):
            m.d.sync += [acknowledge.eq(1), busy.eq(0)]
        return m
