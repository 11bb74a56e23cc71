"""The data of an exploration, condensed until a design can be judged in milliseconds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpdhw.captures.alignment import Capture
from dpdhw.captures.loading import Captures
from dpdhw.engines.open_loop import tuned_for_recordings
from dpdhw.engines.scoring import batch_coefficients, float_predistorter
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.progress import progress
from dpdhw.reference.least_squares import condense
from dpdhw.reference.signals import Stream, drive_signal
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.basis import Term
from dpdhw.spec.config import Config

_LEAST_RIDGE = 1e-11
_MOST_SAMPLES, _FEWEST_SAMPLES, _SAMPLES_IN_ALL = 1 << 16, 1 << 11, 1 << 18
_PROBE_SAMPLES = 1 << 12
_VALIDATION_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Problem:
    """`fitted` and `validation` are as `condense` gives them for `terms`; only captures have the latter.

    `probe` is the signal that estimates are made on. It is neither trained on nor used to confirm.
    """

    config: Config
    terms: tuple[Term, ...]
    fitted: Complexes
    validation: Complexes | None
    probe: Complexes

    def only(self, terms: Sequence[Term]) -> "Problem":
        """The same data for some of the terms, in their order."""
        columns = [*(self.terms.index(term) for term in terms), -1]
        fitted: Any = np.linalg.qr(self.fitted[..., columns], mode="r")
        validation: Any = (
            None if self.validation is None else np.linalg.qr(self.validation[..., columns], mode="r")
        )
        return replace(self, terms=tuple(terms), fitted=fitted, validation=validation)


def _samples_each(config: Config) -> int:
    return int(np.clip(_SAMPLES_IN_ALL // config.structure.total_amplifiers, _FEWEST_SAMPLES, _MOST_SAMPLES))


def _ridge(config: Config, samples: int) -> float:
    """Per sample: what is left of P's start when training ends, so that estimates are within its reach."""
    recursion = config.training.recursion
    forgotten = recursion.lambda_limit**samples
    remembered = samples if forgotten == 1 else (1 - forgotten) / (1 - recursion.lambda_limit)
    return max(forgotten / (recursion.mu * remembered), _LEAST_RIDGE)


def _condensed(
    config: Config, terms: Sequence[Term], parts: list[Capture], ridge: float, label: str
) -> Complexes:
    """Every PA weighs the same, however long its capture."""
    scale, triangles = config.hardware.full_scale, []
    with progress(len(parts), label) as bar:
        for part in parts:
            triangle = condense(terms, part.sent[None] / scale, part.feedback[None] / scale, ridge)[0]
            triangles.append(triangle / np.sqrt(len(part)))
            bar.update()
    return np.array(triangles)


def simulated_problem(config: Config, terms: tuple[Term, ...]) -> Problem:
    """Records the PAs behind the config's own predistorter, so that they are driven as they will be."""
    scale, count = config.hardware.full_scale, min(config.simulation.samples, _samples_each(config))
    simulation = config.simulation.model_copy(update={"samples": max(count, _FEWEST_SAMPLES)})
    transmitter = Transmitter(config.model_copy(update={"simulation": simulation}))
    signal = drive_signal(config, simulation.samples) / scale
    try:
        with np.errstate(all="ignore"):
            rf = float_predistorter(transmitter, batch_coefficients(transmitter))(signal)
    except np.linalg.LinAlgError:
        rf = signal * np.nan
    if not abs(rf).max() < 2:
        raise InputError(
            f"simulation.rms: at {simulation.rms:g} the predistorter runs far past full scale, "
            f"as the PAs cannot deliver the signal's peaks; try {0.7 * simulation.rms:.2g}"
        )
    feedback = transmitter.observe(transmitter.amplify(rf * scale))
    parts = [Capture(*pair) for pair in zip(rf[transmitter.chains] * scale, feedback, strict=True)]
    rounds = config.schedule.rounds_per_sample if config.has_update_core else 1
    ridge = _ridge(config, config.simulation.samples * rounds)
    return Problem(
        config, terms, _condensed(config, terms, parts, ridge, "correlating terms"), None, _probe(config)
    )


def measured_problem(config: Config, terms: tuple[Term, ...], captures: Captures) -> Problem:
    """From the training captures alone, whose end serves to compare designs. `config` has forward models."""
    parts = [capture.loudest(_samples_each(config)) for capture in captures.train]
    cuts = [round(len(part) * (1 - _VALIDATION_SHARE)) for part in parts]
    if min(cuts) < 2 * len(terms):
        raise InputError(
            f"{min(map(len, parts)):,} training samples are too few to choose among {len(terms)} terms; "
            "use a longer capture, or a lower --max-delay, --max-power or --max-lag"
        )
    starts, ends = zip(
        *((part[:cut], part[cut:]) for part, cut in zip(parts, cuts, strict=True)), strict=True
    )
    ridge = _ridge(tuned_for_recordings(config), min(cuts))
    fitted = _condensed(config, terms, list(starts), ridge, "correlating terms")
    return Problem(
        config, terms, fitted, _condensed(config, terms, list(ends), 0, "validating"), _probe(config)
    )


def _probe(config: Config) -> Complexes:
    return drive_signal(
        config, min(_PROBE_SAMPLES, 1 << _samples_each(config).bit_length() - 1), Stream.CALIBRATION
    )
