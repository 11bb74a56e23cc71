"""Evaluates every table's polynomial at every entry, by Horner's rule, one step a cycle."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.datapath.tables.lookup import entry_layout
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, overflows, saturate
from dpdhw.hdl.lib.hierarchy import replica
from dpdhw.hdl.lib.multiplier import multiplier_latency, multiply
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Rom
from dpdhw.spec.tables import (
    ADDRESS_BITS,
    ENTRIES,
    ENTRY_FRACTION,
    FRACTION_BITS,
    POSITION_FORMAT,
    TablePlan,
)

_HALVES = ("re", "im")


class _Stages(NamedTuple):
    """Cycles after the counters point at a step."""

    step: int
    coefficient: int
    addend: int
    total: int
    saturated: int
    gain: int
    rise: int
    entry: int


class TableFiller(wiring.Component):
    """Takes a block of entries through each step in turn: as many as cover the multiplier's loop.

    run: high for ENTRIES x `plan.steps` cycles.
    index, coefficient: reads the held set, which answers `read_cycles` later.
    valid, copy, entry: one entry for that number of `plan.copies`.
    in_range: after the last entry, and until the next run: the lowest address at which any table was clamped.
    """

    def __init__(self, plan: TablePlan, read_cycles: int) -> None:
        self._plan, config = plan, plan.config
        self._multiplying = multiplier_latency(
            plan.horner_format.bits, POSITION_FORMAT.bits, config.hardware.target
        )
        self._block_bits = (self._multiplying + 1).bit_length()
        read = READ_CYCLES + read_cycles
        self._at = _Stages(READ_CYCLES, *range(read, read + len(_Stages._fields) - 1))
        self.latency = self._at.entry
        super().__init__(
            {
                "run": In(1),
                "index": Out(index_bits(config.structure.coefficient_count)),
                "coefficient": In(complex_layout(config.hardware.coefficient_bits)),
                "valid": Out(1),
                "copy": Out(index_bits(len(plan.copies))),
                "entry": Out(entry_layout(plan.gain_format.bits, plan.slope_format.bits)),
                "in_range": Out(ADDRESS_BITS + 1),
            }
        )

    def _program(self) -> Iterator[dict[str, int]]:
        """For each copy of a table, its powers from the highest down."""
        paths = self._plan.config.structure.paths()
        for table, amplifier in self._plan.copies:
            for power, position in reversed(list(enumerate(table.positions))):
                yield {
                    "index": 0 if position is None else int(paths[amplifier, position]),
                    "present": position is not None,
                    "first": power == len(table.positions) - 1,
                    "last": power == 0,
                }

    def _sequence(self, m: Module) -> tuple[Any, Value]:
        """The step, and in cycle 0 its entry's address. Also drives `index` and `copy`."""
        layout = data.StructLayout({"index": len(self.index), "present": 1, "first": 1, "last": 1})
        words = [layout.const(fields).as_bits() for fields in self._program()]
        pointer, start = (
            Signal(range(len(words) + 1), reset_less=True, name=n) for n in ("pointer", "start")
        )
        within = Signal(self._block_bits, reset_less=True)
        block = Signal(ADDRESS_BITS - self._block_bits, reset_less=True)
        copy = Signal.like(self.copy, reset_less=True, name="copy_number")
        step = Rom(m, "program", layout, words).read(pointer)

        m.d.sync += within.eq(within + 1)
        with m.If(~self.run):
            m.d.sync += [counter.eq(0) for counter in (pointer, start, within, block, copy)]
        with m.Elif(within.all()):
            m.d.sync += [pointer.eq(pointer + 1), block.eq(block + step.last)]
            with m.If(step.last & block.all()):
                m.d.sync += [start.eq(pointer + 1), copy.eq(copy + 1)]
            with m.Elif(step.last):
                m.d.sync += pointer.eq(start)
        m.d.comb += [self.index.eq(step.index), self.copy.eq(delay(m, copy, self._at.entry, name="copy"))]
        return step, Cat(within, block)

    def _horner(self, m: Module, half: str, flags: dict[str, DelayLine], address: DelayLine) -> Value:
        """One half of the polynomial, with half a gain step added, so that truncation rounds it."""
        at, plan, hardware = self._at, self._plan, self._plan.config.hardware
        horner = plan.horner_format

        def flag(name: str, cycle: int) -> Value:
            return flags[name][cycle - at.step]

        linear, higher = (
            Mux(flag("present", at.coefficient), self.coefficient[half], 0).shift_left(
                horner.fraction - hardware.coefficient_format(power).fraction
            )
            for power in (0, 1)
        )
        rounding = 1 << horner.fraction - plan.gain_format.fraction - 1
        addend = delay(m, Mux(flag("last", at.coefficient), linear | rounding, higher), name=f"addend_{half}")
        total = Signal(signed(horner.bits), reset_less=True, name=f"total_{half}")
        scaled = Signal.like(total, name=f"scaled_{half}")
        m.d.sync += total.eq(scaled + addend)
        if plan.needs_magnitude:
            entry = address[at.coefficient - self._multiplying - 1]
            position = Cat(Const(2 * ENTRY_FRACTION + 1, FRACTION_BITS + 1), entry, 0).as_signed()
            # Yosys gives a DSP block no input register of which it sees that some bits are constant.
            position = replica(m, position, f"position_{half}")
            earlier = delay(m, total, (1 << self._block_bits) - self._multiplying - 2, name=f"earlier_{half}")
            product = multiply(m, hardware, f"horner_{half}", earlier, position)
            m.d.sync += scaled.eq(Mux(flag("first", at.coefficient), 0, product >> POSITION_FORMAT.fraction))
        return total

    def _narrow(self, m: Module, half: str, total: Value, address: DelayLine, last: Value) -> Value:
        """Drives one half of `entry`, and returns whether it was clamped. `last` goes with the gain."""
        at, plan = self._at, self._plan
        rounded = total.shift_right(plan.horner_format.fraction - plan.gain_format.fraction)
        saturated = delay(m, saturate(rounded, plan.gain_format.bits), name=f"saturated_{half}")
        shift = plan.gain_format.fraction - plan.slope_format.fraction
        gain = delay(m, saturated, name=f"gain_{half}")
        raised = delay(m, saturated + (1 << shift - 1), name=f"raised_{half}")  # which rounds the slope
        below = Signal.like(gain, name=f"below_{half}")
        with m.If(last):
            m.d.sync += below.eq(gain)
        lowest = delay(m, address[at.saturated] == 0, name="lowest")
        rise = delay(m, Mux(lowest, 0, (raised - below).shift_right(shift)), name=f"rise_{half}")
        coarse = gain[plan.margin_bits : -1]
        at_limit = delay(m, Mux(gain[-1], ~coarse.any(), coarse.all()), name=f"at_limit_{half}")
        slope = delay(m, Mux(at_limit, 0, saturate(rise, plan.slope_format.bits)), name=f"slope_{half}")
        m.d.comb += [
            self.entry.gain[half].eq(delay(m, gain, at.entry - at.gain, name=f"entry_{half}")),
            self.entry.slope[half].eq(slope),
        ]
        return delay(m, at_limit | overflows(rise, plan.slope_format.bits), name=f"clamped_{half}")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        at, (step, entry_address) = self._at, self._sequence(m)
        address, run = (
            DelayLine(m, entry_address, name="address"),
            DelayLine(m, self.run, reset=True, name="run"),
        )
        flags = {name: DelayLine(m, step[name], name=name) for name in ("present", "first", "last")}
        last = flags["last"]
        clamps = [
            self._narrow(m, half, self._horner(m, half, flags, address), address, last[at.gain - at.step])
            for half in _HALVES
        ]
        m.d.comb += [
            self.valid.eq(delay(m, run[at.rise] & last[at.rise - at.step], reset=True, name="entry_valid")),
            self.entry.address.eq(address[at.entry]),
        ]
        # A table of one step is a constant, which is exact at any value.
        varies = ~flags["first"][at.entry - at.step]
        clamped = delay(m, self.valid & varies & Cat(clamps).any(), name="any_clamped")
        clamped_at = address[at.entry + 1]
        with m.If(self.run & ~run[1]):
            m.d.sync += self.in_range.eq(ENTRIES)
        with m.Elif(clamped & (clamped_at - self.in_range)[-1]):
            m.d.sync += self.in_range.eq(clamped_at)
        return m
