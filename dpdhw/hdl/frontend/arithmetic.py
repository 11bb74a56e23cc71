"""Products that use all of a DSP block's registers, and sums of terms that arrive at different times."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import DelayLine, delay
from dpdhw.hdl.lib.hierarchy import own_module, replica
from dpdhw.spec.hardware import Family

PRODUCT_CYCLES, PREADDED_CYCLES = 3, 4


class Factors(NamedTuple):
    """Signed values: `a` * `b`, or (`a` + `d`) * `b`."""

    a: Value
    b: Value
    d: Value | None = None


class Product(wiring.Component):
    """`a` * `b` after PRODUCT_CYCLES. With a `sign`, (`a` + sign * `d`) * `b` after PREADDED_CYCLES."""

    a: Signal
    b: Signal
    d: Signal
    o: Signal

    def __init__(self, a_bits: int, b_bits: int, family: Family, sign: int = 0) -> None:
        self._family, self._sign = family, sign
        self.module_name = f"{('product', 'sum_product', 'difference_product')[sign]}_{a_bits}x{b_bits}"
        a, b, o = (
            range(-1 << bits - 1, 1 << bits - 1) for bits in (a_bits, b_bits, a_bits + b_bits + abs(sign))
        )
        super().__init__({"a": In(a), "b": In(b), **({"d": In(a)} if sign else {}), "o": Out(o)})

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
            a, b = replica(m, a, "a_held"), replica(m, b, "b_held")
        else:
            a, b = delay(m, a, name="a_held"), delay(m, b, name="b_held")
        m.d.comb += self.o.eq(delay(m, a * b, 2, name="dsp"))
        return m


def product(m: Module, name: str, factors: Factors, family: Family, sign: int = 1) -> Value:
    a, b, d = factors
    m.submodules[name] = unit = Product(len(a), len(b), family, 0 if d is None else sign)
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
        results += [line[share - 1 - turn] for turn in range(share)]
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
    waiting = list(terms)
    while len(waiting) > 1:
        age = min(term.age for term in waiting)
        due = sorted((term for term in waiting if term.age == age), key=lambda term: len(term.value))
        waiting = [term for term in waiting if term.age > age]
        for n in range(0, len(due), 2):
            first, *other = sorted(due[n : n + 2], key=lambda term: term.negated)
            total = first.value
            for second in other:
                total = total + second.value if second.negated == first.negated else total - second.value
            waiting.append(Term(delay(m, total, name=name), age + 1, first.negated))
    assert not waiting[0].negated
    return waiting[0].value
