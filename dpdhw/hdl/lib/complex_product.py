"""A complex multiplier for operands that change in every cycle."""

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.multiplier import Multiplier, multiplier_latency
from dpdhw.hdl.lib.ports import complex_layout
from dpdhw.spec.hardware import Family


def complex_product_latency(a_bits: int, b_bits: int, family: Family) -> int:
    return multiplier_latency(a_bits, b_bits, family) + 1


class ComplexProduct(wiring.Component):
    """Four real products, which keep every operand within a DSP block's port.

    a, b: the operands, in any cycle.
    conjugate: with them; the conjugate of b is taken.
    product: exact, `latency` cycles later: `complex_product_latency`, or more if asked for.
    """

    a: data.View
    b: data.View
    conjugate: Signal
    product: data.View

    def __init__(self, a_bits: int, b_bits: int, family: Family, *, latency: int = 0) -> None:
        self._family, self.latency = family, max(latency, complex_product_latency(a_bits, b_bits, family))
        super().__init__(
            {
                "a": In(complex_layout(a_bits)),
                "b": In(complex_layout(b_bits)),
                "conjugate": In(1),
                "product": Out(complex_layout(a_bits + b_bits + 1)),
            }
        )

    def _real(self, m: Module, a_part: str, b_part: str) -> Value:
        a, b = self.a[a_part], self.b[b_part]
        m.submodules[f"{a_part}_{b_part}"] = multiplier = Multiplier(len(a), len(b), self._family)
        m.d.comb += [multiplier.a.eq(a), multiplier.b.eq(b)]
        return delay(m, multiplier.product, self.latency - 1 - multiplier.latency, name="waiting")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        conjugate = delay(m, self.conjugate, self.latency - 2, name="conjugate")
        for part, first, second, subtracts in (
            ("re", self._real(m, "re", "re"), self._real(m, "im", "im"), ~conjugate),
            ("im", self._real(m, "im", "re"), self._real(m, "re", "im"), conjugate),
        ):
            minus = delay(m, subtracts, name=f"{part}_minus")
            # One carry chain adds or subtracts: the extra low bit carries the one of the two's complement.
            flipped = second.as_unsigned() ^ minus.replicate(len(second))
            total = Cat(1, first).as_signed() + Cat(minus, flipped).as_signed()
            held = Signal(self.product[part].shape(), reset_less=True, name=part)
            m.d.sync += held.eq(total[1:])
            m.d.comb += self.product[part].eq(held)
        return m
