"""What a measured PA will do behind a predistorter. `fit` and `explore` state their figures from here.

A forecast adds, in power and for each channel, the error that the PA's model shows, the input's own leakage,
what the model misses of the measured output, and the doubt about the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpdhw.captures.capture import Capture
from dpdhw.captures.identification import ForwardModel
from dpdhw.captures.loading import Captures
from dpdhw.fixed import Complexes
from dpdhw.reference import metrics
from dpdhw.reference.metrics import Reals
from dpdhw.reference.wiener_hammerstein import through
from dpdhw.spec.channels import Channels

_MOST_SAMPLES, _FEWEST_SAMPLES, _SAMPLES_IN_ALL = 1 << 15, 1 << 12, 1 << 18
_ENOUGH_HELD_OUT = 2048
_INVERSIONS, _INVERSION_STEP = 6, 0.8
_EDGE = 64  # samples at each end of a simulation, while delay lines fill
_QUIETEST_SHARE, _NOISE_SEGMENT = 0.1, 64
_LEAST_DOUBT = 0.03**2  # of the drive beside the band: no capture shows the response there any better
_GOOD_ENOUGH_DB = -50.0  # 5 dB inside the limit of TS 38.104
_NOTABLE_SHARE = 0.5  # of the stated leakage: 3 dB
_UNLUCKY = 4.0  # times its mean power that a doubt may turn out to be
# The columns of band powers: all frequencies, and then the lower and upper channel of each order.
_WHOLE, _ADJACENT = 0, {1: slice(1, 3), 2: slice(3, 5)}


def ideal_drive(model: ForwardModel, signal: Complexes) -> Complexes:
    """The drive for which the model gives the signal, or comes nearest to it."""
    amplifier, step = model.extended, _INVERSION_STEP
    highest = model.peak * amplifier.peak / model.amplifier.peak
    drive, error = signal, signal - amplifier(signal)
    for _ in range(_INVERSIONS):
        tried = drive + step * error
        tried /= np.maximum(abs(tried) / highest, 1)
        left = signal - amplifier(tried)
        if np.linalg.norm(left) < np.linalg.norm(error):
            drive, error = tried, left
        else:
            step /= 2
    return drive


def _settled(model: ForwardModel, length: int) -> slice:
    return slice(min(max(model.amplifier.memory, _EDGE), length // 4), length - min(_EDGE, length // 4))


def _band_powers(frequencies: Reals, power: Reals, channels: Channels) -> Reals:
    sides = [metrics.adjacent_powers(frequencies, power, channels, order) for order in _ADJACENT]
    return np.concatenate([power.sum(axis=-1, keepdims=True), *sides], axis=-1)


def _each_band(carriers: Reals) -> Reals:
    return np.r_[carriers.mean(), np.tile(carriers, len(_ADJACENT))]


def _spectra(signals: Complexes, channels: Channels) -> tuple[Reals, Reals]:
    return metrics.psd(signals, metrics.segment_for(channels))


def _missed(model: ForwardModel, capture: Capture, channels: Channels) -> Reals:
    """In each band, over the capture's power, and less the receiver's white noise."""
    settled = _settled(model, len(capture))
    missed = (capture.feedback - model.extended(capture.sent))[settled]
    frequencies, power = _spectra(missed, channels)
    # White noise is as strong where the misfit is weakest. Its low estimate leaves in what it could hide.
    coarse = metrics.psd(missed, _NOISE_SEGMENT)[1]
    noise = np.quantile(coarse, _QUIETEST_SHARE) * len(coarse) / len(power)
    own = metrics.mean_power(capture.sent[settled])
    return np.asarray(np.maximum(_band_powers(frequencies, power - noise, channels), 0) / own)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A forecast for one drive. Each part holds band powers, in the user's units."""

    signal: Complexes
    output: Complexes  # the model's
    carriers: Reals  # that the lower and the upper channels count against
    shown: Reals  # the model's error, and the signal's own leakage
    missed: Reals
    doubt: Reals
    least_doubt: Reals

    @property
    def unseen(self) -> Reals:
        return self.missed + self.doubt + self.least_doubt

    @property
    def evm_percent(self) -> float:
        return self._evm_percent(self.output)

    @property
    def evm_gain_removed_percent(self) -> float:
        return self._evm_percent(self.output / (metrics.linear_gain(self.output, self.signal) or 1))

    def _evm_percent(self, output: Complexes) -> float:
        error = metrics.mean_power(output - self.signal) + self.unseen[_WHOLE]
        return 100 * float(np.sqrt(error / metrics.mean_power(self.signal)))

    def leakage(self, powers: Reals, order: int = 1) -> float:
        """In the worse channel, over its carrier."""
        return float(np.max(powers[_ADJACENT[order]] / self.carriers))

    def aclr_db(self, order: int = 1) -> float:
        return float(metrics.decibels(self.leakage(self.shown + self.unseen, order)))


