"""Whether the transmitter is sending."""

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.guards.skips import size
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import watched_stream
from dpdhw.spec.acquisition import PAUSE_CYCLES, SILENCE_BITS, SILENT_BEATS
from dpdhw.spec.streams import StreamFormat

_GATE_BITS = 36  # that two levels of LUTs take


def lasted(m: Module, limit: int, counts: Value | int, interrupted: Value, name: str) -> Value:
    """Whether `limit` cycles that count, a power of two, have passed without an interruption."""
    count = Signal(range(limit + 1), name=name)
    with m.If(interrupted):
        m.d.sync += count.eq(0)
    with m.Elif(counts & ~count[-1]):
        m.d.sync += count.eq(count + 1)
    return count[-1]


class Activity(wiring.Component):
    """input: the beats that enter the predistorter.
    sent, transmitting: the handshake of an output beat, and bit 0 of its side band.
    off: the side band of the last output beat said so, from a cycle after its handshake.
    paused: no output beat has left for PAUSE_CYCLES.
    quiet: one of those, or every input has been silent for SILENT_BEATS.
    """

    def __init__(self, stream: StreamFormat) -> None:
        super().__init__(
            {"input": In(watched_stream(stream)), "sent": In(1), "transmitting": In(1, init=1)}
            | dict.fromkeys(("off", "paused", "quiet"), Out(1))
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        halves = (
            sample[half] for channel in self.input.payload for sample in channel for half in ("re", "im")
        )
        bits, valid = Cat(size(half)[-SILENCE_BITS:] for half in halves), self.input.valid
        while len(bits) > 1:
            gates = (bits[n : n + _GATE_BITS].any() for n in range(0, len(bits), _GATE_BITS))
            bits, valid = delay(m, Cat(gates), name="loud"), delay(m, valid, reset=True, name="valid")
        silent = lasted(m, SILENT_BEATS, valid, valid & bits, "silent")
        sent = delay(m, self.sent, reset=True, name="sent")
        m.d.comb += self.paused.eq(lasted(m, PAUSE_CYCLES, 1, sent, "pausing"))
        with m.If(self.sent):
            m.d.sync += self.off.eq(~self.transmitting)
        m.d.sync += self.quiet.eq(silent | self.off | self.paused)
        return m
