"""Whether a fit's coefficients may be used, and whose fault it is if not."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpdhw.captures.diagnosis.findings import listed
from dpdhw.captures.loading import Captures
from dpdhw.captures.scoring import overall_db
from dpdhw.coefficients import range_problem
from dpdhw.engines.evidence import Evidence
from dpdhw.engines.open_loop import OpenLoopRun
from dpdhw.model.datapath.tables import table_range_problem
from dpdhw.reference.metrics import aclr_db
from dpdhw.spec.config import Config
from dpdhw.spec.registers.output import LIMIT_FRACTION, LIMIT_SIDE

_NOTABLE_DB = 1.0
_HARMFUL_DB = _HALF_DB = 3.0
_HARMLESS_NMSE_DB = -30.0
_AMPLE_NMSE_DB = -53.0  # below it, the ridge of the default mu shows, and is worth its cost


@dataclass(frozen=True)
class Verdict:
    """With a `failure`, nothing is written. It is a divergence if least squares did not fail too."""

    failure: str | None
    diverged: bool
    warnings: tuple[str, ...]


def judge(config: Config, captures: Captures, run: OpenLoopRun, evidence: Evidence) -> Verdict:
    trained, batch, plain = map(
        np.array, (evidence.nmse_db, evidence.batch_nmse_db, evidence.gain_only_nmse_db)
    )
    harmful = ~(trained < np.maximum(plain + _HARMFUL_DB, _HARMLESS_NMSE_DB))
    solvable = batch < np.maximum(plain + _NOTABLE_DB, _HARMLESS_NMSE_DB)
    warnings = list(_range_warnings(config, run, captures.peak))
    reached = overall_db(evidence.nmse_db)
    shortfall = reached - overall_db(evidence.batch_nmse_db)
    if shortfall > _NOTABLE_DB and reached > _AMPLE_NMSE_DB and solvable.all():
        warnings.append(
            f"training ended {shortfall:.1f} dB short of least squares; more samples, a higher training.mu, "
            'longer words or training.method = "joint" may close the gap'
        )
    if harmful.any() and solvable.all():
        failure = (
            "Training diverged: the coefficients do worse than a plain gain, so none were written; "
            'try more samples, fewer terms, a lower training.mu or training.method = "joint".'
        )
        return Verdict(failure, True, tuple(warnings))
    if harmful.any():
        shared = (
            "" if config.structure.is_fully_featured else ", the PAs are too unlike to share coefficients"
        )
        failure = (
            f"Least squares does worse than a plain gain too{_which(~solvable)}, so training is not at "
            f"fault, and nothing was written: either {captures.held_out_name} and the training samples "
            f"behave differently{shared}, or the samples are too few or too quiet for these terms."
        )
        return Verdict(failure, False, tuple(warnings))
    if (useless := trained > plain - _NOTABLE_DB).any():
        cause = (
            "least squares does better, so training is at fault"
            if (batch < plain - 2 * _NOTABLE_DB)[useless].all()
            else "the PA is linear at this level, noise hides its distortion, or these terms do not "
            "describe it; see the residual against time in the report"
        )
        worst = int(np.argmax(trained - plain))
        warnings.append(
            f"the result is no better than a plain gain{_which(useless)}, at {trained[worst]:.1f} dB against "
            f"{plain[worst]:.1f} dB: {cause}"
        )
    return Verdict(None, False, (*warnings, *_aclr_warnings(captures, evidence)))


def limiter_note(config: Config, evidence: Evidence) -> list[str]:
    """Figures are without the core's limiter, whose octagon lies inside `guards.output_limit`."""
    passed = min(config.guards.output_limit * LIMIT_SIDE / 2**LIMIT_FRACTION, 1)
    if not evidence.drive_peak > passed:
        return []
    return [
        f"The predistorted input peaks at {evidence.drive_peak:.2f} of full scale, and the core's limiter "
        f"acts from {passed:.2f}: send it {20 * np.log10(evidence.drive_peak / passed):.1f} dB lower, or "
        "raise hardware.full_scale or guards.output_limit."
    ]


def input_note(evidence: Evidence, forecast: list[float]) -> list[str]:
    """No predistorter improves on its input, whose clipping or splices may set the ACLR."""
    worst = int(np.argmax(forecast))
    own = float(aclr_db(evidence.outcomes[worst].signal, evidence.channels))
    return [f"The input's own ACLR is {own:.1f} dB, which sets that figure."] * (
        own > forecast[worst] - _HALF_DB
    )


def _which(chosen: np.ndarray) -> str:
    return f" for PA {listed([str(pa) for pa in np.flatnonzero(chosen)])}" if len(chosen) > 1 else ""


def _range_warnings(config: Config, run: OpenLoopRun, peak: float) -> Iterator[str]:
    if run.saturated:
        yield "a coefficient reached the end of its range; hardware.coefficient_integer_bits widens it"
    if not np.isfinite(run.coefficients).all():
        return
    if problem := range_problem(config, run.coefficients):
        yield f"the core cannot hold these coefficients: {problem}"
    elif problem := table_range_problem(
        config, config.coefficient_words(run.coefficients), peak / config.hardware.full_scale
    ):
        yield problem


def _aclr_warnings(captures: Captures, evidence: Evidence) -> Iterator[str]:
    before, after = evidence.linearity(evidence.measured)["aclr_db"], evidence.forecast["aclr_db"]
    if not (before and after):
        return
    if (weak := np.array([bool(each) for each in evidence.weaknesses])).any():
        worst = int(np.argmax(np.where(weak, after, -np.inf)))
        yield (
            f"the capture cannot support a forecast of the ACLR with DPD{_which(weak)}: "
            f"{evidence.weaknesses[worst]}. `dpdhw tune` measures it"
        )
    if (worse := np.subtract(after, before) > 0).any():
        worst = int(np.argmax(np.subtract(after, before)))
        yield (
            f"the forecast ACLR is worse with this predistorter than without DPD{_which(worse)}: "
            f"{after[worst]:.1f} dB against {before[worst]:.1f} dB, with "
            f"{captures.channels.describe(captures.sample_rate)}. Measure it before use; other terms, which "
            "`dpdhw explore` finds, or a flatter receiver may help"
        )
