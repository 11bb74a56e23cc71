import json
import pickle

import numpy as np
import pytest

from dpdhw.coefficients import coefficients_text, read_coefficients
from dpdhw.errors import InputError
from dpdhw.reference.basis import basis_terms, window_terms, windows_of
from dpdhw.spec.basis import CONJUGATE, DC, LINEAR
from dpdhw.spec.loader import load_config

TERMS = [[0, 0], "conjugate", "dc", [2, 1, -2]]
CONFIG = load_config("example", {"basis.terms": TERMS, "hardware.full_scale": 4.0})


def test_named_terms_are_not_the_linear_one_and_survive_a_round_trip():
    assert len({LINEAR, CONJUGATE, DC}) == 3
    assert CONFIG.model_dump(mode="json")["basis"]["terms"] == TERMS
    assert pickle.loads(pickle.dumps(CONFIG)) == CONFIG


def test_the_terms_of_a_sample_and_of_its_window_are_the_definitions():
    basis, s = CONFIG.basis, np.array([1, 2j, 3, 4j, 5])
    assert (basis.memory, basis.lead, basis.window) == (1, 2, 4)
    terms = basis_terms(basis.terms, s)
    assert terms[1].tolist() == [2j, -2j, 1, 1 * 4**2]
    assert terms[3].tolist() == [4j, -4j, 1, 0]
    assert np.array_equal(window_terms(basis.terms, windows_of(s, basis.window, basis.lead)), terms)


def test_a_coefficient_file_spells_them_alike_and_has_dc_in_the_signals_units(tmp_path):
    coefficients = np.full(CONFIG.structure.coefficient_count, 0.5 + 0j)
    (tmp_path / "c.json").write_text(coefficients_text(CONFIG, coefficients))
    document = json.loads((tmp_path / "c.json").read_text())
    assert document["terms"] == TERMS
    assert [re for re, _ in document["per_amplifier"][0]] == [0.5, 0.5, 0.5 * 4, 0.5 / 4**2]
    assert np.array_equal(read_coefficients(CONFIG, tmp_path / "c.json"), coefficients)


@pytest.mark.parametrize(
    ("term", "message"),
    [("DC", 'nor "conjugate" or "dc"'), ("dc", "'dc' stands twice"), ([2, -65], "from -64 to 255")],
)
def test_a_bad_term_is_named(term, message):
    with pytest.raises(InputError, match=message):
        load_config("example", {"basis.terms": [*TERMS[:3], term]})
