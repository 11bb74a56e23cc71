"""The paper's geometric grouping: which amplifiers share which coefficients, and Lemma 1."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from dpdhw.spec.section import FromList, Section

MAX_AMPLIFIERS = 4096
MAX_TERMS = 256


@dataclass(frozen=True)
class Counts:
    """Complex multipliers, two-input complex adders and RF outputs of a coefficient network."""

    multipliers: int
    adders: int
    rf_outputs: int


@dataclass(frozen=True)
class Node:
    """One partial sum of the forest: its own products, added to its parent's sum."""

    group: int
    amplifiers: range
    terms: range
    coefficients: tuple[int, ...]
    parent: int | None  # position in `Structure.nodes()`


def _spelt(changes: dict[str, Any]) -> str:
    return " and ".join(f"structure.{key} = {value}" for key, value in changes.items())


class Structure(Section):
    """The coefficient network. Derived numbers cover the whole array, numbered subarray by subarray."""

    amplifiers: int = Field(
        default=8, ge=1, le=MAX_AMPLIFIERS, description="S, the amplifiers (PAs) in a subarray"
    )
    nu: int = Field(
        default=1, ge=0, le=64, description="each RF output drives (1/ratio)^nu PAs: 1, 2, 4, ... by default"
    )
    ratio: str = Field(
        default="1/2", description="r: each group has r times the coefficients of the one before"
    )
    groups: Annotated[tuple[Annotated[int, Field(ge=1)], ...], FromList] = Field(
        default=(4, 6),
        min_length=1,
        description="n_1..n_g, the terms in each group; FF-DPD is nu = 0 and one group",
    )
    subarrays: int = Field(
        default=1, ge=1, le=MAX_AMPLIFIERS, description="subarrays, which share no coefficient"
    )
    inputs: int = Field(default=1, ge=1, description="input streams; each drives its own run of subarrays")

    @field_validator("ratio", mode="before")
    @classmethod
    def _unit_fraction(cls, value: Any) -> str:
        text, problem = str(value).replace(" ", ""), f"{value!r} is not 1 over a whole number from 2"
        if not re.fullmatch(r"\d{1,9}(/0*[1-9]\d{0,8}|\.\d{1,20})?", text):
            raise ValueError(f'{problem}, written as in "1/2"')
        ratio = Fraction(text)
        if ratio in (0, 1):
            raise ValueError(
                f"{problem}; for no sharing leave it out, and set structure.nu = 0 and one group"
            )
        if ratio.numerator != 1:
            raise ValueError(f'{problem}; try "1/{max(2, round(max(ratio, 1 / ratio)))}"')
        return str(ratio)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.term_count > MAX_TERMS:
            raise ValueError(f"structure.groups: {self.term_count} terms in all; the limit is {MAX_TERMS}")
        if self.total_amplifiers > MAX_AMPLIFIERS:
            raise ValueError(
                f"structure.subarrays: {self.subarrays} of {self.amplifiers} PAs each make "
                f"{self.total_amplifiers}, and the limit is {MAX_AMPLIFIERS}; structure.amplifiers counts "
                "one subarray's PAs, and a larger array takes several cores"
            )
        if self.subarrays % self.inputs:
            raise ValueError(self._explain_inputs())
        if not self._fits(self.amplifiers, self.nu, self.groups):
            raise ValueError(self._explain_misfit())
        return self

    def _fits(self, amplifiers: int, nu: int, groups: Sequence[int]) -> bool:
        *inner, last = (self.branching ** (nu + i) for i in range(len(groups)))
        return all(amplifiers % share == 0 for share in inner) and (
            last > amplifiers or amplifiers % last == 0
        )

    def _sharing_for(self, amplifiers: int) -> list[dict[str, Any]]:
        """Changes of nu and groups that suit a subarray of this size; the fewest RF outputs come first."""
        merged = [[*self.groups[:n], sum(self.groups[n:])] for n in reversed(range(len(self.groups)))]
        changes: list[dict[str, Any]] = []
        for nu in (nu for nu in reversed(range(self.nu + 1)) if amplifiers % self.branching**nu == 0):
            groups = next(groups for groups in merged if self._fits(amplifiers, nu, groups))
            changes.append(
                ({"nu": nu} if nu != self.nu else {}) | ({"groups": groups} if groups != merged[0] else {})
            )
        return changes

    def _explain_inputs(self) -> str:
        """The advice keeps every input, and the number of PAs where it can."""
        problem = (
            f"structure.inputs: each of the {self.inputs} drives the same number of whole subarrays, and "
            f"structure.subarrays is {self.subarrays}"
        )
        ways = []
        if self.total_amplifiers % self.inputs == 0:
            each = self.total_amplifiers // self.inputs
            changes = {"amplifiers": each, "subarrays": self.inputs} | self._sharing_for(each)[0]
            ways.append(
                f"for {self.total_amplifiers} PAs in all, {each} on each input, set {_spelt(changes)}"
            )
        if self.subarrays < self.inputs <= MAX_AMPLIFIERS // self.amplifiers:
            ways.append(f"for {self.amplifiers} on each input, set structure.subarrays = {self.inputs}")
        return "; ".join([problem, *ways])

    def _explain_misfit(self) -> str:
        """The advice keeps the number of PAs."""
        group = next(i for i in range(len(self.groups)) if self.amplifiers % self.branching ** (self.nu + i))
        ways = []
        for changes in self._sharing_for(self.amplifiers)[:2]:
            outputs = self.amplifiers // self.branching ** changes.get("nu", self.nu)
            ways.append(f"for {outputs} RF output{'s' * (outputs > 1)} in a subarray, set {_spelt(changes)}")
        return (
            f"structure.amplifiers: with S = {self.amplifiers}, structure.nu = {self.nu} and "
            f'structure.ratio = "{self.ratio}", each term of group {group + 1} of structure.groups '
            f"would have {self.amplifiers}/{self.branching}^{self.nu + group} coefficients, which is no "
            f"whole number; {'; '.join(ways)}"
        )

    @property
    def branching(self) -> int:
        """1/r."""
        return int(self.ratio[2:])

    @property
    def term_count(self) -> int:
        """Q."""
        return sum(self.groups)

    @property
    def total_amplifiers(self) -> int:
        return self.amplifiers * self.subarrays

    @property
    def case(self) -> int:
        """The paper's Case I or Case II, as 1 or 2."""
        return 2 if self.branching ** (self.nu + len(self.groups) - 1) > self.amplifiers else 1

    @property
    def shares(self) -> tuple[int, ...]:
        """N_i: how many PAs share one coefficient of each group."""
        return tuple(min(self.branching ** (self.nu + i), self.amplifiers) for i in range(len(self.groups)))

    @property
    def copies(self) -> tuple[int, ...]:
        """c_i: the coefficients that each term of a group has in one subarray."""
        return tuple(self.amplifiers // share for share in self.shares)

    @property
    def term_groups(self) -> tuple[int, ...]:
        return tuple(group for group, size in enumerate(self.groups) for _ in range(size))

    @property
    def term_shares(self) -> tuple[int, ...]:
        """N_i for each term."""
        return tuple(np.repeat(self.shares, self.groups).tolist())

    @property
    def coefficient_count(self) -> int:
        return self.subarrays * sum(n * c for n, c in zip(self.groups, self.copies, strict=True))

    @property
    def rf_outputs(self) -> int:
        """PA l hangs on RF output l // shares[0]."""
        return self.subarrays * self.copies[0]

    @property
    def trees(self) -> int:
        """Tree t serves PAs t * shares[-1] onward; trees share nothing."""
        return self.subarrays * self.copies[-1]

    @property
    def is_fully_featured(self) -> bool:
        """Whether no two PAs share a coefficient."""
        return self.shares[-1] == 1

    def input_of(self, amplifier: int) -> int:
        return amplifier * self.inputs // self.total_amplifiers

    def lemma1(self) -> Counts:
        return Counts(self.coefficient_count, self.coefficient_count - self.trees, self.rf_outputs)

    def lemma1_equal_groups(self) -> int:
        """Lemma 1's closed form for the multipliers when all groups have one size."""
        if len(set(self.groups)) != 1:
            raise ValueError(f"the groups {list(self.groups)} differ in size")
        size, r = self.groups[0], Fraction(self.ratio)
        geometric = len(self.groups) - (self.case == 2)
        series = size * self.amplifiers * r**self.nu * (1 - r**geometric) / (1 - r)
        return self.subarrays * (int(series) + size * (self.case == 2))

    def fully_featured(self) -> "Structure":
        """FF-DPD on the same PAs and terms."""
        return self.model_copy(update={"nu": 0, "groups": (self.term_count,)})

    def paths(self) -> NDArray[np.int64]:
        """Entry [l, q] is the index, in the order of Definition 1, of PA l's coefficient for term q."""
        shares = np.array(self.term_shares)
        copies = self.amplifiers // shares
        subarray, local = np.divmod(np.arange(self.total_amplifiers)[:, None], self.amplifiers)
        return subarray * copies.sum() + (np.cumsum(copies) - copies) + local // shares

    def coefficient_terms(self) -> NDArray[np.int64]:
        """The term that each coefficient multiplies."""
        copies = self.amplifiers // np.array(self.term_shares)
        return np.tile(np.repeat(np.arange(self.term_count), copies), self.subarrays)

    def nodes(self) -> tuple[Node, ...]:
        """The forest, roots first. The nodes of group 0 come last, one for each RF output in order."""
        paths, shares = self.paths(), self.shares
        nodes: list[Node] = []
        parents_start = 0
        for group in reversed(range(len(self.groups))):
            start = len(nodes)
            terms = range(sum(self.groups[:group]), sum(self.groups[: group + 1]))
            for first in range(0, self.total_amplifiers, shares[group]):
                parent = parents_start + first // shares[group + 1] if start else None
                own = tuple(paths[first, terms.start : terms.stop].tolist())
                nodes.append(Node(group, range(first, first + shares[group]), terms, own, parent))
            parents_start = start
        return tuple(nodes)
