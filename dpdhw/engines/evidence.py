"""What a set of coefficients achieves on the held-out captures."""

from dataclasses import dataclass

import numpy as np

from dpdhw.captures.alignment import Capture
from dpdhw.captures.forward_model import BANDWIDTH_RANGE
from dpdhw.captures.loading import Captures
from dpdhw.captures.scoring import held_out_nmse_db, post_inverse_nmse_db
from dpdhw.coefficients import to_user_units
from dpdhw.engines.open_loop import batch_on_captures
from dpdhw.fixed import Complexes
from dpdhw.reference import metrics
from dpdhw.reference.amplifiers import amplifiers_for
from dpdhw.reference.basis import apply_polynomial, memory_of
from dpdhw.spec.basis import LINEAR
from dpdhw.spec.config import Config

_LONGEST_EXCERPT = 1 << 15
_EXCERPT_SAMPLES_IN_ALL = 1 << 21
_FEWEST_FOR_ACLR = 256


@dataclass(frozen=True, eq=False)
class Evidence:
    """Figures are per PA. The signals [PA, time] are an excerpt of the held-out captures.

    `simulated` is the predistorted input through each PA's forward model; the rest is measured.
    """

    nmse_db: list[float]
    batch_nmse_db: list[float]
    gain_only_nmse_db: list[float]
    bandwidth: float
    sent: Complexes
    measured: Complexes
    simulated: Complexes

    def linearity(self, outputs: Complexes) -> dict[str, list[float] | None]:
        """ACLR is None where the adjacent channels lie beyond the sample rate, or the samples are few."""
        has_aclr = self.bandwidth <= BANDWIDTH_RANGE[1] and outputs.shape[1] >= _FEWEST_FOR_ACLR
        return {
            "evm_percent": metrics.evm_percent(outputs, self.sent).tolist(),
            "evm_gain_removed_percent": metrics.evm_percent(outputs, self.sent, remove_gain=True).tolist(),
            "aclr_db": metrics.aclr_db(outputs, self.bandwidth).tolist() if has_aclr else None,
        }


def gather_evidence(config: Config, captures: Captures, coefficients: Complexes) -> Evidence:
    """`config` holds the forward models, and `coefficients` is an engine's vector."""
    terms, rows = config.basis.terms, to_user_units(config, coefficients)
    batch = to_user_units(config, batch_on_captures(config, captures))
    length = min(_LONGEST_EXCERPT, _EXCERPT_SAMPLES_IN_ALL // len(rows), *map(len, captures.test))
    excerpts = [test.loudest(length) for test in captures.test]
    sent = np.array([excerpt.sent for excerpt in excerpts])
    models = amplifiers_for(config)
    settled = slice(min(memory_of(terms) + models.memory, length // 2), None)
    return Evidence(
        nmse_db=post_inverse_nmse_db(terms, rows, captures),
        batch_nmse_db=post_inverse_nmse_db(terms, batch, captures),
        gain_only_nmse_db=[_gain_only_nmse_db(test) for test in captures.test],
        bandwidth=captures.bandwidth,
        sent=sent[:, settled],
        measured=np.array([excerpt.feedback for excerpt in excerpts])[:, settled],
        simulated=models(apply_polynomial(terms, rows, sent))[:, settled],
    )


def _gain_only_nmse_db(test: Capture) -> float:
    gain = metrics.linear_gain(test.sent, test.feedback)
    return held_out_nmse_db([LINEAR], gain[None], test.feedback, test.sent)