@dataclass(frozen=True, eq=False)
class Forecast:
    """A PA's model on one `signal`, and the error that the model cannot show, as band powers."""

    model: ForwardModel
    signal: Complexes
    channels: Channels
    own: Reals  # the signal's leakage, over its carriers
    missed: Reals
    doubt: Reals
    least_doubt: Reals

    @classmethod
    def of(cls, model: ForwardModel, signal: Complexes, held_out: Capture, channels: Channels) -> "Forecast":
        """Its doubts are those about the ideal drive, which every good predistorter comes near."""
        settled = signal[_settled(model, len(signal))]
        spectrum = _spectra(settled, channels)
        own = _band_powers(*spectrum, channels) / _each_band(metrics.carrier_powers(*spectrum, channels))
        missed = _missed(model, held_out, channels) * metrics.mean_power(settled)
        return cls(model, signal, channels, own, missed, 0 * own, 0 * own).about(ideal_drive(model, signal))

    def about(self, drive: Complexes) -> "Forecast":
        """With the doubts about this drive."""
        changes = np.vstack([drive - self.signal, self.model.doubts(drive)])
        added, *doubts = self._band_powers(changes)
        least = _LEAST_DOUBT * added
        least[_WHOLE] = least[_ADJACENT[1]].sum()
        return replace(self, doubt=np.mean(doubts, axis=0), least_doubt=least)

    def _band_powers(self, signals: Complexes) -> Reals:
        settled = signals[..., _settled(self.model, len(self.signal))]
        return _band_powers(*_spectra(settled, self.channels), self.channels)

    def outcome(self, drive: Complexes) -> Outcome:
        settled = _settled(self.model, len(self.signal))
        signal, output = self.signal[settled], self.model.extended(drive)[settled]
        frequencies, (power, error) = _spectra(np.array([output, output - signal]), self.channels)
        carriers = metrics.carrier_powers(frequencies, power, self.channels)
        # Powers add, so that the floor does not reorder designs by its chance likeness to their errors.
        shown = _band_powers(frequencies, error, self.channels) + self.own * _each_band(carriers)
        return Outcome(signal, output, carriers, shown, self.missed, self.doubt, self.least_doubt)

    def weakness(self, drive: Complexes, outcome: Outcome) -> str | None:
        """Why the capture cannot support the ACLR of this drive's `outcome` within 3 dB."""
        stated, amplifier = outcome.leakage(outcome.shown + outcome.unseen), self.model.extended
        inner = through(amplifier.input_filter, drive)
        clipped = outcome.leakage(self._band_powers(inner - amplifier.inner_drive(drive)))
        if clipped > _NOTABLE_SHARE * stated:
            above = 20 * np.log10(abs(inner).max() / self.model.amplifier.peak)
            return (
                f"the predistorter drives the PA {above:.1f} dB above the capture's peak, where it is unknown"
            )
        if _UNLUCKY * outcome.leakage(outcome.doubt) > stated:
            return "the PA's response beside the band is in doubt, so the figure may be several dB off"
        rest = outcome.leakage(outcome.shown + outcome.doubt + outcome.least_doubt)
        if rest < _NOTABLE_SHARE * stated and metrics.decibels(stated) > _GOOD_ENOUGH_DB:
            return (
                "the figure is set by what the PA's model misses of the measured output, and would be "
                f"{metrics.decibels(stated / rest):.0f} dB better without. That stays if the PA makes it, as "
                "when a second band loads it; if the receiver does, the true ACLR is better"
            )
        return None


def forecasts_for(captures: Captures, models: Sequence[ForwardModel]) -> list[Forecast]:
    """On the test files' input; or else on the training's, which holds more of the peaks that set an ACLR."""
    length = int(np.clip(_SAMPLES_IN_ALL // len(models), _FEWEST_SAMPLES, _MOST_SAMPLES))
    forecasts = []
    for model, *parts in zip(models, captures.test, captures.train, strict=True):
        test, train = (part.unbroken(length) for part in parts)
        # Held-out samples that are too few for a spectrum give way to training's.
        held_out = test if len(test) >= min(len(train), _ENOUGH_HELD_OUT) else train
        played = held_out if captures.has_test_files else max(test, train, key=len)
        forecasts.append(Forecast.of(model, played.sent, held_out, captures.channels))
    return forecasts


def beam_aclr_db(outputs: Complexes, outcomes: Sequence[Outcome], channels: Channels) -> float:
    """In the main beam of the models' `outputs` for one signal. What the models cannot show adds in phase."""
    shown = 10 ** (metrics.sides_db(*_spectra(outputs.sum(axis=0), channels), channels) / 10)
    unseen = np.mean([np.sqrt(each.unseen[_ADJACENT[1]] / each.carriers) for each in outcomes], axis=0) ** 2
    return float(metrics.decibels(shown + unseen).max())
