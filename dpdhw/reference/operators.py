"""The paper's operators M1 to M4 as dense matrices, for study. The engines use `spec.schedule` instead.

A full vector lists each PA's Q coefficients in turn; a shared vector follows Definition 1.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dpdhw.reference.metrics import Reals
from dpdhw.spec.structure import Structure


def _selection(indices: NDArray[np.int64], size: int) -> Reals:
    matrix = np.zeros((len(indices), size))
    matrix[np.arange(len(indices)), indices] = 1
    return matrix


def _output_paths(structure: Structure) -> NDArray[np.int64]:
    return structure.paths()[:: structure.shares[0]]


def m1(structure: Structure) -> Reals:
    """Shared vector to full vector: copies each coefficient to the PAs that share it."""
    return _selection(structure.paths().ravel(), structure.coefficient_count)


def m2(structure: Structure) -> Reals:
    """Full vector to shared vector: averages over the PAs that share a coefficient."""
    copies = m1(structure).T
    return copies / copies.sum(axis=1, keepdims=True)


def block_counts(structure: Structure) -> tuple[int, ...]:
    """T_1..T_g: how many RF outputs are the first to use g, g - 1, ... 1 groups of their path."""
    nodes = [0, *(structure.subarrays * copies for copies in reversed(structure.copies))]
    return tuple(np.diff(nodes).tolist())


def block_lengths(structure: Structure) -> tuple[int, ...]:
    """J_1..J_g: the coefficients in each block of those kinds."""
    return tuple(np.cumsum(structure.groups)[::-1].tolist())


def m3(structure: Structure) -> Reals:
    """Reorders a shared vector into Method II's blocks, the longest first. Its transpose is its inverse."""
    paths = _output_paths(structure)
    blocks = [paths[0], *(path[path != earlier] for earlier, path in pairwise(paths))]
    return _selection(np.concatenate(sorted(blocks, key=len, reverse=True)), structure.coefficient_count)


def m4(structure: Structure) -> list[Reals]:
    """Method III's sequence. Operator t brings the t-th path of each tree, T_1 Q elements, to the front."""
    size = structure.coefficient_count
    by_tree = _output_paths(structure).reshape(structure.trees, -1, structure.term_count)
    fronts = [paths.ravel() for paths in by_tree.swapaxes(0, 1)]
    return [_selection(np.r_[front, np.setdiff1d(np.arange(size), front)], size) for front in fronts]
