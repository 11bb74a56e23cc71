"""How a filter's sum is divided among adders and multipliers."""

from collections import defaultdict
from typing import NamedTuple

from dpdhw.spec.frontend.stages import FilterPlan

# The taps' real parts weigh one delay line, and their imaginary parts one that holds j times the samples.
REAL, IMAGINARY = 0, 1


class Tap(NamedTuple):
    """`weight` * (first + `sign` * second), of the samples at one or two `ages` in a delay `line`."""

    weight: int
    line: int
    ages: tuple[int, ...]

    @property
    def sign(self) -> int:
        return 1 if self.line == REAL else -1


class SumPlan(NamedTuple):
    """The samples stand for `turns` cycles, in which each multiplier serves a group of `multiplied` taps."""

    shifted: list[Tap]
    multiplied: list[list[Tap]]
    turns: int
    fraction: int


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


def weight_bits(taps: list[Tap]) -> int:
    return max(abs(tap.weight) for tap in taps).bit_length() + 1


def _paired(plan: FilterPlan) -> list[Tap]:
    """Real parts are symmetric, and imaginary ones antisymmetric, so two samples share each weight."""
    weights = plan.impulse_response[plan.factor - 1 :: plan.factor]
    used = [age for age, weight in enumerate(weights) if weight.any()]
    return [
        Tap(int(weights[age, line]), line, tuple(sorted({age, used[0] + used[-1] - age})))
        for line in (REAL, IMAGINARY)
        for age in used[: (len(used) + 1) // 2]
        if weights[age, line]
    ]


def sum_plan(plan: FilterPlan) -> SumPlan:
    """For one word. With two cycles or more for a sample, I and Q have half of them each.

    A tap of one signed digit, or of two where a multiplier would not be shared, takes adders instead.
    """
    turns, shifted, by_line = max(1, plan.rate.period // 2), list[Tap](), defaultdict[int, list[Tap]](list)
    for tap in _paired(plan):
        is_simple = len(signed_digits(tap.weight)) <= (2 if turns == 1 else 1)
        (shifted if is_simple else by_line[tap.line]).append(tap)
    groups = [taps[n : n + turns] for taps in by_line.values() for n in range(0, len(taps), turns)]
    return SumPlan(shifted, groups, turns, plan.taps.fraction)
