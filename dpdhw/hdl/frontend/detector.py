"""Finds by how much the signal exceeds a level, between its samples too."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.frontend.arithmetic import (
    PRODUCT_CYCLES,
    Factors,
    positive,
    product,
    shared_products,
    sharing_cycles,
)
from dpdhw.hdl.frontend.beats import Window, beats
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, shift_round
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.ports import complex_layout
from dpdhw.hdl.lib.ram import READ_CYCLES, Rom
from dpdhw.spec.frontend.stages import (
    CUT_BITS,
    DETECTOR_BITS,
    EXPONENTS,
    LEVEL_SHIFT,
    MANTISSA_BITS,
    POWER_SHIFT,
    RATIO_SHIFT,
    Rate,
    StagePlan,
    inverse_roots,
)
from dpdhw.spec.hardware import Family

# A midpoint can be 1.32 times as large as any sample.
CANDIDATE = data.StructLayout({"value": complex_layout(DETECTOR_BITS + 1), "on_midpoint": 1})
_POWER_BITS = MANTISSA_BITS + 2 * (EXPONENTS - 1)
_MIDPOINT_CYCLES = 3
_CUT_CYCLES = 2 + READ_CYCLES + PRODUCT_CYCLES + 1
_PARTS = ("re", "im")


def detector_level(level: Value, plan: StagePlan) -> Value:
    """From sample steps to the detector's."""
    return shift_round(level, plan.sample_bits + 1 - DETECTOR_BITS, "floor")


def _midpoint(m: Module, four: list[Value]) -> Value:
    """The taps are [-5, 37, 37, -5] / 64."""
    inner, outer = delay(m, four[1] + four[2], name="inner"), delay(m, four[0] + four[3], name="outer")
    bend, inner = delay(m, inner - outer, name="bend"), delay(m, inner, name="inner")
    total = inner.shift_left(5) + bend.shift_left(2) + bend
    return delay(m, total[6 : 7 + DETECTOR_BITS].as_signed(), name="midpoint")


class Detector(wiring.Component):
    """Looks at the larger of each sample and the midpoint behind it, DETECTOR_DELAY samples late.

    i: beats of DETECTOR_BITS, which `level` shares its steps with.
    candidates: for each lane, that point, `candidate_cycles` after the beat.
    cuts: the share by which it is too large, `cycles` after the beat; 0 in `bypass`.
    """

    i: Any
    level: Signal
    bypass: Signal
    candidates: Any
    cuts: Any

    def __init__(self, rate: Rate, family: Family) -> None:
        self._rate, self._family = rate, family
        self.module_name = f"detector_{rate.lanes}_in_{rate.period}"
        self._power_age = _MIDPOINT_CYCLES + PRODUCT_CYCLES + sharing_cycles(4, rate.period) + 1
        self.candidate_cycles = self._power_age + 2
        self.cycles = self.candidate_cycles + 1 + _CUT_CYCLES
        super().__init__(
            {
                "i": In(beats(DETECTOR_BITS, rate.lanes)),
                "level": In(DETECTOR_BITS),
                "bypass": In(1),
                "candidates": Out(data.ArrayLayout(CANDIDATE, rate.lanes)),
                "cuts": Out(data.ArrayLayout(CUT_BITS, rate.lanes)),
            }
        )

    def take(self, m: Module, stream: Any) -> None:
        """Connects `i` to the top bits of a stream of wider words."""
        m.d.comb += self.i.valid.eq(stream.valid)
        for narrow, wide in zip(self.i.payload, stream.payload, strict=True):
            m.d.comb += [narrow[part].eq(wide[part][-DETECTOR_BITS:]) for part in _PARTS]

    def _powers(self, m: Module, lane: int, points: list[Value], valid: DelayLine) -> list[Value]:
        """Of two points, given as I, Q, I, Q."""
        factors = [Factors(word, word) for word in points]
        turn = valid[_MIDPOINT_CYCLES]
        squares = shared_products(m, f"square{lane}_", factors, turn, self._rate.period, self._family)
        kept = [square[POWER_SHIFT : POWER_SHIFT + _POWER_BITS - 1] for square in squares]
        return [delay(m, kept[n] + kept[n + 1], name="power") for n in (0, 2)]

    def _cut(self, m: Module, lane: int, top: Value) -> Value:
        """1 - level / sqrt(top), from a table of mantissas."""
        exponent: Any = 0
        for step in range(1, EXPONENTS):
            exponent = Mux(top[MANTISSA_BITS + 2 * step - 2 :][:2].any(), step, exponent)
        exponent, top = delay(m, exponent, name="exponent"), delay(m, top, name="top")
        mantissa = delay(m, (top >> Cat(0, exponent))[1:MANTISSA_BITS], name="mantissa")
        root = Rom(m, f"roots{lane}", CUT_BITS, inverse_roots().tolist()).read(mantissa)
        level = delay(m, self.level.shift_left(LEVEL_SHIFT) >> exponent, name="scaled_level")
        level = delay(
            m, Mux(level[DETECTOR_BITS:].any(), -1, level)[:DETECTOR_BITS], READ_CYCLES, name="level"
        )
        ratio = product(m, f"ratio{lane}", Factors(positive(level), positive(root)), self._family)[
            RATIO_SHIFT:-2
        ]
        bypass = delay(m, self.bypass, name="bypassed")
        return delay(m, Mux(ratio[CUT_BITS:].any() | bypass, 0, ~ratio[:CUT_BITS]), name="cut")

    @own_module
    def elaborate(self, platform: object) -> Module:
        m, lanes = Module(), range(self._rate.lanes)
        valid = DelayLine(m, self.i.valid, reset=True, name="valid")
        samples = Window(m, list(self.i.payload), valid, 0, "sample")
        midpoints, powers = [], []
        for lane in lanes:
            midpoint = [_midpoint(m, [samples.at(lane, age)[part] for age in range(4)]) for part in _PARTS]
            following = delay(m, samples.at(lane, 1), _MIDPOINT_CYCLES, name="following")
            words = [Cat(following[part], following[part][-1]).as_signed() for part in _PARTS]
            midpoints.append(Cat(midpoint))
            powers.append(self._powers(m, lane, [*midpoint, *words], valid))
        between = Window(m, [pair[0] for pair in powers], valid, self._power_age, "between")
        on = Window(m, [pair[1] for pair in powers], valid, self._power_age, "on")

        for lane in lanes:
            before, here, middle, after = between.at(lane, 1), on.at(lane, 1), between.at(lane), on.at(lane)
            on_midpoint = delay(m, middle > here, name="on_midpoint")

            def chosen(first: Value, second: Value, name: str, choice: Value = on_midpoint) -> Value:
                return delay(m, Mux(choice, *(delay(m, x, name=name) for x in (first, second))), name=name)

            power, slope = chosen(middle, here, "power"), chosen(after - here, middle - before, "slope")
            top = power + (slope[3:-1] ^ slope[-1].replicate(len(slope) - 4))
            m.d.comb += self.cuts[lane].eq(self._cut(m, lane, delay(m, top[:_POWER_BITS], name="top")))

            sample = Cat(Cat(word, word[-1]) for word in (samples.at(lane, 2)[part] for part in _PARTS))
            midpoint = delay(m, midpoints[lane], self._power_age - _MIDPOINT_CYCLES, name="midpoint")
            value = chosen(midpoint, delay(m, sample, self._power_age, name="sample"), "value")
            m.d.comb += self.candidates[lane].eq(Cat(value, delay(m, on_midpoint, name="chosen")))
        return m
