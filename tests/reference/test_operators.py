from fractions import Fraction

import numpy as np
from hypothesis import given

from dpdhw.reference.operators import block_counts, block_lengths, m1, m2, m3, m4
from dpdhw.spec.structure import Structure
from tests.strategies import structures

EXAMPLE = Structure(amplifiers=4, nu=1, groups=(2, 2))


def matrix(text):
    return np.array([[float(Fraction(entry)) for entry in row.split()] for row in text.strip().split("\n")])


def is_permutation(operator):
    square = np.array_equal(operator @ operator.T, np.eye(len(operator))) and len(operator) == len(operator.T)
    return square and set(operator.ravel()) <= {0, 1}


def test_m1_is_the_papers_worked_matrix():
    first = matrix("1 0 0 0 0 0 \n 0 0 1 0 0 0 \n 0 0 0 0 1 0 \n 0 0 0 0 0 1")
    third = matrix("0 1 0 0 0 0 \n 0 0 0 1 0 0 \n 0 0 0 0 1 0 \n 0 0 0 0 0 1")
    np.testing.assert_array_equal(m1(EXAMPLE), np.vstack([first, first, third, third]))


def test_m2_is_the_papers_worked_matrix():
    worked = """
        1/2  0   0   0   1/2  0   0   0    0   0   0   0    0   0   0   0
         0   0   0   0    0   0   0   0   1/2  0   0   0   1/2  0   0   0
         0  1/2  0   0    0  1/2  0   0    0   0   0   0    0   0   0   0
         0   0   0   0    0   0   0   0    0  1/2  0   0    0  1/2  0   0
         0   0  1/4  0    0   0  1/4  0    0   0  1/4  0    0   0  1/4  0
         0   0   0  1/4   0   0   0  1/4   0   0   0  1/4   0   0   0  1/4
    """
    np.testing.assert_array_equal(m2(EXAMPLE), matrix(worked))


def test_m3_and_m4_are_the_papers_worked_matrices():
    first = matrix("1 0 0 0 0 0 \n 0 0 1 0 0 0 \n 0 0 0 0 1 0 \n 0 0 0 0 0 1 \n 0 1 0 0 0 0 \n 0 0 0 1 0 0")
    second = matrix("0 1 0 0 0 0 \n 0 0 0 1 0 0 \n 0 0 0 0 1 0 \n 0 0 0 0 0 1 \n 1 0 0 0 0 0 \n 0 0 1 0 0 0")
    np.testing.assert_array_equal(m3(EXAMPLE), first)
    np.testing.assert_array_equal(m4(EXAMPLE), [first, second])
    assert (block_counts(EXAMPLE), block_lengths(EXAMPLE)) == ((1, 1), (4, 2))


@given(structures())
def test_m1_and_m2_have_their_stated_properties(structure):
    copy, average = m1(structure), m2(structure)
    sharers = np.array(structure.term_shares)[structure.coefficient_terms()]
    assert set(copy.ravel()) <= {0, 1}
    np.testing.assert_array_equal(copy.sum(axis=1), 1)
    np.testing.assert_array_equal(copy.sum(axis=0), sharers)
    np.testing.assert_allclose(average.sum(axis=1), 1)
    np.testing.assert_array_equal(np.count_nonzero(average, axis=0), 1)
    np.testing.assert_allclose(average.max(axis=1), 1 / sharers)
    np.testing.assert_allclose(average @ copy, np.eye(structure.coefficient_count))


@given(structures())
def test_t_and_j_follow_the_papers_formulas_in_case_one(structure):
    r, g = Fraction(structure.ratio), len(structure.groups)
    for j in range(1, g + 1):
        assert block_lengths(structure)[j - 1] == structure.term_count - sum(structure.groups[g - j + 1 :])
        if structure.case == 1:
            formula = structure.total_amplifiers * r ** (structure.nu + g - j) * (1 - r * (j > 1))
            assert block_counts(structure)[j - 1] == formula


@given(structures())
def test_corollaries_1_and_2(structure):
    counts, lengths = block_counts(structure), block_lengths(structure)
    assert np.dot(counts, lengths) == structure.lemma1().multipliers
    assert sum(counts) == structure.rf_outputs
    assert is_permutation(m3(structure))


@given(structures())
def test_each_block_of_m3_starts_one_outputs_path(structure):
    order = (m3(structure) @ np.arange(structure.coefficient_count)).astype(int)
    sizes = np.repeat(block_lengths(structure), block_counts(structure))
    for block in np.split(order, np.cumsum(sizes)[:-1]):
        assert block.tolist() in structure.paths()[:, : len(block)].tolist()


@given(structures())
def test_the_m4_sequence_brings_every_path_to_the_front_once(structure):
    sequence, kept = m4(structure), structure.trees * structure.term_count
    if structure.case == 1:
        assert len(sequence) == structure.branching ** (len(structure.groups) - 1)
    assert all(is_permutation(operator) for operator in sequence)
    fronts = np.reshape([operator[:kept].argmax(axis=1) for operator in sequence], (-1, structure.term_count))
    assert sorted(fronts.tolist()) == np.unique(structure.paths(), axis=0).tolist()
