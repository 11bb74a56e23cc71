"""State that each zone has, kept in RAM so that hundreds of zones cost no more logic than two."""

from typing import Any

import numpy as np
from amaranth.hdl import Module, Signal, Value
from amaranth.lib import data

from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, Rom
from dpdhw.spec.banks import Banked
from dpdhw.spec.guards import Zones

LOAD_CYCLES = 1 + READ_CYCLES + 1


class ZoneState:
    """`word` is a register with the selected zone's state, which the owner reads and assigns.

    Select a zone `cycles` before an assignment. Selections must be two cycles apart, and five to return to a
    zone. A single zone needs no RAM. The owner gives each zone its first value.
    """

    def __init__(self, m: Module, name: str, layout: data.Layout, zones: int) -> None:
        self._module, self._name, self._zones = m, name, zones
        self.word: Any = Signal(layout, reset_less=True, name=name)
        self.cycles = LOAD_CYCLES if zones > 1 else 0
        if zones > 1:
            self._ram = Ram(m, f"{name}_ram", layout, zones, collide=True)

    def select(self, valid: Any, zone: Value) -> None:
        """Call it once, before assigning to `word`."""
        if self._zones == 1:
            return
        m = self._module
        wanted, loaded = (
            Signal(index_bits(self._zones), name=f"{self._name}_{n}") for n in ("wanted", "zone")
        )
        with m.If(valid):
            m.d.sync += wanted.eq(zone)
        stored, arriving = self._ram.read(wanted), delay(m, wanted, READ_CYCLES, reset=True, name="arriving")
        self._ram.write(1, loaded, self.word)
        with m.If(arriving != loaded):
            m.d.sync += [self.word.eq(stored), loaded.eq(arriving)]

    def peek(self, zone: Value) -> Any:
        """Any zone's state, within READ_CYCLES."""
        return self._ram.read(zone) if self._zones > 1 else self.word


def zone_of(m: Module, zones: Zones, amplifier: Value, name: str) -> tuple[Value, int]:
    """The zone of a PA under its bank's bits, and the cycles by which that follows."""
    if zones.count == 1:
        return Value.cast(0), 0
    numbers = Banked(zones.per_bank * zones.amplifiers, zones.banks)
    if zones.amplifiers.bit_count() == 1 and numbers.size == zones.count * zones.amplifiers:
        return amplifier.shift_right(zones.amplifiers.bit_length() - 1), 0
    table = [0] * numbers.size
    for (bank, pa), number in np.ndenumerate(numbers.numbers):
        table[number] = zones.of(pa, bank)
    return Rom(m, name, index_bits(zones.count), table).read(amplifier), READ_CYCLES
