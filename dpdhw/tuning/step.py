"""The next round's coefficients: a Gauss-Newton step on the measured error.

The error is the bench's. A model of each PA supplies only the slope, so what the model misses slows the
descent and hardly moves its end. Unknowns are real: the parts of the change in each coefficient, and for
each PA a change in the phase and delay at which its output is compared with the signal.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpdhw.captures.identification import identify, size_for
from dpdhw.coefficients import range_problem
from dpdhw.fixed import Complexes, Words
from dpdhw.model.datapath.tables import table_range_problem
from dpdhw.reference.basis import apply_polynomial, basis_terms
from dpdhw.reference.metrics import Reals
from dpdhw.reference.wiener_hammerstein import WienerHammerstein
from dpdhw.spec.config import Config
from dpdhw.tuning.error import bands, merit
from dpdhw.tuning.rounds import Response, Round, Task

# Costs, as error power in the signal's band over the signal's power:
_DAMPING = 1e-3  # of a change in the drive as large as the signal
_HELD, _FREE = 1e2, 1e-4  # of a radian of phase, or a sample of delay, away from the first round's
# The share of the error that a coefficient costs at the end of its range or, if linear, at `_LARGE_TAP`.
# Taps that cancel within the signal's band amplify all else, such as the edges of a burst.
_RIDGE, _LARGE_TAP = 0.02, 2.0
_WORTH_MOVING_DB = 0.3
_REWEIGHTINGS = 8
_MOST_NOISE = 0.8  # of a band's error
_LARGEST_FALL = 1e-3  # that a step is believed to bring
_RIDGE_STEPS = 8
_MODELLED = 1 << 13  # samples: a slope needs no more
_CLIPPED = 1e-3  # of full scale: a drive this far from the polynomial was limited


@dataclass(frozen=True, eq=False)
class _Quadratic:
    """One PA. With u its unknowns and then a 1, the error's power in each band is u^T `bands`[band] u."""

    bands: Reals
    drive: Reals  # likewise, the power of the change in its drive
    offsets: Reals  # its phase and delay, against the first round's


