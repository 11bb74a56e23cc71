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
    elif seen.matters(share := seen.model.power_of(RAILS) / seen.signal, 1) and share > 3e-6:
        text = (
            f"I and Q are clipped or compressed each by itself, as by a receiver and by no PA "
            f"({decibels(share):.0f} dB). Training takes that for the PA's, {_ATTENUATE}"
        )
        yield Finding("clipping", text, spoils_aclr=True)


def _image(seen: Examination, is_modelled: bool) -> Iterator[Finding]:
    if is_modelled and not carrier_turns(seen):
        return
    parts = (RECEIVED_IMAGE,) if is_modelled else (RECEIVED_IMAGE, SENT_IMAGE)
    if seen.matters(share := seen.model.power_of(*parts) / seen.signal, 2) and share > 3e-6:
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
    for low, high in ((0.3, 1), (1, 4)):
        if np.count_nonzero(band := (level > low) & (level <= high)) * seen.stimulus.bandwidth < 80:
            return
        error = answer[band] / wanted[band] - 1
        error = error - pasts[band] @ np.linalg.lstsq(pasts[band], error)[0]
        excesses.append(float(np.mean(error.imag**2 - error.real**2)))
    share = float(np.mean(excesses))
    # A misfit that grows with the signal also moves its magnitude, which phase noise does not.
    quiet = (level > 0) & (level <= 0.3)
    added = float(seen.error[part][quiet].mean()) / 2 / seen.signal if quiet.any() else 0
    misfit = float(np.mean(error.real**2 - added / level[band]))
    least = FLOOR if seen.course.varies[PHASE] else _LEAST_PHASE_NOISE
    steady = max(excesses) < 3 * min(excesses) and share > 5 * misfit
    if steady and seen.matters(share, 2.5) and share > least and not seen.course.has_long_memory:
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
    if len(x) < 6 * length:
        return
    signals = np.array([y, x, *(x * abs(x) ** p for p in (1, 2, 4))], dtype=np.complex128)
    frames = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)[:, :: length // 2]
    sound = np.lib.stride_tricks.sliding_window_view(seen.smooth[part], length)[:: length // 2].all(axis=1)
    spectra = np.fft.fft(
        frames[:, sound if sound.sum() > 8 else slice(None)] * get_window(("kaiser", 12), length)
    )
    given, found = power(spectra[1]).mean(axis=0), power(spectra[0]).mean(axis=0)
    inside, beside = given > 0.2 * np.percentile(given, 99), given < 0.003 * given.max()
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
        beside & (regrowth > 0.003 * regrowth[beside].max()) & (regrowth > 1e-7 * given.max() + 100 * doubt)
    )
    # A predistorted input has power beside the band that the PA's distortion cancels.
    if due[beside].sum() < 0.5 * given[beside].sum() * seen.signal:
        return
    missing = strong & (np.minimum(regrowth, due) > _MISSING * found) & (due > given * seen.signal)
    if missing.sum() >= max(3, 0.08 * inside.sum()):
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
