import numpy as np
from hypothesis import given

from dpdhw.reference.basis import apply_polynomial, basis_terms, window_terms, windows_of
from dpdhw.reference.least_squares import least_squares
from dpdhw.reference.operators import m1
from dpdhw.spec.basis import Term
from dpdhw.spec.structure import Structure
from tests.strategies import structures

TERMS = [Term(power, delay, 2 - delay if power else delay) for delay in range(3) for power in range(3)]


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def test_the_three_forms_of_the_basis_follow_the_definition():
    samples, coefficients = noise(0, 10), noise(1, len(TERMS))
    padded = np.r_[samples, 0, 0]  # negative indices reach the zeros
    expected = np.array([[padded[n - m] * abs(padded[n - k]) ** p for p, m, k in TERMS] for n in range(10)])
    np.testing.assert_allclose(basis_terms(TERMS, samples), expected)
    np.testing.assert_allclose(window_terms(TERMS, windows_of(samples, 3)), expected)
    np.testing.assert_allclose(apply_polynomial(TERMS, coefficients, samples), expected @ coefficients)


@given(structures())
def test_elimination_equals_one_dense_solve(structure):
    terms, count = TERMS[: structure.term_count], structure.total_amplifiers
    sent, feedback = noise(2, count, 30), noise(3, count, 30)
    skipped = max(max(term[1:]) for term in terms)
    per_pa = basis_terms(terms, feedback)[:, skipped:] @ m1(structure).reshape(count, len(terms), -1)
    dense = np.linalg.lstsq(np.vstack(per_pa), sent[:, skipped:].ravel())[0]
    np.testing.assert_allclose(least_squares(structure, terms, sent, feedback), dense, atol=1e-9)


def test_a_long_record_with_a_ridge():
    structure = Structure(amplifiers=1, nu=0, groups=(len(TERMS),))
    sent, feedback = noise(4, 1, 20000), noise(5, 1, 20000)
    basis = basis_terms(TERMS, feedback[0])[2:]
    gram = basis.conj().T @ basis + 0.5 * 20000 * np.eye(len(TERMS))
    expected = np.linalg.solve(gram, basis.conj().T @ sent[0, 2:])
    np.testing.assert_allclose(least_squares(structure, TERMS, sent, feedback, ridge=0.5), expected)
