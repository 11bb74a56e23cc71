"""One step of Gauss-Newton, under the prior that makes the samples most likely."""

from typing import Any

import numpy as np

from dpdhw.captures.identification.form import PRIOR, Form
from dpdhw.captures.identification.linearisation import Linearisation
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals

_PRIOR_STEPS = 16  # evaluations of the likelihood
_DAMPINGS = (0, 3, 30, 300)  # in units of the prior's precision
_CORRECTIONS = 2  # steps with one Jacobian: the second takes up the product of two filters' changes
_ROUNDING = 1e-14  # of the largest precision


def _real(values: Complexes) -> Reals:
    return np.r_[values.real, values.imag]


def _complex(values: Reals) -> Complexes:
    real, imaginary = np.split(values, 2, axis=-1)
    return np.asarray(real + 1j * imaginary)


class Posterior:
    """Of a model that is linear in its unknowns around `unknowns`. `prior` holds the values of `PRIOR`."""

    def __init__(self, form: Form, unknowns: Complexes, around: Linearisation, prior: Reals) -> None:
        self._form, self._unknowns, self._around, self.prior = form, unknowns, around, prior
        self._cost, self._descent = around.cost(unknowns)

    def _variances(self, prior: Reals) -> tuple[Reals, Reals]:
        """The two parts of each unknown's, and the deviation of each real number."""
        parts = np.exp(self._form.layout @ np.r_[prior, 1])
        return parts, np.tile(np.sqrt(parts.sum(axis=1) / 2), 2)

    def _root(self, deviations: Reals, damping: float = 0.0) -> Reals:
        """R, where R^T R is the covariance in units of the prior's deviations."""
        from scipy.linalg import cholesky, lapack

        precision = deviations[:, None] * self._around.curvature * deviations
        precision[np.diag_indices_from(precision)] *= 1 + _ROUNDING * len(precision)
        precision[np.diag_indices_from(precision)] += 1 + damping
        return np.asarray(lapack.dtrtri(cholesky(precision, lower=True, check_finite=False), lower=1)[0])

    def choose_prior(self) -> None:
        """Raises the marginal likelihood, which is empirical Bayes."""
        from scipy.optimize import minimize

        now = _real(self._unknowns)

        def surprise(prior: Reals) -> tuple[float, Reals]:
            parts, deviations = self._variances(prior)
            root, present = self._root(deviations), now / deviations
            half = root @ (deviations * self._descent - present)
            mean = present + root.T @ half
            value = self._cost + (present @ present - half @ half) / 2 - np.log(root.diagonal()).sum()
            slopes = (1 - np.einsum("ij,ij->j", root, root) - mean**2).reshape(2, -1).mean(axis=0)
            shares = parts / parts.sum(axis=1, keepdims=True)
            return float(value), np.einsum("n,np,nph->h", slopes, shares, self._form.layout[..., :-1])

        options: Any = {"maxfun": _PRIOR_STEPS, "ftol": 1e-5}
        bounds = [each[1:] for each in PRIOR.values()]
        self.prior = minimize(
            surprise, self.prior, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x

    def step(self) -> Complexes:
        """Likelier unknowns, with as little damping as finds any."""
        deviations = self._variances(self.prior)[1]
        start = _real(self._unknowns) / deviations
        least, best = self._cost + start @ start / 2, self._unknowns
        for damping in _DAMPINGS:
            root, now, descent = self._root(deviations, damping), start, self._descent
            for _ in range(_CORRECTIONS):
                now = now + root.T @ (root @ (deviations * descent - now - damping * (now - start)))
                cost, descent = self._around.cost(tried := _complex(now * deviations))
                if (total := cost + now @ now / 2) < least:
                    least, best = total, tried
            if best is not self._unknowns:
                break
        return best

    def doubts(self, count: int) -> Complexes:
        """[draw, unknown]: changes that the samples could not have ruled out."""
        deviations = self._variances(self.prior)[1]
        draws = np.random.default_rng(0).normal(size=(count, len(deviations)))
        return _complex(draws @ self._root(deviations) * deviations)
