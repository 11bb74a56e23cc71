"""Scoring a predistorter on a signal that training never sees."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference import metrics
from dpdhw.reference.basis import memory_of
from dpdhw.reference.least_squares import least_squares
from dpdhw.reference.metrics import BeamPattern, Reals
from dpdhw.reference.predistorter import predistort
from dpdhw.reference.signals import Stream, drive_signal, training_bursts
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.config import Config

_LONGEST, _SHORTEST = 1 << 15, 1 << 11
_SAMPLES_IN_ALL = 1 << 21  # bounds the memory that a large array takes
_FAR_FIELD_SAMPLES = 4096
_BATCH_PASSES = 6

Predistorter = Callable[[Complexes], Complexes]


@dataclass(frozen=True, eq=False)
class Score:
    """The scoring signal [input, time], the PAs' outputs [PA, time] over G w_l, and figures per PA."""

    transmitter: Transmitter
    signal: Complexes
    outputs: Complexes

    @property
    def wanted(self) -> Complexes:
        """[PA, time]: each PA's input signal."""
        return self.signal[self.transmitter.inputs]

    @cached_property
    def evm_percent(self) -> Reals:
        return metrics.evm_percent(self.outputs, self.wanted)

    @cached_property
    def evm_gain_removed_percent(self) -> Reals:
        return metrics.evm_percent(self.outputs, self.wanted, remove_gain=True)

    @cached_property
    def nmse_db(self) -> Reals:
        return metrics.nmse_db(self.outputs, self.wanted)

    @cached_property
    def aclr_db(self) -> Reals:
        return metrics.aclr_db(self.outputs, self.transmitter.config.simulation.bandwidth)

    @cached_property
    def beam(self) -> BeamPattern:
        radiated = self.outputs[:, :_FAR_FIELD_SAMPLES] * self.transmitter.weights[:, None]
        return metrics.far_field(radiated, self.signal[:, :_FAR_FIELD_SAMPLES])

    def figures(self) -> dict[str, list[float]]:
        names = ("evm_percent", "evm_gain_removed_percent", "nmse_db", "aclr_db")
        with np.errstate(all="ignore"):  # a diverged run's figures may overflow
            return {name: getattr(self, name).tolist() for name in names}


def float_predistorter(transmitter: Transmitter, coefficients: Complexes) -> Predistorter:
    config = transmitter.config
    return lambda samples: predistort(config.structure, config.basis.terms, coefficients, samples)


def score(transmitter: Transmitter, predistorter: Predistorter, elapsed: float = 0.0) -> Score:
    """Score a predistorter, which works in units of full scale, on the PAs as they are at `elapsed`."""
    config, full_scale = transmitter.config, transmitter.config.hardware.full_scale
    affordable = _SAMPLES_IN_ALL >> (config.structure.total_amplifiers - 1).bit_length()
    signal = drive_signal(config, min(max(affordable, _SHORTEST), _LONGEST), Stream.SCORING)
    # The signal is periodic, so its own end fills the delay lines without a transient.
    lead_in = memory_of(config.basis.terms) + transmitter.amplifiers.memory
    extended = np.pad(signal, ((0, 0), (lead_in, 0)), mode="wrap")
    outputs = transmitter.amplify(predistorter(extended / full_scale) * full_scale, elapsed)
    return Score(transmitter, signal, outputs[:, lead_in:])


def batch_coefficients(transmitter: Transmitter) -> Complexes:
    """Indirect learning by batch least squares on `simulation.samples` samples, repeated until it settles."""
    config, full_scale = transmitter.config, transmitter.config.hardware.full_scale
    signal = next(training_bursts(config, config.simulation.samples)) / full_scale
    coefficients = config.pass_through()
    for _ in range(_BATCH_PASSES):
        rf = float_predistorter(transmitter, coefficients)(signal)
        feedback = transmitter.observe(transmitter.amplify(rf * full_scale)) / full_scale
        coefficients = least_squares(config.structure, config.basis.terms, rf[transmitter.chains], feedback)
    return coefficients


def batch_score(config: Config) -> Score:
    """What the structure can reach at best: the score of `batch_coefficients`."""
    transmitter = Transmitter(config)
    return score(transmitter, float_predistorter(transmitter, batch_coefficients(transmitter)))
