"""Faults of a receiver that cannot be undone, and what each does to the result."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dpdhw.captures.capture import stretches
from dpdhw.captures.diagnosis.course import PHASE
from dpdhw.captures.diagnosis.examination import Examination
from dpdhw.captures.diagnosis.findings import Finding, frequency_text, places_text
from dpdhw.captures.diagnosis.mending import carrier_turns
from dpdhw.captures.diagnosis.model import RAILS, RECEIVED_IMAGE, SENT_IMAGE
from dpdhw.captures.diagnosis.residual import FLOOR
from dpdhw.captures.diagnosis.signals import loudest, power
from dpdhw.reference.metrics import decibels
from dpdhw.spec.basis import CONJUGATE, Term

_SPECTRUM_SAMPLES = 1 << 14
_POLES = (0, 0.7, 0.9, 0.96, 0.99, 0.997)
_MISSING = 6  # how much weaker than it must be the regrowth is, where a filter took it
_LEAST_PHASE_NOISE = 1e-5  # where the phase is otherwise still: a model's own misfit can be as large
_ATTENUATE = (
    "so the predistorter will be wrong at the peaks, and there is no ACLR; attenuate the receiver's input"
)
_FAINTEST = 3e-6  # of the signal's power
_QUIET = 0.3  # of the signal's mean power
_LOUD = 4  # likewise
_FEWEST_INDEPENDENT = 80  # samples at each level
_SAME_NOISE = 3  # a ratio of the phase noise at two levels
_NOISE_OVER_MISFIT = 5
_NOTABLE_PHASE_NOISE = 2.5  # times what matters
_FEWEST_SEGMENTS = 6
_DISTORTION_POWERS = (1, 2, 4)
_FEWEST_SOUND_SEGMENTS = 8
_KAISER_BETA = 12
_INSIDE = 0.2  # of the input's highest density
_TOP_PERCENTILE = 99
_BESIDE = 0.003  # of the input's highest density
_STRONG_REGROWTH = 0.003  # of its highest density beside the band
_FAINTEST_REGROWTH = 1e-7  # of the input's highest density
_SURE_REGROWTH = 100  # times its variance
_FEWEST_MISSING = 3  # bins
_LEAST_MISSING = 0.08  # of the signal's width


def receiver_findings(seen: Examination, terms: Sequence[Term]) -> Iterator[Finding]:
    if not seen.stimulus.is_tones:
        yield from _clipping(seen)
        yield from _image(seen, CONJUGATE in terms)
        yield from _narrowness(seen)
    yield from _phase_noise(seen)


def _clipping(seen: Examination) -> Iterator[Finding]:
    if count := np.count_nonzero(seen.clipped):
        side = seen.pair.received
        places = tuple(side.place(*run) for run in (stretches(seen.clipped) + seen.span.start).tolist())
        text = (
            f"the receiver clips, or the PA is driven flat: {count:,} samples "
            f"({100 * count / len(seen.clipped):.2g} %) are clipped at one limit, first "
            f"{places_text(places[:1], side.saved)}. They were left out, and training sees "
            f"few or none of the peaks, {_ATTENUATE}"
        )
        yield Finding("clipping", text, places, spoils_aclr=True)
    elif seen.matters(share := seen.model.power_of(RAILS) / seen.signal, 1) and share > _FAINTEST:
        text = (
            f"I and Q are clipped or compressed each by itself, as by a receiver and by no PA "
            f"({decibels(share):.0f} dB). Training takes that for the PA's, {_ATTENUATE}"
        )
        yield Finding("clipping", text, spoils_aclr=True)


def _image(seen: Examination, is_modelled: bool) -> Iterator[Finding]:
    if is_modelled and not carrier_turns(seen):
        return
    parts = (RECEIVED_IMAGE,) if is_modelled else (RECEIVED_IMAGE, SENT_IMAGE)
    if seen.matters(share := seen.model.power_of(*parts) / seen.signal, 2) and share > _FAINTEST:
        level = f"{decibels(share):.0f} dB"
        advice = "if it is the modulator's, add the term \"conjugate\"; if the receiver's, calibrate that"
        text = f"I/Q imbalance leaves an image at {level}, so NMSE and EVM get no better than about {level}; "
        yield Finding("image", text + ("it is the receiver's, so calibrate that" if is_modelled else advice))


def _phase_noise(seen: Examination) -> Iterator[Finding]:
    """Noise and misfit have no direction. Phase noise lies across the signal, and grows in step with it."""
    from scipy.signal import lfilter

    part = loudest(seen.source, 2 * _SPECTRUM_SAMPLES)
    wanted, answer, envelope = seen.prediction[part], seen.answer[part], power(seen.source[part]) - 1
    # What follows the input's past power is the PA's own.
    pasts = np.array([np.ones(len(wanted)), *(lfilter([1 - p], [1, -p], envelope) for p in _POLES)]).T
    level, excesses = power(wanted) / seen.signal * seen.usable[part], []
    for low, high in ((_QUIET, 1), (1, _LOUD)):
        if (
            np.count_nonzero(band := (level > low) & (level <= high)) * seen.stimulus.bandwidth
            < _FEWEST_INDEPENDENT
        ):
            return
        error = answer[band] / wanted[band] - 1
        error = error - pasts[band] @ np.linalg.lstsq(pasts[band], error)[0]
        excesses.append(float(np.mean(error.imag**2 - error.real**2)))
    share = float(np.mean(excesses))
    # A misfit that grows with the signal also moves its magnitude, which phase noise does not.
    quiet = (level > 0) & (level <= _QUIET)
    added = float(seen.error[part][quiet].mean()) / 2 / seen.signal if quiet.any() else 0
    misfit = float(np.mean(error.real**2 - added / level[band]))
    least = FLOOR if seen.course.varies[PHASE] else _LEAST_PHASE_NOISE
    steady = max(excesses) < _SAME_NOISE * min(excesses) and share > _NOISE_OVER_MISFIT * misfit
    if (
        steady
        and seen.matters(share, _NOTABLE_PHASE_NOISE)
        and share > least
        and not seen.course.has_long_memory
    ):
        yield Finding(
            "phase_noise",
            f"phase noise of {math.degrees(share**0.5):.2g} degrees rms is too fast to remove, so NMSE "
            f"and EVM get no better than about {decibels(share):.0f} dB; "
            "feed transmitter and receiver from one oscillator",
        )


def _narrowness(seen: Examination) -> Iterator[Finding]:
    """The distortion inside the band says how much there must be beside it."""
    from scipy.signal import get_window

    length, part = 3 * seen.stimulus.block // 2, loudest(seen.source, _SPECTRUM_SAMPLES)
    x, y = seen.source[part], np.where(seen.usable[part], seen.answer[part], seen.prediction[part])
    if len(x) < _FEWEST_SEGMENTS * length:
        return
    signals = np.array([y, x, *(x * abs(x) ** p for p in _DISTORTION_POWERS)], dtype=np.complex128)
    frames = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)[:, :: length // 2]
    sound = np.lib.stride_tricks.sliding_window_view(seen.smooth[part], length)[:: length // 2].all(axis=1)
    spectra = np.fft.fft(
        frames[:, sound if sound.sum() > _FEWEST_SOUND_SEGMENTS else slice(None)]
        * get_window(("kaiser", _KAISER_BETA), length)
    )
    given, found = power(spectra[1]).mean(axis=0), power(spectra[0]).mean(axis=0)
    inside, beside = given > _INSIDE * np.percentile(given, _TOP_PERCENTILE), given < _BESIDE * given.max()
    if not beside.any():
        return
    # Each frequency has a linear gain of its own.
    own, linear = spectra[..., inside], spectra[1][..., inside]
    gains = np.sum(own * linear.conj(), axis=1, keepdims=True) / np.sum(power(linear), axis=0)
    rest = (own - gains * linear).reshape(len(own), -1)
    factors, inverse = np.linalg.lstsq(rest[2:].T, rest[0])[0], np.linalg.pinv(rest[2:].conj() @ rest[2:].T)
    columns = spectra[2:] - gains[2:].mean(axis=2, keepdims=True) * spectra[1]
    distortion = np.tensordot(factors, columns, 1)
    doubt = np.einsum("anf,ab,bnf->f", columns, inverse, columns.conj()).real / len(distortion)
    doubt *= power(rest[0] - factors @ rest[2:]).mean()
    regrowth, due = (
        power(each).mean(axis=0) for each in (distortion, distortion + gains[0].mean() * spectra[1])
    )
    strong = (
        beside
        & (regrowth > _STRONG_REGROWTH * regrowth[beside].max())
        & (regrowth > _FAINTEST_REGROWTH * given.max() + _SURE_REGROWTH * doubt)
    )
    # A predistorted input has power beside the band that the PA's distortion cancels.
    if due[beside].sum() < 0.5 * given[beside].sum() * seen.signal:
        return
    missing = strong & (np.minimum(regrowth, due) > _MISSING * found) & (due > given * seen.signal)
    if missing.sum() >= max(_FEWEST_MISSING, _LEAST_MISSING * inside.sum()):
        frequencies = np.fft.fftfreq(length)
        middle = np.average(frequencies, weights=given)
        nearest = float(min(frequencies[missing], key=lambda each: abs(each - middle)))
        edge = frequency_text(nearest, seen.pair.sample_rate)
        text = (
            f"the feedback is too narrow to show the adjacent channels: from about {edge} outwards, the "
            "output lacks the regrowth that the PA's distortion must cause. The predistorter may not lower "
            "that, and there is no ACLR; record at least three times the signal's width"
        )
        bands = tuple((each - 0.5 / length, each + 0.5 / length) for each in frequencies[missing].tolist())
        yield Finding("narrow", text, spoils_aclr=True, bands=bands)