def _model(own: Response, others: Sequence[Response]) -> WienerHammerstein:
    """Rounds differ in what they send beside the band, and so together show the response there."""
    parts = [own.part(_MODELLED // (1 + bool(others)))[0], *(each.part(_MODELLED // 2)[0] for each in others)]
    return identify(parts, size_for(parts), own.task.config.basis.terms).extended


def _quadratic(own: Response, others: Sequence[Response], coefficients: Complexes) -> _Quadratic:
    from scipy.fft import fft

    task = own.task
    terms, scale = task.config.basis.terms, task.config.hardware.full_scale
    capture, signal = own.part(task.fitted_samples)
    error, weights = own.error(task.fitted_samples)
    columns = basis_terms(terms, signal / scale) * scale
    answer_to = _model(own, others).linearised(capture.sent)
    # The limiter passes only the part of a change that runs along its edge.
    excess = apply_polynomial(terms, coefficients, signal / scale) * scale - capture.sent
    clipped = np.flatnonzero(
        (abs(excess) > _CLIPPED * scale) & (abs(capture.sent) > _limited_from(task.config))
    )
    normal = np.exp(1j * np.angle(excess[clipped]))[:, None]
    spectra = np.empty((len(error.error), 2 * len(terms) + 3), dtype=np.complex128)
    for part, turn in enumerate((1, 1j)):
        change = turn * columns
        change[clipped] -= normal * (change[clipped] * normal.conj()).real
        moved = answer_to(change.T).T * (weights * error.scale)[:, None]
        spectra[:, part * len(terms) : (part + 1) * len(terms)] = fft(moved, len(spectra), axis=0)
    turns = 2 * np.pi * np.fft.fftfreq(len(spectra))
    spectra[:, -3:] = np.c_[-1j * error.wanted, 1j * turns * error.wanted, error.error]
    forms = []
    for band in bands(task.channels, len(spectra)):
        rows = np.vstack([spectra[band].real, spectra[band].imag])
        forms.append(rows.T @ rows)
        forms[-1][-1, -1] -= min(error.noise * len(band), _MOST_NOISE * forms[-1][-1, -1])
    gram = columns.conj().T @ columns / np.vdot(signal, signal).real
    return _Quadratic(
        np.array(forms),
        np.block([[gram.real, -gram.imag], [gram.imag, gram.real]]),
        np.array([error.phase, error.delay]) + own.moved,
    )


def _limited_from(config: Config) -> float:
    """A magnitude safely inside the limiter's octagon."""
    return 0.9 * min(config.guards.output_limit, 1) * config.hardware.full_scale


def _solve(
    config: Config, quadratics: Sequence[_Quadratic], coefficients: Complexes, ridge: float, anchor: float
) -> tuple[float, Complexes]:
    """The merit that the quadratics predict, and the change that reaches it."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import spsolve

    paths, count, terms = config.structure.paths(), len(coefficients), len(config.basis.terms)
    own = 2 * count + np.arange(2 * len(paths)).reshape(-1, 2)
    places = np.c_[paths, paths + count, own]
    ranges = np.array([2.0 ** (each.bits - each.fraction - 1) for each in config.coefficient_formats])
    ranges[[not term.power for term in config.basis.terms]] = _LARGE_TAP
    ridges = np.pad(np.tile(ridge / ranges**2, 2), (0, 2))
    anchors = np.pad([anchor, anchor], (2 * terms, 0))
    now = np.c_[coefficients[paths].real, coefficients[paths].imag, [each.offsets for each in quadratics]]
    now[:, config.basis.linear_index] -= 1  # costs pull towards pass-through
    forms = np.array([each.bands for each in quadratics])
    damping = np.array([np.pad(_DAMPING * each.drive, (0, 2)) for each in quadratics])
    rows, columns = np.repeat(places, 2 * terms + 2, axis=1).ravel(), np.tile(places, 2 * terms + 2).ravel()
    figure, weights = merit(forms[..., -1, -1])
    least = _LARGEST_FALL * forms[..., -1, -1]
    for attempt in range(_REWEIGHTINGS):
        form, in_band = np.einsum("ab,abij->aij", weights, forms), weights[:, -2, None]
        costs = ridges + in_band * anchors
        curvature = form[:, :-1, :-1] + in_band[..., None] * damping + costs[:, None] * np.eye(len(ridges))
        matrix = coo_array((curvature.ravel(), (rows, columns)))
        pull = np.bincount(places.ravel(), (form[:, :-1, -1] + costs * now).ravel())
        change = -spsolve(matrix.tocsc(), pull)
        unknowns = np.c_[change[places], np.ones(len(places))]
        figure, wanted = merit(np.maximum(np.einsum("ai,abij,aj->ab", unknowns, forms, unknowns), least))
        # The worst adjacent channel would take turns with the others if the weights followed at once.
        weights = np.sqrt(weights * wanted) if attempt > 1 else (weights + wanted) / 2
    return figure, change[:count] + 1j * change[count : 2 * count]


def next_words(task: Task, base: Round, others: Sequence[Round], stride: float) -> tuple[Words, bool]:
    """`stride` of the step from `base`, and whether the coefficients' range cut it short."""
    config = task.config
    coefficients = config.coefficient_values(base.words)
    quadratics = [
        _quadratic(own, [other.responses[own.pa] for other in others], coefficients[path])
        for own, path in zip(base.responses, config.structure.paths(), strict=True)
    ]
    for tries in range(_RIDGE_STEPS):
        (held, change), (free, other) = (
            _solve(config, quadratics, coefficients, _RIDGE * 10**tries, anchor) for anchor in (_HELD, _FREE)
        )
        # A few terms may need a slightly different delay; where many do not, the loop's stays put.
        proposed = coefficients + stride * (other if free < held - _WORTH_MOVING_DB else change)
        if not _range_problem(task, proposed):
            break
    return config.coefficient_words(proposed), tries > 0


def _range_problem(task: Task, coefficients: Complexes) -> str | None:
    config = task.config
    words, peak = config.coefficient_words(coefficients), task.peak / config.hardware.full_scale
    return range_problem(config, coefficients) or table_range_problem(config, words, peak)
