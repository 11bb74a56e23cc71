import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpdhw.benchmarks.accuracy import measure_table_accuracy
from dpdhw.model.datapath.predistorter import DatapathModel
from dpdhw.model.datapath.tables import table_range_problem
from dpdhw.reference.predistorter import predistort
from dpdhw.spec.loader import load_config
from tests.strategies import structures

TERMS = [[0, 0], "dc", [2, -1], [1, 0], "conjugate", [3, 2, -3], [0, -1], [4, 0], [0, 5]]
CUBIC = load_config("small", {"structure.groups": [2], "basis.terms": [[0, 0], [2, 0]]})


@settings(max_examples=15)
@given(structures(), st.sampled_from(["products", "tables"]), st.lists(st.integers(0, 80), max_size=4))
def test_any_structure_and_kind_of_term_follows_floating_point_in_any_pieces(structure, datapath, ends):
    config = load_config(
        {
            "structure": structure.model_dump() | {"inputs": structure.subarrays},
            "basis": {"terms": TERMS[: structure.term_count]},
            "hardware": {"datapath": datapath},
            "training": {"method": "none"},
        }
    )
    random, word = np.random.default_rng(1), config.hardware.sample_format
    words = random.integers(-600, 600, (structure.coefficient_count, 2))
    samples = random.integers(-20000, 20000, (structure.subarrays, 80, 2))
    model = DatapathModel(config, words)
    outputs = np.concatenate([model.process(piece) for piece in np.split(samples, sorted(ends), 1)], axis=1)
    values = config.coefficient_values(words)
    exact = predistort(config.structure, config.basis.terms, values, word.to_complex(samples))
    assert outputs.shape[1] == 80 - config.basis.lead
    assert np.abs(word.to_complex(outputs) - exact[:, : outputs.shape[1]]).max() < 2e-4
    assert not model.basis_saturated


def test_tables_filled_with_pass_through_are_exact_also_beyond_full_scale():
    samples = np.random.default_rng(1).integers(-32768, 32768, (1, 2000, 2))
    assert np.array_equal(DatapathModel(load_config("small")).process(samples), samples)


@pytest.mark.parametrize(
    ("coefficients", "reason", "limit"),
    [([1, 20], "the slope 40 |s| reaches 16", 0.4), ([7, 4], "the gain reaches 127/128 of 8", 0.484)],
)
def test_a_table_that_leaves_its_range_is_flagged_from_there_on(coefficients, reason, limit):
    words = CUBIC.coefficient_words(np.array(coefficients))
    for size, beyond in ((limit - 0.01, False), (limit + 0.01, True)):
        model = DatapathModel(CUBIC, words)
        model.process(CUBIC.hardware.sample_format.quantise([[1j * size]]))
        assert model.basis_saturated == beyond, reason
        assert (table_range_problem(CUBIC, words, size) is not None) == beyond
    assert "linear_integer_bits = 5" in table_range_problem(CUBIC, words, limit + 0.01)
    wider = load_config(CUBIC, {"hardware.linear_integer_bits": 5})
    assert table_range_problem(wider, wider.coefficient_words(np.array(coefficients)), limit + 0.01) is None


@pytest.mark.parametrize("preset", ["paper", "paper-ff"])
def test_with_trained_coefficients_tables_are_as_good_as_products(preset):
    error, loss = measure_table_accuracy(load_config(preset))
    print(error, loss)
    assert error < -70
    assert loss < 0.5
