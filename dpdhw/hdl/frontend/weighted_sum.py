"""A filter's sum of samples times constant taps."""

from collections.abc import Callable, Sequence

from amaranth.hdl import Const, Module, Mux, Signal, Value, signed

from dpdhw.hdl.frontend.arithmetic import PREADDED_CYCLES, Factors, Term, product, sum_age, timed_sum
from dpdhw.hdl.lib.arithmetic import delay, delay_to_adder
from dpdhw.spec.frontend.sums import SumPlan, Tap, signed_digits, weight_bits
from dpdhw.spec.hardware import Family

Samples = Callable[[Tap], list[Value]]


def _select(values: Sequence[Value], turn: Value) -> Value:
    if len(values) == 1:
        return values[0]
    half = len(values) // 2
    return Mux(turn[-1], _select(values[half:], turn[:-1]), _select(values[:half], turn[:-1]))


def _accumulated(m: Module, value: Value, first: Value, growth: int) -> Value:
    total = Signal(signed(len(value) + growth), reset_less=True, name="accumulated")
    m.d.sync += total.eq(Mux(first, 0, total) + value)
    return total


class WeightedSum:
    """The sum is rounded half up to a whole number, and is there `cycles` after the first of its turns."""

    def __init__(self, plan: SumPlan) -> None:
        self._plan, self.turns = plan, plan.turns
        self._product_age = PREADDED_CYCLES + (plan.turns > 1)
        digits = sum(len(signed_digits(tap.weight)) for tap in plan.shifted)
        self._sum_age = sum_age([1] * (digits + 1) + [self._product_age] * len(plan.multiplied))
        self.cycles = self._sum_age + plan.turns * (plan.turns > 1)

    def _factors(self, m: Module, taps: list[Tap], samples: Samples, turn: Value) -> Factors:
        shape, rows = signed(weight_bits(taps)), []
        for tap in taps:
            first, *second = samples(tap)
            rows.append((first, Const(tap.weight, shape), second[0] if second else Const(0, first.shape())))
        if self.turns == 1:
            return Factors(*rows[0])
        rows += [(rows[-1][0], Const(0, shape), rows[-1][2])] * (self.turns - len(rows))
        return Factors(*(delay(m, _select(column, turn), name="turn") for column in zip(*rows, strict=True)))

    def build(self, m: Module, name: str, samples: Samples, turn: Value, family: Family) -> Value:
        """`turn` counts the cycles for which the samples have stood, and is 0 while there are none."""
        # Terms that stand for all turns are added in each, so the products are scaled up to match.
        plan, scale = self._plan, self.turns.bit_length() - 1
        terms = [Term(Const(1 << plan.fraction - 1), 1)]
        for tap in plan.shifted:
            pair, *others = samples(tap)
            for other in others:
                pair = pair + other if tap.sign > 0 else pair - other
            pair = delay(m, pair, name=f"{name}_pair")
            terms += [Term(pair.shift_left(n), 1, negated) for n, negated in signed_digits(tap.weight)]
        for n, taps in enumerate(plan.multiplied):
            result = product(m, f"{name}_tap{n}", self._factors(m, taps, samples, turn), family, taps[0].sign)
            terms.append(Term(result.shift_left(scale), self._product_age))
        total = timed_sum(m, terms, f"{name}_sum")
        if self.turns > 1:
            first = delay_to_adder(m, turn == 0, self._sum_age, f"{name}_first_turn")
            total = _accumulated(m, total, first, scale)
        return total.shift_right(plan.fraction + scale)
