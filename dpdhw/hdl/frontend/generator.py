"""Plays the pulse for one peak at a time."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.frontend.pulse_loader import ENTRY
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, write_port

TAP_CYCLES = 1 + READ_CYCLES + 1


class Generator(wiring.Component):
    """Each lane has a table of its own, with two banks.

    valid: a beat.
    start: a pulse from `bank` begins in this beat's `lane`, or half a sample later if `on_midpoint`.
    taps: the pulse in each lane of that beat, TAP_CYCLES later; 0 outside it.
    free: the next beat may start a pulse.
    stale: a pulse is under way, and not from `bank`.
    """

    valid: Signal
    start: Signal
    lane: Signal
    on_midpoint: Signal
    bank: Signal
    table: Any
    taps: Any
    free: Signal
    stale: Signal

    def __init__(self, taps: int, lanes: int, busy_beats: int) -> None:
        self._taps, self._lanes, self._busy_beats = taps, lanes, busy_beats
        self.module_name = f"pulse_generator_{taps}x{lanes}"
        super().__init__(
            {
                **dict.fromkeys(("valid", "start", "on_midpoint", "bank"), In(1)),
                "lane": In(index_bits(lanes)),
                "table": In(write_port(index_bits(taps) + 2, ENTRY)),
                "taps": Out(data.ArrayLayout(ENTRY, lanes)),
                "free": Out(1, init=1),
                "stale": Out(1),
            }
        )

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        playing, left = Signal(), Signal(range(self._busy_beats), reset_less=True)
        bank, on_sample = Signal(reset_less=True), Signal(reset_less=True)
        # One bit more than a tap needs, which is set both before the first tap and after the last.
        places = [Signal(range(2 * self._taps), reset_less=True, name="place") for _ in range(self._lanes)]
        with m.If(self.valid):
            m.d.sync += playing.eq(self.start | ~self.free)
            # While it is free, each beat prepares a start, so that few registers wait for the decision.
            with m.If(self.free):
                m.d.sync += [self.free.eq(~self.start), left.eq(self._busy_beats - 2)]
                m.d.sync += [bank.eq(self.bank), on_sample.eq(~self.on_midpoint)]
                m.d.sync += [place.eq(lane - self.lane) for lane, place in enumerate(places)]
            with m.Else():
                m.d.sync += [self.free.eq(left == 0), left.eq(left - 1)]
                m.d.sync += [place.eq(place + self._lanes) for place in places]
        m.d.comb += self.stale.eq(~self.free & (bank != self.bank))

        for lane, place in enumerate(places):
            table = Ram(m, f"table{lane}", ENTRY, 4 * self._taps)
            table.serve(self.table)
            inside = delay(m, playing & ~place[-1], READ_CYCLES, name="inside")
            entry = Value.cast(table.read(Cat(on_sample, place[:-1], bank)))
            m.d.comb += self.taps[lane].eq(delay(m, Mux(inside, entry, 0), name="tap"))
        return m
