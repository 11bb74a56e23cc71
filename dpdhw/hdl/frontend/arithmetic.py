"""Products that use all of a DSP block's registers, and sums of terms that arrive at different times."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import DelayLine, delay, delay_to_adder
from dpdhw.hdl.lib.hierarchy import own_module, replica
from dpdhw.spec.hardware import Family

PRODUCT_CYCLES, PREADDED_CYCLES = 3, 4
_SHIFT_REGISTER = 3  # so many registers in a row become one, which is too slow to feed an adder


class Factors(NamedTuple):
    """Signed values: `a` * `b`, or (`a` + `d`) * `b`."""

    a: Value
    b: Value
    d: Value | None = None


class Weight(wiring.Component):
    """A constant that synthesis cannot see, so that a DSP block keeps its input register for it too."""

    keep_hierarchy = True
    o: Signal

    def __init__(self, value: int, bits: int) -> None:
        self._value = value
        self.module_name = f"weight_{bits}_{value % (1 << bits):x}"
        super().__init__({"o": Out(signed(bits))})

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.o.eq(self._value)
        return m


class Product(wiring.Component):
    """`a` * `b` after PRODUCT_CYCLES. With a `sign`, (`a` + sign * `d`) * `b` after PREADDED_CYCLES.

    Say if `b` is `constant`.
    """

    a: Signal
    b: Signal
    d: Signal
    o: Signal

    def __init__(
        self, a_bits: int, b_bits: int, family: Family, sign: int = 0, constant: bool = False
    ) -> None:
        self._family, self._sign, self._constant = family, sign, constant
        kind = "constant_" * constant + ("product", "sum_product", "difference_product")[sign]
        self.module_name = f"{kind}_{a_bits}x{b_bits}"
        ports = {name: In(signed(a_bits)) for name in ("a", "d")[: 1 + abs(sign)]}
        super().__init__({**ports, "b": In(signed(b_bits)), "o": Out(signed(a_bits + b_bits + abs(sign)))})

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        a: Value = self.a
        b: Value = self.b
        if self._sign:
            a, b, d = (delay(m, value, name="operand") for value in (a, b, self.d))
            a = a + d if self._sign > 0 else a - d
        # Xilinx blocks absorb these registers. On ECP5 they stay in the fabric, and must lie beside it.
        if self._family == "ecp5":
            a, b = replica(m, a, "a_held"), self.b if self._constant else replica(m, b, "b_held")
        else:
            a, b = delay(m, a, name="a_held"), delay(m, b, name="b_held")
        m.d.comb += self.o.eq(delay(m, a * b, 2, name="dsp"))
        return m


def product(m: Module, name: str, factors: Factors, family: Family, sign: int = 1) -> Value:
    a, b, d = factors
    m.submodules[name] = unit = Product(
        len(a), len(b), family, 0 if d is None else sign, isinstance(b, Const)
    )
    if isinstance(b, Const) and family != "ecp5":
        m.submodules[f"{name}_weight"] = weight = Weight(b.value, len(b))
        b = weight.o
    m.d.comb += [unit.a.eq(a), unit.b.eq(b), *([] if d is None else [unit.d.eq(d)])]
    return unit.o


def sharing_cycles(count: int, period: int) -> int:
    """What `shared_products` takes beyond a product's own cycles."""
    return min(count, period) * (min(count, period) > 1)


def in_turn(m: Module, values: Sequence[Value], valid: Value, name: str) -> Value:
    """One of the values in each cycle after `valid`."""
    held = delay(m, values[-1], name=name)
    for value in reversed(values[:-1]):
        held = delay(m, Mux(valid, value, held), name=name)
    return held


def shared_products(
    m: Module, name: str, factors: Sequence[Factors], valid: Value, period: int, family: Family, sign: int = 1
) -> list[Value]:
    """The products of factors of one shape, on as few multipliers as `period` cycles allow."""
    share = min(len(factors), period)
    if share == 1:
        return [product(m, f"{name}{n}", each, family, sign) for n, each in enumerate(factors)]
    results = []
    for n in range(0, len(factors), share):
        columns = [column for column in zip(*factors[n : n + share], strict=True) if column[0] is not None]
        turns = Factors(*(in_turn(m, column, valid, f"{name}_turn") for column in columns))
        line = DelayLine(m, product(m, f"{name}{n // share}", turns, family, sign), name=f"{name}_result")
        waited = [line[cycles] for cycles in range(min(share, _SHIFT_REGISTER))]
        waited += [
            delay_to_adder(m, line[cycles - 1], 1, f"{name}{n}_wait{cycles}")
            for cycles in range(len(waited), share)
        ]
        results += reversed(waited)
    return results


def positive(value: Value) -> Value:
    """An unsigned value as a factor."""
    return Cat(value, 0).as_signed()


class Term(NamedTuple):
    value: Value
    age: int
    negated: bool = False


def sum_age(ages: Sequence[int]) -> int:
    """When `timed_sum` has the sum of terms of these ages."""
    return max(max(ages), (sum(1 << age for age in ages) - 1).bit_length())


def timed_sum(m: Module, terms: Sequence[Term], name: str) -> Value:
    """The exact sum, by registered two-input adders. One term at least must not be negated."""
    waiting, last = list(terms), max(term.age for term in terms)
    while len(waiting) > 1:
        age = min(term.age for term in waiting)
        due = sorted((term for term in waiting if term.age == age), key=lambda term: len(term.value))
        waiting = [term for term in waiting if term.age > age]
        for n in range(0, len(due), 2):
            first, *other = sorted(due[n : n + 2], key=lambda term: term.negated)
            total = first.value
            for second in other:
                total = total + second.value if second.negated == first.negated else total - second.value
            # A reset keeps the end of a wait out of a shift-register LUT, which is too slow to feed an adder.
            # The low bits of a shifted term wait too, beside the adders.
            ends_wait = 2 <= age < last if other else any(term.age == age + 1 for term in waiting)
            waiting.append(Term(delay(m, total, reset=ends_wait, name=name), age + 1, first.negated))
    assert not waiting[0].negated
    return waiting[0].value
