"""The two parts that Lemma 1 counts, a complex multiplier and a two-input adder, and their operands."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay, saturate
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.multiplier import Multiplier, multiplier_latency
from dpdhw.hdl.lib.ports import complex_layout
from dpdhw.spec.hardware import Family
from dpdhw.spec.tiling import complex_product_operands

# (a + jb)(c + jd) = [d (a - b) + a (c - d)] + j [d (a - b) + b (c + d)]. The sums in brackets are made
# once for each term and once for each written coefficient, so no multiplier needs a pre-adder.


def term_operand_layout(bits: int) -> data.StructLayout:
    return data.StructLayout({"difference": signed(bits + 1), "re": signed(bits), "im": signed(bits)})


def coefficient_operand_layout(bits: int) -> data.StructLayout:
    return data.StructLayout({"im": signed(bits), "difference": signed(bits + 1), "sum": signed(bits + 1)})


def operand_fields(layout: data.StructLayout, re: Any, im: Any) -> dict[str, Any]:
    """The fields of either operand layout, from signals or from integers."""
    fields = {"re": re, "im": im, "difference": re - im, "sum": re + im}
    return {name: fields[name] for name in layout.members}


def operand(m: Module, layout: data.StructLayout, re: Value, im: Value, name: str) -> Value:
    """The bits of either operand layout, in the same cycle."""
    fields = Signal(layout, name=name)
    m.d.comb += fields.eq(Cat(operand_fields(layout, re, im).values()))
    return fields.as_value()


def conjugate(m: Module, sample: Any) -> Any:
    """One cycle later, and saturated."""
    result = Signal(sample.shape(), reset_less=True, name="conjugate")
    m.d.sync += [result.re.eq(sample.re), result.im.eq(saturate(-sample.im, len(sample.im)))]
    return result


def complex_multiplier_latency(term_bits: int, coefficient_bits: int, family: Family) -> int:
    shared, own, _ = complex_product_operands(term_bits, coefficient_bits)
    return max(multiplier_latency(*shared, family), multiplier_latency(*own, family, into_adder=True)) + 1


class ComplexMultiplier(wiring.Component):
    """The exact product from three real multipliers.

    term, coefficient: the operands with their sums, both read in one cycle.
    o: their product times 2**`alignment`, after `complex_multiplier_latency` cycles.
    """

    term: data.View
    coefficient: data.View
    o: data.View

    def __init__(self, term_bits: int, coefficient_bits: int, alignment: int, family: Family) -> None:
        self.bits, self.alignment, self.family = (term_bits, coefficient_bits), alignment, family
        self.module_name = f"complex_multiplier_{term_bits}x{coefficient_bits}_shift{alignment}"
        super().__init__(
            {
                "term": In(term_operand_layout(term_bits)),
                "coefficient": In(coefficient_operand_layout(coefficient_bits)),
                "o": Out(complex_layout(term_bits + coefficient_bits + 1 + alignment)),
            }
        )

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        adder_cycle = complex_multiplier_latency(*self.bits, self.family) - 1

        def multiply(name: str, a: Signal, b: Signal, *, into_adder: bool) -> Signal:
            m.submodules[name] = multiplier = Multiplier(len(a), len(b), self.family, into_adder=into_adder)
            slack = adder_cycle - multiplier.latency
            before = slack if into_adder else 0
            m.d.comb += multiplier.a.eq(delay(m, a, before, name=f"{name}_a"))
            m.d.comb += multiplier.b.eq(delay(m, b, before, name=f"{name}_b"))
            return delay(m, multiplier.product, slack - before, name=f"{name}_late")

        term, coefficient = self.term, self.coefficient
        shared = multiply("shared", term.difference, coefficient.im, into_adder=False)
        for half, factor in (("re", coefficient.difference), ("im", coefficient.sum)):
            own = multiply(f"only_{half}", term[half], factor, into_adder=True)
            total = Signal(signed(sum(self.bits) + 1), reset_less=True, name=half)
            m.d.sync += total.eq(own + shared)
            m.d.comb += self.o[half].eq(total.shift_left(self.alignment))
        return m


class TimesOne(wiring.Component):
    """Stands for the `ComplexMultiplier` of the term "dc".

    coefficient: with its sums.
    o: the coefficient in the product's format, `latency` cycles later.
    """

    latency = 1
    module_name = "times_one"
    coefficient: data.View
    o: data.View

    def __init__(self, term_bits: int, coefficient_bits: int, alignment: int) -> None:
        self.shift = term_bits - 1 + alignment
        product = complex_layout(term_bits + coefficient_bits + 1 + alignment)
        super().__init__({"coefficient": In(coefficient_operand_layout(coefficient_bits)), "o": Out(product)})

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        im = self.coefficient.im
        for half, value in (("re", (self.coefficient.sum - im)[: len(im)].as_signed()), ("im", im)):
            m.d.comb += self.o[half].eq(delay(m, value, name=half).shift_left(self.shift))
        return m


class ComplexAdder(wiring.Component):
    """`bits` must hold every sum.

    a, b: the addends; `a` comes `wait` cycles before `b`.
    o: their sum, one cycle after `b`.
    """

    a: data.View
    b: data.View
    o: data.View

    def __init__(self, a_bits: int, b_bits: int, bits: int, wait: int) -> None:
        self.wait = wait
        self.module_name = f"complex_adder_{a_bits}_{b_bits}_to{bits}_wait{wait}"
        super().__init__(
            {"a": In(complex_layout(a_bits)), "b": In(complex_layout(b_bits)), "o": Out(complex_layout(bits))}
        )

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        a = delay(m, self.a, self.wait, name="early")
        total = Signal(self.o.shape(), reset_less=True)
        m.d.sync += [total[half].eq(a[half] + self.b[half]) for half in ("re", "im")]
        m.d.comb += self.o.eq(total)
        return m
