import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

from dpdhw.spec.loader import load_config
from dpdhw.spec.structure import Counts, Structure
from tests.strategies import structures


@pytest.mark.parametrize(
    ("preset", "counts"),
    [
        ("example", (6, 5, 2)),
        ("example-ff", (16, 12, 4)),
        ("paper", (28, 26, 4)),
        ("paper-ff", (80, 72, 8)),
        ("paper-single", (10, 9, 1)),
    ],
)
def test_lemma_1_on_the_presets(preset, counts):
    assert load_config(preset).structure.lemma1() == Counts(*counts)


@given(structures())
def test_lemma_1_is_the_papers_formula(structure):
    s, nu, r, sizes = structure.amplifiers, structure.nu, Fraction(structure.ratio), structure.groups
    last = s * r ** (nu + len(sizes) - 1)
    assert structure.case == (1 if last >= 1 else 2)
    geometric = sizes if last >= 1 else sizes[:-1]
    multipliers = s * r**nu * sum(n * r**i for i, n in enumerate(geometric)) + (0 if last >= 1 else sizes[-1])
    one = (multipliers, multipliers - math.ceil(last), math.ceil(s * r**nu))
    assert structure.lemma1() == Counts(*(structure.subarrays * count for count in one))


@given(structures())
def test_the_equal_group_form_agrees_with_the_general_one(structure):
    equal = structure.model_copy(update={"groups": (3,) * len(structure.groups)})
    assert equal.lemma1_equal_groups() == equal.lemma1().multipliers


def test_coefficients_are_in_the_order_of_definition_1():
    # The paper's example: phi_11, phi_31, phi_12, phi_32, phi_13, phi_14.
    assert load_config("example").structure.paths().tolist() == [[0, 2, 4, 5]] * 2 + [[1, 3, 4, 5]] * 2


@given(structures())
def test_each_leaf_of_the_forest_sums_its_amplifiers_path(structure):
    nodes, paths = structure.nodes(), structure.paths()
    assert sorted(k for node in nodes for k in node.coefficients) == list(range(structure.coefficient_count))
    assert sum(node.parent is None for node in nodes) == structure.trees
    for leaf in nodes[-structure.rf_outputs :]:
        path, node = list(leaf.coefficients), leaf
        while node.parent is not None:
            node = nodes[node.parent]
            path += node.coefficients
        assert all(paths[amplifier].tolist() == path for amplifier in leaf.amplifiers)
    assert (structure.coefficient_terms()[paths] == np.arange(structure.term_count)).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"amplifiers": 6, "nu": 1, "groups": (1, 1)},  # 1.5 coefficients a term
        {"amplifiers": 4, "nu": 2, "groups": (1, 1, 1)},  # under 1 before the last group
        {"amplifiers": 8, "nu": 1, "ratio": "1/3", "groups": (2,)},
    ],
)
def test_a_fractional_count_of_coefficients_is_refused(keys):
    with pytest.raises(ValueError, match="no whole number"):
        Structure(**keys)
