"""A measured PA: what coefficients are fitted to, and what they can be promised to do.

A post-inverse alone is a poor predistorter once it has many terms. The PA's output holds the distortion
beside the band, so terms can filter it away there; the predistorter's input does not, and the same terms then
do nothing. So the fit also has to turn the PA's input into the drive that linearises a model of the PA.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpdhw.captures.capture import Capture
from dpdhw.captures.forecast import Forecast, ideal_drive
from dpdhw.captures.identification import ForwardModel
from dpdhw.fixed import Complexes, Words
from dpdhw.reference.least_squares import correlations
from dpdhw.spec.basis import Term
from dpdhw.spec.config import Config
from dpdhw.tuning.bench import core_output

_POST_INVERSE_SHARE = 0.3
_RIDGE = 2e-8  # per sample, in units of full scale
_MEMORY_RIDGE = 0.4  # of the model's residual: keeps nonlinear memory from following the model's errors


@dataclass(frozen=True, eq=False)
class Lesson:
    """Training samples, the `ideal_drive` for their input, and the `residual` of its model."""

    capture: Capture
    ideal: Complexes
    residual: float

    @classmethod
    def of(cls, model: ForwardModel, capture: Capture) -> "Lesson":
        return cls(capture, ideal_drive(model, capture.sent), model.residual)

    def gram(self, terms: Sequence[Term], scale: float) -> Complexes:
        """Of the regularised fit, in units of `scale`."""
        capture = self.capture
        rows = capture.rows(terms)
        inverted = correlations(terms, capture.sent / scale, self.ideal / scale, rows)
        gram = _POST_INVERSE_SHARE * post_inverse_gram(capture, terms, scale)
        doubtful = np.array([bool(term.power and (term.delay or term.envelope_delay)) for term in terms])
        ridges = _RIDGE + doubtful * _MEMORY_RIDGE * self.residual / scale**2
        return gram + (1 - _POST_INVERSE_SHARE) * inverted + np.diag([*ridges, 0])


def post_inverse_gram(capture: Capture, terms: Sequence[Term], scale: float) -> Complexes:
    return correlations(terms, capture.feedback / scale, capture.sent / scale, capture.rows(terms))


def triangle_of(gram: Complexes) -> Complexes:
    """As `condense` gives it."""
    jitter = 1e-13 * gram.diagonal().real.max() * len(gram)
    return np.linalg.cholesky(gram + jitter * np.eye(len(gram))).conj().T


def forecast(config: Config, words: Words, forecasts: dict[int, Forecast]) -> tuple[list[float], list[float]]:
    """EVM and ACLR of some of the config's PAs, by their numbers, behind the datapath and the limiter."""
    structure = config.structure
    alone = structure.fully_featured().model_copy(update={"amplifiers": 1, "subarrays": 1, "inputs": 1})
    core, paths = config.model_copy(update={"structure": alone}), structure.paths()
    outcomes = [
        each.outcome(core_output(core, words[paths[pa]], each.signal[None])[0][0])
        for pa, each in forecasts.items()
    ]
    return [each.evm_percent for each in outcomes], [each.aclr_db() for each in outcomes]
