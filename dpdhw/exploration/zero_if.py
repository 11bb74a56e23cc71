"""Whether a capture calls for the terms "dc" and "conjugate".

An offset or an image may be the modulator's or the receiver's, and cancelling the receiver's would transmit
it. Only the modulator's passes through the PA, which mixes it with the signal, and that tells them apart.
"""

import numpy as np

from dpdhw.captures.alignment import Alignment
from dpdhw.captures.capture import Capture
from dpdhw.captures.identification.form import PLAIN_POLYNOMIAL
from dpdhw.reference.basis import basis_terms
from dpdhw.reference.wiener_hammerstein import slopes
from dpdhw.spec.basis import CONJUGATE, DC, Term

_MOST_SAMPLES, _FEWEST_SAMPLES = 1 << 13, 1 << 10
_NOTABLE = 10 ** (-60 / 20)  # of the signal
_SURE = 8.0  # standard errors, which assume white noise and so are too small
_RIDGE = 1e-9


def modulator_terms(capture: Capture, alignment: Alignment) -> set[Term]:
    """Those whose fault is surely the modulator's, and more so than the receiver's."""
    part = capture.loudest(_MOST_SAMPLES)
    rows, peak = part.rows(PLAIN_POLYNOMIAL), abs(part.sent).max()
    if rows.sum() < _FEWEST_SAMPLES:
        return set()
    sent, feedback = part.sent / peak, (part.feedback + alignment.offset / alignment.gain) / peak
    columns = basis_terms(PLAIN_POLYNOMIAL, sent)[rows]
    fitter = np.linalg.solve(
        columns.conj().T @ columns + _RIDGE * len(columns) * np.eye(len(PLAIN_POLYNOMIAL)), columns.conj().T
    )
    direct, mirrored = slopes(PLAIN_POLYNOMIAL, fitter @ feedback[rows], sent)
    # Each fault's real and imaginary part, at the signal's level: the modulator's, then the receiver's.
    constant = np.full(len(sent), sent.std())
    before, after = (
        np.kron(np.c_[constant, each.conj()], [1, 1j]) for each in (sent, feedback - feedback.mean())
    )
    effects = np.c_[direct @ before + mirrored @ before.conj(), after, feedback][rows]
    effects -= columns @ (fitter @ effects)
    system = np.vstack([effects.real, effects.imag])
    covariance = np.linalg.pinv(system[:, :-1].T @ system[:, :-1])
    parts = covariance @ system[:, :-1].T @ system[:, -1]
    variance = np.mean((system[:, :-1] @ parts - system[:, -1]) ** 2)
    modulator, receiver = np.linalg.norm(parts.reshape(2, 2, 2), axis=-1)
    errors = np.sqrt(variance * covariance.diagonal()[:4].reshape(2, 2).mean(axis=1))
    sure = (modulator > np.maximum(_NOTABLE, _SURE * errors)) & (modulator > receiver)
    return {term for term, needed in zip((DC, CONJUGATE), sure, strict=True) if needed}
