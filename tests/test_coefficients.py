import json

import numpy as np
import pytest

from dpdhw.coefficients import coefficients_text, read_banks, read_coefficients
from dpdhw.errors import InputError
from dpdhw.fixed import from_pairs
from dpdhw.reference.predistorter import predistort
from dpdhw.spec.loader import load_config

CONFIG = load_config("example", {"hardware.full_scale": 300.0})
VECTOR = np.array([1, 0.9 + 0.1j, -0.5j, 0.25, 3 - 2j, 0.125])
TEXT = coefficients_text(CONFIG, VECTOR, engine="float")


def saved(tmp_path, content):
    path = tmp_path / "coefficients.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def edited(**keys):
    return json.dumps(json.loads(TEXT) | keys)


def test_the_file_is_in_the_users_units_with_no_hidden_scale():
    document, sample = json.loads(TEXT), 90 - 120j
    terms = np.array([sample * abs(sample) ** power for power, _ in document["terms"]])
    outputs = 300 * predistort(CONFIG.structure, CONFIG.basis.terms, VECTOR, np.array([[sample / 300]]))
    np.testing.assert_allclose(from_pairs(document["per_amplifier"]) @ terms, np.repeat(outputs, 2))
    assert document["registers"]["words"] == CONFIG.coefficient_words(VECTOR).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_it_reads_back_however_it_was_saved(tmp_path, encoding):
    text = TEXT.replace("float", "café").replace("\n", "\r\n")
    np.testing.assert_allclose(read_coefficients(CONFIG, saved(tmp_path, text.encode(encoding))), VECTOR)


def test_terms_may_be_reordered_or_left_out(tmp_path):
    text = edited(terms=[[1, 0], [0, 0]], per_amplifier=[[[0, 0.001], [2, 0]]] * 4)
    np.testing.assert_allclose(read_coefficients(CONFIG, saved(tmp_path, text)), [2, 2, 0, 0, 0, 0.3j])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (TEXT[:100], "not JSON at line 5"),
        ("[" * 100000, "nested too deeply"),
        ("[1, 2]", '"format" is missing'),
        (edited(format=2), '"format" is 2'),
        (edited(format="1"), 'the quotes make "format" text'),
        (edited(banks=[]), "first entry equals per_amplifier"),
        (edited(banks=[json.loads(TEXT)["per_amplifier"], [[]]]), r"banks\[1\]\[0\] needs one"),
        (coefficients_text(CONFIG, np.array([VECTOR] * 2)), "holds 2 banks"),
        (edited(terms=[[0, 0], [0, 0]]), "stands twice"),
        (edited(per_amplifier={}), "a row for each PA"),
        (edited(per_amplifier=[[[1, 0]]]), r"per_amplifier\[0\] needs one"),
        (edited(terms=[[0, 0]], per_amplifier=[[[1, 0]], [[float("nan"), 0]]]), r"\[1\]\[0\] is \[nan"),
        (edited(terms=[[0, 0]], per_amplifier=[[["1", 0]]]), "finite numbers; write them without quotes"),
        (edited(terms=[[0, 0]], per_amplifier=[[[1, 0]]]), "for 1 PAs, and the config has 4"),
        (edited(terms=[[0, 0], [6, 0]], per_amplifier=[[[1, 0], [1, 0]]] * 4), r"\[6, 0\] is not among"),
        (edited(terms=[[0, 0]], per_amplifier=[[[1, 0]]] * 3 + [[[2, 0]]]), "PAs 2 to 3 differ"),
        (edited(terms=[[0, 0]], per_amplifier=[[[100, 0]]] * 4), "linear_integer_bits = 8"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"coefficients\.json: .*{message}"):
        read_coefficients(CONFIG, saved(tmp_path, text))


@pytest.mark.filterwarnings("ignore:.*swaps in the tracker")
def test_a_file_gives_each_bank_its_own_set_or_one_to_all(tmp_path):
    banked = load_config(
        CONFIG, {"feedback.acquisition": True, "guards.scope": "tree", "beams.count": 4, "beams.banks": 3}
    )
    banks = VECTOR * np.array([[1], [0.5], [-1j]])
    np.testing.assert_allclose(read_banks(banked, saved(tmp_path, TEXT)), [VECTOR] * 3)
    np.testing.assert_allclose(
        read_banks(banked, path := saved(tmp_path, coefficients_text(banked, banks))), banks
    )
    with pytest.raises(InputError, match=r"holds 3 banks, and beams\.banks is 1"):
        read_banks(CONFIG, path)
