"""From a magnitude to a gain: tables in RAM with linear interpolation, and constants in registers."""

from typing import Any, NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import DelayLine, delay, delay_to_adder
from dpdhw.hdl.lib.hierarchy import own_module, replica
from dpdhw.hdl.lib.ports import complex_layout
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram
from dpdhw.spec.tables import ADDRESS_BITS, DIGITS, ENTRIES, FRACTION_BITS, LOOKUP_BITS

# Two slopes fill the width of a block RAM, so two tables that read the same address share one.
TABLES_PER_LOOKUP = 2


def entry_layout(gain_bits: int, slope_bits: int) -> data.StructLayout:
    return data.StructLayout(
        {"address": ADDRESS_BITS, "gain": complex_layout(gain_bits), "slope": complex_layout(slope_bits)}
    )


class _Stages(NamedTuple):
    """Cycles after the magnitude."""

    address: int = 1
    slope: int = address + READ_CYCLES
    offset: int = slope + DIGITS
    gain: int = offset + 1


_AT = _Stages()


def _offset(m: Module, slope: Value, digits: list[Value], name: str) -> Value:
    """The slope times the distance from the entry, rounded: a cycle and one row of LUTs for each digit."""
    slopes, bits = DelayLine(m, slope, name=f"{name}_slope"), len(slope) + 2
    carried: Value = Const(1 << FRACTION_BITS - 3, signed(bits))
    for row, digit in enumerate(digits):
        odd, high = digit[0], digit[1]
        # The digits 0 to 3 stand for -2 to 1. The lowest bit of the sum carries the 1 of a negation.
        multiple = Mux(odd, slopes[row], Mux(high, 0, slopes[row].shift_left(1)))
        addend = Mux(high, multiple, ~multiple)
        total = Signal(signed(bits), reset_less=True, name=f"{name}_row{row}")
        m.d.sync += total.eq((Cat(1, carried).as_signed() + Cat(~high, addend).as_signed()) >> 1)
        carried = total.shift_right(2)
    return total


class GainLookup(wiring.Component):
    """One or two tables, that are read at the same magnitude. Each has two pages for each of `banks`.

    magnitude, bank: what to look up and on which page, in every cycle.
    o: each table's gain, `latency` cycles later.
    write, entry: a bit for each table, which stores the next cycle's entry on the page that is not read.
    written_page: with several banks, that page.
    """

    latency = _AT.gain

    def __init__(self, tables: int, gain_bits: int, slope_bits: int, banks: int = 1) -> None:
        self.banks = banks
        self.module_name = f"gain_lookup_x{tables}"
        super().__init__(
            {
                "magnitude": In(LOOKUP_BITS),
                "bank": In(range(2 * banks)),
                "write": In(tables),
                "entry": In(entry_layout(gain_bits, slope_bits)),
                "o": Out(data.ArrayLayout(complex_layout(gain_bits), tables)),
            }
            | ({"written_page": In(range(2 * banks))} if banks > 1 else {})
        )

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        tables = len(self.write)
        place = replica(m, Cat(self.magnitude, self.bank), "place")
        digits = [
            delay_to_adder(m, self.magnitude.word_select(row, 2), _AT.slope + row, f"digit{row}")
            for row in range(DIGITS)
        ]
        address, entry = place[FRACTION_BITS:], self.entry
        write, depth = delay(m, self.write, name="write"), 2 * self.banks * ENTRIES
        page = replica(m, self.written_page, "page") if self.banks > 1 else ~address[-1]
        written_at = Cat(entry.address, page)

        slope_ram = Ram(m, "slopes", data.ArrayLayout(entry.slope.shape(), tables), depth, parts=tables)
        slope_ram.write(write, written_at, entry.slope.as_value().replicate(tables))
        slopes = slope_ram.read(address)
        # The gain is read late, since its address is narrower than it.
        # A replica keeps so short a delay out of shift-register LUTs.
        late = delay(
            m, replica(m, address, "address"), _AT.offset - READ_CYCLES - _AT.address - 1, name="late"
        )
        for table in range(tables):
            gain_ram = Ram(m, f"gains{table}", entry.gain.shape(), depth)
            gain_ram.write(write[table], written_at, entry.gain)
            stored: Any = gain_ram.read(late)
            for half in ("re", "im"):
                offset = _offset(m, slopes[table][half], digits, f"offset{table}_{half}")
                gain = Signal.like(stored[half], reset_less=True, name=f"gain{table}_{half}")
                m.d.sync += gain.eq(stored[half] + offset)
                m.d.comb += self.o[table][half].eq(gain)
        return m


class ConstantGain(wiring.Component):
    """A table of power 0 alone.

    write, gain: stores the next gain, which comes a cycle after the strobe.
    swap, o: `o` shows that gain from the cycle after the pulse.
    """

    module_name = "constant_gain"

    def __init__(self, gain_bits: int) -> None:
        gain = complex_layout(gain_bits)
        super().__init__({"write": In(1), "gain": In(gain), "swap": In(1), "o": Out(gain)})

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        following = Signal.like(self.gain, reset_less=True)
        in_use = Signal.like(self.gain, reset_less=True)
        with m.If(delay(m, self.write, name="write")):
            m.d.sync += following.eq(self.gain)
        with m.If(self.swap):
            m.d.sync += in_use.eq(following)
        m.d.comb += self.o.eq(in_use)
        return m


class BankedConstantGain(wiring.Component):
    """A table of power 0 alone, with two pages for each bank.

    write, written_page, gain: stores a gain, which comes a cycle after the strobe.
    page, o: that page's gain, READ_CYCLES later.
    """

    module_name = "banked_constant_gain"

    def __init__(self, gain_bits: int, banks: int) -> None:
        gain, self.pages = complex_layout(gain_bits), 2 * banks
        pages = dict.fromkeys(("written_page", "page"), In(range(self.pages)))
        super().__init__({"write": In(1), **pages, "gain": In(gain), "o": Out(gain)})

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        gains = Ram(m, "gains", self.gain.shape(), self.pages)
        gains.write(delay(m, self.write, name="write"), self.written_page, self.gain)
        m.d.comb += self.o.eq(gains.read(self.page))
        return m
