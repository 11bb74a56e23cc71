"""What a set of coefficients achieves on the held-out captures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpdhw.captures.capture import Capture
from dpdhw.captures.forecast import Outcome, beam_aclr_db, forecasts_for
from dpdhw.captures.identification import ForwardModel
from dpdhw.captures.loading import Captures
from dpdhw.coefficients import to_user_units
from dpdhw.engines.open_loop import batch_on_captures
from dpdhw.fixed import Complexes
from dpdhw.reference import metrics
from dpdhw.reference.basis import apply_polynomial
from dpdhw.spec.basis import LINEAR
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config

Figures = dict[str, list[float] | None]
_LONGEST_EXCERPT = 1 << 15
_EXCERPT_SAMPLES_IN_ALL = 1 << 21
_FILTER_EDGE = 16  # samples, in which a model's short taps fill


@dataclass(frozen=True, eq=False)
class Evidence:
    """Figures are per PA. The signals [PA, time] are an unbroken excerpt of the held-out captures.

    `simulated` is the predistorted input through each PA's forward model; the other signals are measured.
    """

    nmse_db: list[float]
    batch_nmse_db: list[float]
    gain_only_nmse_db: list[float]
    channels: Channels
    unsupported: dict[str, str]  # figures that must not be shown, by their names in JSON, and why
    drive_peak: float  # of the predistorted input, over full scale
    sent: Complexes
    measured: Complexes
    simulated: Complexes
    outcomes: Sequence[Outcome]
    weaknesses: list[str | None]  # why a PA's forecast of ACLR is not to be relied on

    @property
    def shows_aclr(self) -> bool:
        return "aclr_db" not in self.unsupported

    @property
    def shows_evm(self) -> bool:
        return "evm_percent" not in self.unsupported

    @property
    def _is_one_beam(self) -> bool:
        return len(self.sent) > 1 and bool((self.sent == self.sent[0]).all())

    def linearity(self, outputs: Complexes) -> Figures:
        """Of signals that answer `sent`."""
        beam = outputs.sum(axis=0, keepdims=True) if self._is_one_beam else None
        return self._supported(
            evm_percent=metrics.evm_percent(outputs, self.sent).tolist(),
            evm_gain_removed_percent=metrics.evm_percent(outputs, self.sent, remove_gain=True).tolist(),
            **metrics.leakage(outputs, self.channels, beam),
        )

    @property
    def forecast(self) -> Figures:
        """With the predistorter: what the models show, and what they cannot."""
        outcomes, channels = self.outcomes, self.channels
        return self._supported(
            evm_percent=[each.evm_percent for each in outcomes],
            evm_gain_removed_percent=[each.evm_gain_removed_percent for each in outcomes],
            aclr_db=[each.aclr_db() for each in outcomes],
            second_aclr_db=[each.aclr_db(2) for each in outcomes],
            beam_aclr_db=[beam_aclr_db(self.simulated, outcomes, channels)] if self._is_one_beam else None,
        )

    def _supported(self, **figures: list[float] | None) -> Figures:
        def is_shown(name: str) -> bool:
            return name not in self.unsupported and (self.shows_evm if "evm" in name else self.shows_aclr)

        return {name: values if is_shown(name) else None for name, values in figures.items()}


def gather_evidence(
    config: Config, captures: Captures, models: Sequence[ForwardModel], coefficients: Complexes
) -> Evidence:
    """`coefficients` is an engine's vector."""
    basis, rows = config.basis, to_user_units(config, coefficients)
    batch = to_user_units(config, batch_on_captures(config, captures))
    excerpts = [
        test.unbroken(min(_LONGEST_EXCERPT, _EXCERPT_SAMPLES_IN_ALL // len(rows))) for test in captures.test
    ]
    length = min(map(len, excerpts))
    excerpts = [excerpt.loudest(length) for excerpt in excerpts]
    sent = np.array([excerpt.sent for excerpt in excerpts])
    settled = slice(
        min(basis.memory + 2 * _FILTER_EDGE, length // 2),
        length - min(basis.lead + _FILTER_EDGE, length // 4),
    )
    drives = apply_polynomial(basis.terms, rows, sent)
    outcomes, weaknesses = [], []
    for forecast, row in zip(forecasts_for(captures, models), rows, strict=True):
        drive = apply_polynomial(basis.terms, row, forecast.signal)
        outcomes.append(forecast.about(drive).outcome(drive))
        weaknesses.append(forecast.weakness(drive, outcomes[-1]))
    return Evidence(
        nmse_db=[test.nmse_db(basis.terms, row) for test, row in zip(captures.test, rows, strict=True)],
        batch_nmse_db=[
            test.nmse_db(basis.terms, row) for test, row in zip(captures.test, batch, strict=True)
        ],
        gain_only_nmse_db=[_gain_only_nmse_db(test) for test in captures.test],
        channels=captures.channels,
        unsupported=captures.unsupported(settled.stop - settled.start),
        drive_peak=max(
            _drive_peak(config, row, part) for row, part in zip(rows, captures.train, strict=True)
        ),
        sent=sent[:, settled],
        measured=np.array([excerpt.feedback for excerpt in excerpts])[:, settled],
        simulated=np.array([m.extended(drive) for m, drive in zip(models, drives, strict=True)])[:, settled],
        outcomes=outcomes,
        weaknesses=weaknesses,
    )


def _drive_peak(config: Config, coefficients: Complexes, capture: Capture) -> float:
    terms, part = config.basis.terms, capture.loudest(_LONGEST_EXCERPT)
    drive = apply_polynomial(terms, coefficients, part.sent)[part.rows(terms)]
    return float(abs(drive).max(initial=0)) / config.hardware.full_scale


def _gain_only_nmse_db(test: Capture) -> float:
    return test.nmse_db([LINEAR], metrics.linear_gain(test.sent, test.feedback)[None])
