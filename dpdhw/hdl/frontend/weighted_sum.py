"""A filter's sum of samples times constant taps."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from amaranth.hdl import Const, Module, Mux, Shape, Signal, Value, signed

from dpdhw.hdl.frontend.arithmetic import PREADDED_CYCLES, Factors, Term, product, sum_age, timed_sum
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.spec.hardware import Family


class Tap(NamedTuple):
    """`weight` * (`first` + `sign` * `second`), of two places in the filter's delay line; or of one."""

    weight: int
    first: Hashable
    second: Hashable | None = None
    sign: int = 1


def signed_digits(weight: int) -> list[tuple[int, bool]]:
    """The fewest powers of two that add up to it: each one's exponent, and whether it is negated."""
    digits, exponent = [], 0
    while weight:
        if weight & 1:
            digit = 2 - weight % 4
            digits.append((exponent, digit < 0))
            weight -= digit
        weight, exponent = weight >> 1, exponent + 1
    return digits


def _select(values: Sequence[Value], turn: Value) -> Value:
    if len(values) == 1:
        return values[0]
    half = len(values) // 2
    return Mux(turn[-1], _select(values[half:], turn[:-1]), _select(values[:half], turn[:-1]))


class WeightedSum:
    """For samples that stand for `turns` cycles, in which each multiplier serves as many taps.

    A tap of one signed digit, or of two where a multiplier would not be shared, takes adders instead.
    The sum is rounded half up to lose `fraction` bits, and is there `cycles` after the first of those turns.
    """

    def __init__(self, taps: Sequence[Tap], fraction: int, turns: int) -> None:
        self._fraction, self._turns = fraction, turns
        most_digits = 2 if turns == 1 else 1
        self._shifted = [tap for tap in taps if len(signed_digits(tap.weight)) <= most_digits]
        by_sign = defaultdict(list)
        for tap in taps:
            if tap not in self._shifted:
                by_sign[tap.sign].append(tap)
        self._multiplied = [
            group[n : n + turns] for group in by_sign.values() for n in range(0, len(group), turns)
        ]
        self._product_age = PREADDED_CYCLES + (turns > 1)
        digits = sum(len(signed_digits(tap.weight)) for tap in self._shifted)
        self._sum_age = sum_age([1] * (digits + 1) + [self._product_age] * len(self._multiplied))
        self.cycles = self._sum_age + turns * (turns > 1)

    def _factors(self, m: Module, taps: Sequence[Tap], samples: Mapping[Any, Value], turn: Value) -> Factors:
        zero = Const(0, samples[taps[0].first].shape())
        shape = Shape.cast(range(-(largest := max(abs(tap.weight) for tap in taps)), largest + 1))
        rows = [
            (
                samples[tap.first],
                Const(tap.weight, shape),
                zero if tap.second is None else samples[tap.second],
            )
            for tap in taps
        ]
        if self._turns == 1:
            return Factors(*rows[0])
        rows += [(rows[-1][0], Const(0, shape), rows[-1][2])] * (self._turns - len(rows))
        return Factors(*(delay(m, _select(column, turn), name="turn") for column in zip(*rows, strict=True)))

    def build(self, m: Module, name: str, samples: Mapping[Any, Value], turn: Value, family: Family) -> Value:
        """`turn` counts the cycles for which the samples have stood, and is 0 while there are none."""
        # Terms that stand for all turns are added in each, so the products are scaled up to match.
        scale = self._turns.bit_length() - 1
        terms = [Term(Const(1 << self._fraction - 1), 1)]
        for tap in self._shifted:
            pair = samples[tap.first]
            if tap.second is not None:
                pair = pair + samples[tap.second] if tap.sign > 0 else pair - samples[tap.second]
            pair = delay(m, pair, name=f"{name}_pair")
            terms += [
                Term(pair.shift_left(shift), 1, negated) for shift, negated in signed_digits(tap.weight)
            ]
        for n, taps in enumerate(self._multiplied):
            result = product(m, f"{name}_tap{n}", self._factors(m, taps, samples, turn), family, taps[0].sign)
            terms.append(Term(result.shift_left(scale), self._product_age))
        total = timed_sum(m, terms, f"{name}_sum")
        if self._turns > 1:
            total = _accumulated(m, total, delay(m, turn == 0, self._sum_age, name="first_turn"), scale)
        return total.shift_right(self._fraction + scale)


def _accumulated(m: Module, value: Value, first: Value, growth: int) -> Value:
    total = Signal(signed(len(value) + growth), reset_less=True, name="accumulated")
    m.d.sync += total.eq(Mux(first, 0, total) + value)
    return total
