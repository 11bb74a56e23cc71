"""The coefficients with the least error at the PAs' outputs, also where peaks reach saturation.

Learning that takes the PA for linear diverges there, so this takes damped Gauss-Newton steps instead.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Complexes
from dpdhw.reference.basis import basis_terms
from dpdhw.reference.least_squares import least_squares
from dpdhw.reference.metrics import Reals
from dpdhw.reference.predistorter import predistort
from dpdhw.reference.transmitter import Transmitter

Path = Callable[[Complexes], Complexes]

_SHORTEST_BLOCK, _BLOCKS = 64, 64  # of each of two kinds: those with the largest peaks, and others
_INDIRECT_STEPS, _MOST_STEPS = 2, 12
_DAMPINGS = (1e-12, 1e-8, 1e-6, 1e-4, 1e-2, 1.0)
_WORTHWHILE = 0.99  # a step that leaves more of the error is the last
_NUDGE = 1e-6


def _excerpt(samples: Complexes, reach: int) -> tuple[Complexes, Reals]:
    """Blocks with the rare peaks all among them, and weights by which they stand for the whole signal."""
    size = max(_SHORTEST_BLOCK, 2 * reach)
    count = samples.shape[1] // size
    if count <= 2 * _BLOCKS:
        return samples, np.ones(samples.shape[1])
    order = np.argsort(np.abs(samples[:, : count * size]).reshape(-1, count, size).max(axis=(0, 2)))
    others = order[np.linspace(0, count - _BLOCKS - 1, 2 * _BLOCKS + 1).astype(int)[1::2]]
    times = np.add.outer(size * np.r_[others, order[-_BLOCKS:]], np.arange(-reach, size + reach))
    shares = np.repeat([count / _BLOCKS - 1, 1], _BLOCKS)
    return samples.take(times.ravel(), axis=1, mode="wrap"), np.outer(
        shares, np.pad(np.ones(size), reach)
    ).ravel()


class _Problem:
    def __init__(self, transmitter: Transmitter, limit: Path, amplify: Path, samples: Complexes) -> None:
        self.config, self._limit, self._amplify = transmitter.config, limit, amplify
        reach = self.config.basis.window + max(transmitter.memory, transmitter.held_back)
        self._samples, weights = _excerpt(samples, reach)
        self._roots, self._chains = np.sqrt(weights), transmitter.chains
        self._wanted = self._samples[transmitter.inputs]
        self._sources = transmitter.inputs[:: self.config.structure.shares[0]]
        plain = amplify(limit(self._drive(self.config.pass_through())))
        self._gains = ((plain * self._wanted.conj()) @ weights / (np.abs(self._wanted) ** 2 @ weights))[
            :, None
        ]

    def _drive(self, coefficients: Complexes) -> Complexes:
        return predistort(self.config.structure, self.config.basis.terms, coefficients, self._samples)

    def _errors(self, drive: Complexes) -> Complexes:
        return (self._amplify(self._limit(drive)) / self._gains - self._wanted) * self._roots

    def cost(self, coefficients: Complexes) -> float:
        return float(np.sum(np.abs(self._errors(self._drive(coefficients))) ** 2))

    def indirect(self, coefficients: Complexes) -> Complexes:
        drive = self._limit(self._drive(coefficients))
        pair = drive[self._chains], self._amplify(drive) / self._gains
        return least_squares(self.config.structure, self.config.basis.terms, *pair, _DAMPINGS[0])

    def normal_equations(self, coefficients: Complexes) -> tuple[Reals, Reals]:
        """Over the real and imaginary parts. One term is nudged on all RF outputs at once."""
        drive = self._drive(coefficients)
        errors, terms = self._errors(drive), basis_terms(self.config.basis.terms, self._samples)
        nudges = (
            _NUDGE * part * terms[self._sources, :, n] for n in range(terms.shape[-1]) for part in (1, 1j)
        )
        slopes = np.stack([(self._errors(drive + nudge) - errors) / _NUDGE for nudge in nudges], axis=1)
        matrix, gradient = np.zeros((2 * len(coefficients),) * 2), np.zeros(2 * len(coefficients))
        for path, rows, error in zip(self.config.structure.paths(), slopes, errors, strict=True):
            parts: NDArray[np.int64] = np.add.outer(2 * path, [0, 1]).ravel()
            real_rows = rows.view(np.float64)
            matrix[np.ix_(parts, parts)] += real_rows @ real_rows.T
            gradient[parts] += real_rows @ error.view(np.float64)
        return matrix, gradient


def best_coefficients(transmitter: Transmitter, limit: Path, amplify: Path, samples: Complexes) -> Complexes:
    """Each PA keeps the gain that it has without predistortion, as after `calibrate()`.

    Signals and coefficients are in units of full scale, and the latter are ones that the core can hold.
    """
    problem = _Problem(transmitter, limit, amplify, samples)
    config = problem.config

    def held(values: Complexes) -> Complexes:
        return config.coefficient_values(config.coefficient_words(values))

    starts = [config.pass_through()]
    for _ in range(_INDIRECT_STEPS):
        starts.append(held(problem.indirect(starts[-1])))
    best = min(starts, key=problem.cost)
    for _ in range(_MOST_STEPS):
        before, (matrix, gradient) = problem.cost(best), problem.normal_equations(best)
        scale = np.diag(matrix.diagonal() + np.finfo(float).tiny)
        steps = (
            np.linalg.solve(matrix + damping * scale, gradient).view(np.complex128) for damping in _DAMPINGS
        )
        best = min([best, *(held(best - step) for step in steps)], key=problem.cost)
        if problem.cost(best) >= _WORTHWHILE * before:
            break
    return best
