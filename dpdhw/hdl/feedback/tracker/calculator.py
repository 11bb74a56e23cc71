"""One complex multiplier with an accumulator and a scratch RAM, played by the script's lines."""

from typing import Any

from amaranth.hdl import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.tracker.script import Script
from dpdhw.hdl.feedback.tracker.sums import Factor, Sink
from dpdhw.hdl.lib.arithmetic import delay, saturate
from dpdhw.hdl.lib.complex_product import ComplexProduct
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.hdl.lib.ram import Ram, Rom
from dpdhw.spec.tracking import LEVEL_BITS, PHASE_BITS

_GROWTH_BITS = 3  # of the largest sum beyond one real product


def _plus_or_minus(a: Value, b: Value, minus: Value, bits: int) -> Value:
    """By one adder, whose carry comes in through a bit below the others.

    `a` leaves its top bit out of it: Yosys feeds the carry chain with the narrower operand, and so needs no
    row of LUTs for `b`'s inversion.
    """
    wide_a, wide_b = (Cat(each, each[-1].replicate(bits))[:bits] for each in (a, b))
    total = Cat(minus, wide_a[:-1]) + Cat(minus, wide_b ^ minus.replicate(bits))
    return Cat(total[1:bits], total[bits] ^ wide_a[-1]).as_signed()


class Calculator(wiring.Component):
    """Stages are those of `timetable.Stages`.

    line: the ROM's present line.
    conditions, sink_conditions: whether each of the script's holds.
    amplifier, phase: the PA, and its delay's fraction; they stand for the whole turn.
    operand: the first factor that `line.source` names, at stage `fetched`.
    result: each sum, at stage `result`; `sink` then has the bit of the Sink that takes it, if any.
    negative: the script's flags, from a cycle after their sums.
    level: that of the last sum for Sink.LEVEL, from two cycles after it.
    """

    def __init__(self, script: Script) -> None:
        self._script, self._plan = script, script.plan
        self._word = complex_layout(self._plan.word.bits)
        super().__init__(
            {
                "line": In(script.layout),
                "conditions": In(len(script.conditions)),
                "sink_conditions": In(len(script.sink_conditions)),
                "amplifier": In(index_bits(self._plan.config.structure.total_amplifiers)),
                "phase": In(PHASE_BITS),
                "operand": In(self._word),
                "result": Out(self._word),
                "sink": Out(len(Sink)),
                "negative": Out(len(script.flags)),
                "level": Out(LEVEL_BITS),
            }
        )

    def _place(self, m: Module, address: Any) -> Value:
        """The shared page lies behind the PAs'."""
        page = Mux(address.own, self.amplifier, self._plan.config.structure.total_amplifiers)
        return delay(m, Cat(address.index | Mux(address.by_level, self.level, 0), page), name="place")

    def _scale(self, m: Module) -> Signal:
        """Turns powers into levels: two to the octave."""
        top = self.result.re[:-1][-(1 << LEVEL_BITS - 1) - 1 :]
        found = Signal(LEVEL_BITS, reset_less=True)
        m.d.sync += found.eq(top[0])
        for octave in range(len(top) - 1):
            with m.If(top[octave + 1]):
                m.d.sync += found.eq(2 * octave + top[octave])
        scale = Signal(signed(self._plan.word.bits), reset_less=True)
        with m.If(delay(m, self.sink[Sink.SCALE], name="scales")):
            m.d.sync += scale.eq(Array(self._plan.scales)[found])
        with m.If(delay(m, self.sink[Sink.LEVEL], name="levels")):
            m.d.sync += self.level.eq(found)
        return scale

    def _factors(self, m: Module, scratch: Ram) -> list[Any]:
        line, plan, bits = self.line, self._plan, self._plan.word.bits
        tap_bits = index_bits(plan.snapshots.interpolator_taps)
        padded = [[*taps, *[0] * ((1 << tap_bits) - len(taps))] for taps in plan.taps.tolist()]
        words = [tap % (1 << bits) for taps in padded for tap in taps]
        tap = Rom(m, "taps", signed(bits), words).read(Cat(line.second_address.index[:tap_bits], self.phase))
        constant = Array(Const(plan.constant(each), signed(bits)) for each in self._script.constants)[
            line.constant
        ]
        reals = {Factor.CONSTANT: constant, Factor.TAP: tap, Factor.SCALE: self._scale(m)}
        real = delay(m, Value.cast(Array([*reals.values(), reals[Factor.SCALE]])[line.factor]), name="real")
        first = delay(m, self.operand, name="operand").as_value()
        second = Mux(delay(m, line.factor == Factor.FIRST, name="squares"), first, real.as_unsigned())
        counts = delay(m, Cat(0, self.conditions).bit_select(line.condition, 1), name="counts")
        return [
            self._word(Mux(counts, Mux(stored, scratch.read(self._place(m, address)), other), 0))
            for stored, address, other in (
                (line.first_stored, line.first_address, first),
                (line.second_stored, line.second_address, second),
            )
        ]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line, script, config = self.line, self._script, self._plan.config
        bits, pages = self._plan.word.bits, config.structure.total_amplifiers + 1
        scratch = Ram(m, "scratch", 2 * bits, pages << script.index_bits)
        a, b = self._factors(m, scratch)
        m.submodules.multiplier = multiplier = ComplexProduct(bits, bits, config.hardware.target)
        m.d.comb += [multiplier.a.eq(a), multiplier.b.eq(b), multiplier.conjugate.eq(line.conjugate)]
        pairs = multiplier.product.re, multiplier.product.im
        total_bits = 2 * bits + _GROWTH_BITS
        half = Value.cast(Array(Const(1 << shift - 1, total_bits) for shift in script.shifts)[line.rounding])
        parts = []
        for pair, kept in zip(pairs, line.parts, strict=True):
            # The next sum's rounding is loaded beside the last one's result, by the flip-flops' own resets.
            running = Signal(signed(total_bits), reset_less=True)
            added = _plus_or_minus(running, pair, line.negate, total_bits)
            m.d.sync += running.eq(Mux(line.opens, half, added))
            total = delay(m, added, name="total")
            shifted = Value.cast(Array(total.shift_right(shift) for shift in script.shifts)[line.shift])
            parts.append(
                delay(m, Mux(kept, saturate(delay(m, shifted, name="shifted"), bits), 0), name="part")
            )
        m.d.comb += self.result.eq(Cat(parts))

        allowed = self.sink_conditions.bit_select(line.sink_condition, 1)
        stores = delay(m, line.stores & allowed, reset=True, name="stores")
        scratch.write(stores, self._place(m, line.address), self.result)
        m.d.sync += self.sink.eq(Cat((line.sink == sink) & allowed for sink in Sink))
        for number, flag in enumerate(self.negative, 1):
            with m.If(delay(m, line.flag == number, name="sets")):
                m.d.sync += flag.eq(self.result.re[-1])
        return m
