"""Lends the snapshots' buffer to software, for one capture."""

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

_ARMING_BITS = 4  # 16 cycles, in which the PA's group and delay reach the dispatcher


class Capture(wiring.Component):
    """A request stands until it has been served, however long adaptation keeps the buffer.

    request: a pulse, COMMAND.capture.
    changed: a pulse; the delay, the pairing or the PA to capture is no longer the same.
    taken: adaptation or acquisition uses the buffer, or is about to.
    resting: no observation reads the buffer.
    done: a pulse; the recorders have filled it.
    lent: the bus reads the buffer, and the recorders fill all of it.
    filling: the recorders may run.
    captured: STATUS.captured.
    """

    def __init__(self) -> None:
        super().__init__(
            dict.fromkeys(("request", "changed", "taken", "resting", "done"), In(1))
            | dict.fromkeys(("lent", "filling", "captured"), Out(1))
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arming = Signal(_ARMING_BITS + 1)
        outdated = self.changed | self.taken
        m.d.sync += arming.eq(0)
        with m.FSM() as fsm:
            with m.State("IDLE"), m.If(self.request):
                m.next = "WANTED"
            with m.State("WANTED"):
                with m.If(self.resting & ~outdated):
                    m.d.sync += [self.lent.eq(1), arming.eq(arming + 1)]
                    with m.If(arming[-1]):
                        m.next = "FILLING"
            with m.State("FILLING"):
                with m.If(self.request | outdated):
                    m.next = "WANTED"
                with m.Elif(self.done):
                    m.next = "CAPTURED"
            with m.State("CAPTURED"):
                with m.If(self.request):
                    m.next = "WANTED"
                with m.Elif(outdated):
                    m.next = "IDLE"
        with m.If(self.taken):
            m.d.sync += self.lent.eq(0)
        m.d.comb += [self.filling.eq(fsm.ongoing("FILLING")), self.captured.eq(fsm.ongoing("CAPTURED"))]
        return m
