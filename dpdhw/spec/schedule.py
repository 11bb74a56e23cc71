"""What each training method gathers and scatters, as data for one recursion.

Trees share nothing and are all alike, so a schedule describes one tree, and every tree runs it in step.
PAs and coefficients are numbered within the tree. A round observes some PAs, computes each one's error
with the coefficients as they stand, and then updates some blocks of P.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from dpdhw.spec.structure import Structure
from dpdhw.spec.training import Method

MAX_BLOCK_SIZE = 1024
MAX_P_ENTRIES = 1 << 22


@dataclass(frozen=True)
class Row:
    """One row of a block: the coefficient moves by gain[row] * error / divisor."""

    coefficient: int
    term: int
    regressor_from: range  # positions in `Round.amplifiers` to average the term over; empty means zero
    error_from: range  # likewise for the error
    divisor: int


@dataclass(frozen=True)
class BlockUpdate:
    block: int
    rows: tuple[Row, ...]


@dataclass(frozen=True)
class Round:
    amplifiers: range
    updates: tuple[BlockUpdate, ...]


@dataclass(frozen=True)
class Schedule:
    """The rounds repeat in order, each `dwell` times running."""

    structure: Structure
    rounds: tuple[Round, ...]
    dwell: int

    @cached_property
    def block_sizes(self) -> tuple[int, ...]:
        """Of one tree."""
        sizes = {update.block: len(update.rows) for round_ in self.rounds for update in round_.updates}
        return tuple(sizes[block] for block in range(len(sizes)))

    @cached_property
    def averages(self) -> bool:
        """Whether a block needs several PAs observed at one instant."""
        return any(len(row.error_from) > 1 for update in self.rounds[0].updates for row in update.rows)

    @cached_property
    def tree_paths(self) -> NDArray[np.int64]:
        """Entry [l, q]: the tree's coefficient for its PA l and term q."""
        return _tree_paths(self.structure)

    @cached_property
    def tree_coefficients(self) -> NDArray[np.int64]:
        """Entry [t, k]: the index, in the order of Definition 1, of tree t's coefficient k."""
        trees = self.structure.trees
        indices = np.empty((trees, self.structure.coefficient_count // trees), dtype=np.int64)
        indices[:, self.tree_paths] = self.structure.paths().reshape(trees, *self.tree_paths.shape)
        return indices

    @cached_property
    def observed(self) -> NDArray[np.int64]:
        """Row r: the PAs of the whole array that `rounds[r]` observes, in the order engines take them."""
        firsts = np.arange(self.structure.trees)[:, None] * self.structure.shares[-1]
        return np.array([(firsts + np.array(round_.amplifiers)).ravel() for round_ in self.rounds])

    @property
    def rounds_per_sample(self) -> int:
        """Rounds until every PA has been observed once."""
        return self.structure.total_amplifiers // self.observed.shape[1]

    @property
    def updates_per_round(self) -> int:
        """Block updates of the whole array in one round."""
        return self.structure.trees * len(self.rounds[0].updates)

    def position(self, number: int) -> int:
        """Which of `rounds` runs as the round of this number, counted from a restart."""
        return number // self.dwell % len(self.rounds)

    def observed_in(self, first: int, count: int) -> NDArray[np.int64]:
        """The rows of `observed` for `count` rounds from number `first`."""
        return self.observed[np.arange(first, first + count) // self.dwell % len(self.rounds)]


def _tree_paths(structure: Structure) -> NDArray[np.int64]:
    paths = structure.paths()[: structure.shares[-1]]
    return np.unique(paths, return_inverse=True)[1].reshape(paths.shape)


def _per_amplifier(structure: Structure) -> list[Round]:
    """Algorithm 1 and Method I: a block for each PA; a shared coefficient takes the mean step."""
    shares = structure.term_shares
    updates = []
    for pa, path in enumerate(_tree_paths(structure).tolist()):
        own = range(pa, pa + 1)
        updates.append(BlockUpdate(pa, tuple(Row(k, q, own, own, shares[q]) for q, k in enumerate(path))))
    return [Round(range(len(updates)), tuple(updates))]


def _averaged_paths(structure: Structure) -> list[list[Row]]:
    """Each RF output's path, with terms and errors averaged over the PAs that share a coefficient."""
    paths, shares = _tree_paths(structure).tolist(), structure.term_shares
    result = []
    for pa in range(0, len(paths), shares[0]):
        sharers = [range(pa - pa % share, pa - pa % share + share) for share in shares]
        result.append([Row(k, q, sharers[q], sharers[q], 1) for q, k in enumerate(paths[pa])])
    return result


def _method_two(structure: Structure) -> list[Round]:
    """A block for each RF output, holding the coefficients that no earlier output has."""
    updates = [
        BlockUpdate(leaf, tuple(row for row in path if row.error_from.start == path[0].error_from.start))
        for leaf, path in enumerate(_averaged_paths(structure))
    ]
    return [Round(range(structure.shares[-1]), tuple(updates))]


def _method_three(structure: Structure) -> list[Round]:
    """A block for each RF output's whole path, one output at a time."""
    return [
        Round(range(structure.shares[-1]), (BlockUpdate(leaf, tuple(path)),))
        for leaf, path in enumerate(_averaged_paths(structure))
    ]


def _joint(structure: Structure) -> list[Round]:
    """One block for the whole tree, one PA at a time."""
    paths = _tree_paths(structure).tolist()
    terms = {k: q for path in paths for q, k in enumerate(path)}
    off_path = [Row(k, terms[k], range(0), range(1), 1) for k in range(len(terms))]
    on_path = [Row(k, terms[k], range(1), range(1), 1) for k in range(len(terms))]
    rounds = []
    for pa, path in enumerate(paths):
        rows = tuple(on_path[k] if path[terms[k]] == k else off_path[k] for k in range(len(terms)))
        rounds.append(Round(range(pa, pa + 1), (BlockUpdate(0, rows),)))
    return rounds


_BUILDERS = {
    "ff": _per_amplifier,
    "I": _per_amplifier,
    "II": _method_two,
    "III": _method_three,
    "joint": _joint,
}


@lru_cache(maxsize=16)
def schedule_for(structure: Structure, method: Method, dwell: int = 1) -> Schedule:
    if method not in _BUILDERS:
        raise ValueError(f'training.method = "{method}" has no schedule')
    return Schedule(structure, tuple(_BUILDERS[method](structure)), dwell if method == "III" else 1)


def check_storage(structure: Structure, method: Method) -> None:
    """Refuse a P too large to build, without building its schedule."""
    if method == "joint":
        blocks, size = structure.trees, structure.coefficient_count // structure.trees
    else:
        blocks = structure.rf_outputs if method in ("II", "III") else structure.total_amplifiers
        size = structure.term_count
    if size > MAX_BLOCK_SIZE or blocks * size**2 > MAX_P_ENTRIES:
        fits_per_amplifier = structure.total_amplifiers * structure.term_count**2 <= MAX_P_ENTRIES
        raise ValueError(
            f'training.method: "{method}" needs {blocks} blocks of P of up to {size} x {size}, and the '
            f"limits are {MAX_BLOCK_SIZE} rows a block and {MAX_P_ENTRIES} entries in all; "
            "use fewer terms or smaller subarrays"
            + ', or training.method = "I"'
            * (fits_per_amplifier and method == "joint")
        )
