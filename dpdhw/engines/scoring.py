"""Scoring a predistorter on a signal that training never sees."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpdhw.engines.drive import predistorter_samples, training_bursts
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference import metrics
from dpdhw.reference.least_squares import least_squares
from dpdhw.reference.metrics import BeamPattern, Reals
from dpdhw.reference.predistorter import predistort
from dpdhw.reference.signals import Stream
from dpdhw.reference.transmitter import Transmitter
from dpdhw.signals.making import make_signal
from dpdhw.signals.measurement import Measurement, measure_quietly
from dpdhw.signals.signal import Signal, runs
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config

_LONGEST, _SHORTEST = 1 << 15, 1 << 11
_LONGEST_REAL = 1 << 18  # NR and files have rare peaks, which decide the ACLR
_FEWEST_SYMBOLS = 4.5  # for a demodulated EVM
_SAMPLES_IN_ALL = 1 << 21  # bounds the memory that a large array takes
_FAR_FIELD_SAMPLES = 4096
_BATCH_PASSES = 6

Predistorter = Callable[[Complexes], Complexes]


@dataclass(frozen=True, eq=False)
class Score:
    """The predistorter's input [input, time], the PAs' outputs [PA, time] over G w_l, and figures per PA.

    The EVMs here are the paper's, against that input. `measured` has the standard's, against `source`.
    """

    transmitter: Transmitter
    signal: Complexes
    outputs: Complexes
    source: Signal | None = None
    antennas: Complexes | None = None  # [antenna, time], where several are combined into each output

    @property
    def wanted(self) -> Complexes:
        """[PA, time]: each PA's input signal."""
        return self.signal[self.transmitter.inputs]

    @property
    def channels(self) -> Channels:
        return self.transmitter.config.channels

    def _measure(self, outputs: Complexes) -> Measurement | str:
        if self.source is None:
            return "the signal is not known"
        try:
            with np.errstate(all="ignore"):  # a diverged run's figures may overflow
                return measure_quietly(self.source, outputs)
        except InputError as error:
            return str(error)

    @cached_property
    def _measuring(self) -> Measurement | str:
        return self._measure(self.outputs)

    @cached_property
    def drive(self) -> Measurement | None:
        """Of the predistorter's first input: what a perfect predistorter would leave."""
        result = self._measure(self.signal[0])
        return None if isinstance(result, str) else result

    @property
    def measured(self) -> Measurement | None:
        """None if the outputs do not carry the signal."""
        return None if isinstance(self._measuring, str) else self._measuring

    @property
    def warnings(self) -> tuple[str, ...]:
        result = self._measuring
        return (
            (f"the outputs could not be measured: {result}",) if isinstance(result, str) else result.warnings
        )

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
        return metrics.aclr_db(self.outputs, self.channels)

    @cached_property
    def second_aclr_db(self) -> Reals | None:
        """None where the second adjacent channels lie beyond the sample rate."""
        return metrics.aclr_db(self.outputs, self.channels, order=2) if self.channels.fits(2) else None

    @cached_property
    def beam_aclr_db(self) -> Reals:
        """For each input: of what its PAs radiate together in the main beam, where they add in phase."""
        radiated = self.outputs * np.abs(self.transmitter.weights)[:, None]
        beams = radiated.reshape(len(self.signal), -1, radiated.shape[-1]).sum(axis=1)
        return metrics.aclr_db(beams, self.channels)

    @property
    def _radiated(self) -> Complexes:
        return self.outputs * self.transmitter.weights[:, None] if self.antennas is None else self.antennas

    @cached_property
    def total_aclr_db(self) -> float:
        """Of all the power that the antennas radiate."""
        frequencies, power = metrics.psd(
            self._radiated, metrics.segment_for(self.channels, self.signal.shape[1])
        )
        return float(metrics.sides_db(frequencies, power.sum(axis=0), self.channels).max())

    @cached_property
    def beam(self) -> BeamPattern:
        part = self._around_the_peak(_FAR_FIELD_SAMPLES) if self._has_pauses else slice(_FAR_FIELD_SAMPLES)
        return metrics.far_field(self._radiated[:, part], self.signal[:, part])

    @property
    def _has_pauses(self) -> bool:
        return self.source is not None and not self.source.on.all()

    def _around_the_peak(self, length: int) -> slice:
        start = max(int(abs(self.signal[0]).argmax()) - length // 2, 0)
        return slice(start, start + length)

    def excerpt(self, length: int) -> tuple[Complexes, Complexes]:
        """`wanted` and `outputs` around the first input's highest peak."""
        part = self._around_the_peak(length)
        return self.signal[:, part][self.transmitter.inputs], self.outputs[:, part]

    def figures(self) -> dict[str, list[float]]:
        names = ["evm_percent", "evm_gain_removed_percent", "nmse_db"]
        names += ["aclr_db", "beam_aclr_db"] * self.channels.fits()
        names += ["second_aclr_db"] * self.channels.fits(2)
        with np.errstate(all="ignore"):  # a diverged run's figures may overflow
            return {name: getattr(self, name).tolist() for name in names}


def float_predistorter(transmitter: Transmitter, coefficients: Complexes) -> Predistorter:
    config = transmitter.config
    return lambda samples: predistort(config.structure, config.basis.terms, coefficients, samples)


def score(transmitter: Transmitter, predistorter: Predistorter, elapsed: float = 0.0) -> Score:
    """Score a predistorter, which works in units of full scale, on the PAs as they are at `elapsed`."""
    config = transmitter.config
    source = scoring_signal(config)
    burst = max(runs(source.on.repeat(source.interpolation)), key=lambda run: run.stop - run.start)
    signal = predistorter_samples(config, source)[:, burst][:, : _scoring_length(config)]
    return replace(score_on(signal, transmitter, predistorter, elapsed), source=source)


def scoring_signal(config: Config) -> Signal:
    return make_signal(
        config, _scoring_length(config) // config.frontend.interpolation, stream=Stream.SCORING
    )


def _scoring_length(config: Config) -> int:
    """The output samples that an array of this size can afford."""
    section, antennas = (
        config.signal,
        config.structure.total_amplifiers * config.simulation.combined_amplifiers,
    )
    affordable = max(_SAMPLES_IN_ALL >> (antennas - 1).bit_length(), _SHORTEST)
    length = min(affordable, _LONGEST_REAL if section.is_nr or section.file else _LONGEST)
    if section.is_nr and section.sample_rate:
        return max(length, round(_FEWEST_SYMBOLS * section.sample_rate / section.subcarrier_spacing))
    return length


def score_on(
    signal: Complexes, transmitter: Transmitter, predistorter: Predistorter, elapsed: float = 0.0
) -> Score:
    """Output n of the predistorter answers sample n; it may leave out the last `basis.lead` of them."""
    config, full_scale = transmitter.config, transmitter.config.hardware.full_scale
    # The signal's own ends fill the delay lines: with no transient, if it is a whole period.
    before, after = config.basis.memory + transmitter.memory, config.basis.lead + transmitter.held_back
    extended = np.pad(signal, ((0, 0), (before, after)), mode="wrap")
    rf, kept = predistorter(extended / full_scale) * full_scale, slice(before, before + signal.shape[1])
    antennas = (
        transmitter.radiate(rf, elapsed)[:, kept] if config.simulation.combined_amplifiers > 1 else None
    )
    return Score(transmitter, signal, transmitter.amplify(rf, elapsed)[:, kept], antennas=antennas)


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
