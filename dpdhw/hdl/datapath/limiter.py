"""A limit on a sample's magnitude that needs no multiplier."""

from amaranth.hdl import Cat, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import DelayLine, delay, delay_to_adder, sum_tree
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.ports import complex_layout
from dpdhw.spec.registers.output import LIMIT_DIAGONAL, LIMIT_FRACTION, LIMIT_SIDE

# The cycle in which each value is ready.
_SIZE, _BEYOND, _CLAMPED, _TOTAL, _MARGIN, _PULLED, LATENCY = range(1, 8)


def octagon(m: Module, limit: Value) -> tuple[Value, Value]:
    """The bounds of `Limiter` for a largest magnitude, some cycles later."""

    def times(factor: int, name: str) -> Value:
        shifted = [limit.shift_left(bit) for bit in range(factor.bit_length()) if factor >> bit & 1]
        return sum_tree(m, shifted, name)[LIMIT_FRACTION:]

    return times(LIMIT_SIDE, "side"), times(LIMIT_DIAGONAL, "diagonal")


class Limiter(wiring.Component):
    """Clamps |I| and |Q| to `side`, then shortens both alike until their sum is within `diagonal`.

    i, enable: a sample in every cycle, and whether to limit it.
    side, diagonal: the bounds, from `octagon`.
    o, limited: the sample LATENCY cycles later, and whether it was changed.
    """

    def __init__(self, bits: int) -> None:
        self.bits, self.module_name = bits, f"limiter_{bits}"
        sample = complex_layout(bits)
        super().__init__(
            {
                "i": In(sample),
                "enable": In(1),
                "side": In(bits + 1),
                "diagonal": In(bits + 1),
                "o": Out(sample),
                "limited": Out(1),
            }
        )

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = self.bits

        def negated(value: Value, negative: Value, name: str) -> Value:
            return delay(m, ((value.as_unsigned() ^ negative.replicate(bits)) + negative)[:bits], name=name)

        signs = Cat(self.i.re[-1], self.i.im[-1])
        sizes = [negated(part, part[-1], "size") for part in (self.i.re, self.i.im)]
        enable = DelayLine(m, self.enable, name="enable")
        # A difference's sign is one carry chain, to which Yosys adds a test for equality if given `>`.
        beyond = [delay(m, enable[_SIZE] & (self.side - size)[-1], name="beyond") for size in sizes]
        clamped = [
            delay(m, Mux(over, self.side[:bits], delay(m, size, name="size")), name="clamped")
            for over, size in zip(beyond, sizes, strict=True)
        ]
        total = delay(m, clamped[0] + clamped[1], name="total")
        # Minus half the excess, rounded down; negative only outside the octagon.
        margin = delay(m, (self.diagonal - total).shift_right(1), name="margin")
        outside = margin[-1] & delay_to_adder(m, enable[_SIZE], _MARGIN - _SIZE, "late_enable")
        parts = [delay(m, part, _MARGIN - _CLAMPED, name="waiting") for part in clamped]
        parts = [delay(m, (part + Mux(outside, margin[:bits], 0))[:bits], name="pulled") for part in parts]
        signs = delay_to_adder(m, signs, _PULLED, "signs")
        changed = delay(m, beyond[0] | beyond[1], _MARGIN - _BEYOND, name="changed") | outside
        m.d.comb += [
            self.o.eq(Cat(negated(part, sign, "signed") for part, sign in zip(parts, signs, strict=True))),
            self.limited.eq(delay(m, changed, LATENCY - _MARGIN, name="limited")),
        ]
        return m
