"""Keeps the next pulse, and hands it to the generators without touching a pulse that is under way."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, Rom, write_port
from dpdhw.spec.frontend.pulse import PULSE_FORMAT

ENTRY = complex_layout(PULSE_FORMAT.bits)


def pulse_port(entries: int) -> wiring.Signature:
    """As the user sees it.

    address, write, data: stores an entry of the next pulse, except while `loading`.
    stored: the entry at `address`, READ_CYCLES later.
    load: a pulse; `loading` is high from the next cycle until new peaks get the next pulse.
    ready: low while the first pulse is filled in after a reset. Send no beat then.
    """
    ports = {"address": Out(index_bits(entries)), "write": Out(1), "data": Out(ENTRY), "load": Out(1)}
    return wiring.Signature({**ports, "stored": In(ENTRY), "loading": In(1), "ready": In(1)})


class PulseLoader(wiring.Component):
    """Each generator has two banks. A load waits for the idle one's last pulse to end, fills it, and swaps.

    table: writes to every generator; the top bit of its address is the bank.
    bank: the one for new peaks.
    in_use: a generator still reads the other.
    """

    pulse: Any
    table: Any
    bank: Signal
    in_use: Signal

    def __init__(self, pulse: Sequence[Sequence[int]]) -> None:
        self._first = [PULSE_FORMAT.pack(entry) for entry in pulse]
        super().__init__(
            {
                "pulse": In(pulse_port(len(pulse))),
                "table": Out(write_port(index_bits(len(pulse)) + 1, ENTRY)),
                "bank": Out(1),
                "in_use": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, port, table = Module(), self.pulse, self.table
        entries = len(self._first)
        index, reading = Signal(range(entries)), Signal()
        staged = Ram(m, "staged", ENTRY, entries)
        first = Rom(m, "first", ENTRY, self._first).read(index)
        entry = delay(m, Mux(port.ready, staged.read(index), first), name="entry")
        place = delay(m, index, READ_CYCLES + 1, name="place")
        copying = delay(m, reading, READ_CYCLES + 1, reset=True, name="copying")
        staged.write(
            Mux(port.ready, port.write & ~port.loading, copying),
            Mux(port.ready, port.address, place),
            Mux(port.ready, port.data, entry),
        )
        m.d.comb += [
            port.stored.eq(staged.read(port.address)),
            table.valid.eq(delay(m, copying, reset=True, name="writing")),
            table.address.eq(delay(m, Cat(place, ~self.bank), name="address")),
            table.data.eq(delay(m, entry, name="data")),
        ]

        idle = Signal()
        m.d.comb += port.loading.eq(~idle)
        with m.FSM(init="WAIT"):
            with m.State("WAIT"), m.If(~self.in_use):
                m.d.sync += reading.eq(1)
                m.next = "COPY"
            with m.State("COPY"):
                m.d.sync += index.eq(index + 1)
                with m.If(index.all()):
                    m.d.sync += reading.eq(0)
                    m.next = "LAND"
            with m.State("LAND"), m.If(~table.valid):
                m.d.sync += [self.bank.eq(~self.bank), port.ready.eq(1)]
                m.next = "SWAPPED"
            with m.State("SWAPPED"):  # `in_use` follows a cycle later
                m.d.sync += idle.eq(1)
                m.next = "IDLE"
            with m.State("IDLE"), m.If(port.load):
                m.d.sync += idle.eq(0)
                m.next = "WAIT"
        return m
