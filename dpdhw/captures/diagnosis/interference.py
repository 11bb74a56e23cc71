"""What a receiver adds to the PA's output, and can be taken out again: spurs, and a DC blocker's notch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dpdhw.captures.diagnosis.examination import Examination
from dpdhw.captures.diagnosis.findings import Finding, frequency_text, listed
from dpdhw.captures.diagnosis.model import REACH
from dpdhw.captures.diagnosis.relation import Match
from dpdhw.captures.diagnosis.signals import Samples, chunks, loudest, power
from dpdhw.captures.diagnosis.tones import LOBE, frequency_near, line_spectrum
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import decibels

_EXCERPT, _FEWEST_SAMPLES = 1 << 16, 1024
_FAINTEST = 1e-6  # of the signal's power
_MOST_SPURS = 8
_NEIGHBOURS = np.arange(-64, 65)  # bins
_SPUR_HEIGHT = 60  # times the median of its neighbours: noise reaches about 20
_OWN_LINE_HEIGHT = 30  # in the model's output: there, the line is the signal's
_SPUR_MATTERS = 0.25  # times what must stand out of the model's error: it may lie in an adjacent channel
_SPUR_BLOCK = 4096  # samples over which a spur's amplitude and phase are taken as steady
_SHORTEST_NOTCH = 8  # samples: the time constant of a blocker's pole
_NOTCH_SHAPES = (0.125, 0.25, 0.5, 1, 2, 4)  # times that, of the poles that together follow any blocker
_NOTCH_MATTERS = 2
_RIDGE = 1e-9


@dataclass(frozen=True)
class Interference:
    """`spurs` holds frequencies and shares of the signal's power. `notch` is a time constant in samples."""

    spurs: tuple[tuple[float, float], ...] = ()
    notch: float | None = None

    @classmethod
    def of(cls, seen: Examination) -> "Interference":
        if seen.stimulus.is_tones or len(seen.source) < _FEWEST_SAMPLES:
            return cls()
        part = loudest(seen.source, _EXCERPT)
        output, error = _received(seen, part)
        return cls(tuple(_spurs(seen, output, error)), _notch(seen, output, error, part))

    def __bool__(self) -> bool:
        return bool(self.spurs or self.notch)

    def removed_from(self, match: Match, seen: Examination) -> Match:
        """As far as the examination's error shows it, so each pass takes what the last one left."""
        output, error = _received(seen, slice(None))
        added = _blocked(self.notch, output, error, seen) if self.notch else np.zeros_like(error)
        for frequency, _ in self.spurs:
            added += _spur(frequency, error - added, seen)
        samples = match.pair.received.samples.copy()
        samples[seen.span] -= seen.unit * added
        return replace(
            match, pair=replace(match.pair, received=replace(match.pair.received, samples=samples))
        )

    def findings(self, match: Match) -> Iterator[Finding]:
        rate, sign = match.pair.sample_rate, -1 if match.anchor.mirrored else 1
        if self.spurs:
            tones = [
                f"{decibels(share):.0f} dBc at {frequency_text(sign * at, rate)}" for at, share in self.spurs
            ]
            yield Finding(
                "spur",
                f"the output holds a spur of {listed(tones)}, which was removed as the receiver's; "
                "if it is the transmitter's, EVM and ACLR leave it out",
            )
        if self.notch:
            corner = frequency_text(1 / (math.tau * self.notch), rate)
            yield Finding(
                "dc_blocker",
                f"the output has a notch at 0 Hz, with a corner near {corner}, as from a receiver's DC "
                "blocker; it was filled in",
            )


def _received(seen: Examination, part: slice) -> tuple[Samples, Samples]:
    """The model's output and its error as the receiver met them, before any drift was removed."""
    gain, prediction = seen.gain[part], seen.prediction[part]
    return prediction * gain, np.where(seen.usable[part], seen.answer[part] - prediction, 0) * gain


def _spurs(seen: Examination, output: Samples, error: Samples) -> Iterator[tuple[float, float]]:
    """Lines in the error that the model's output lacks. A repeating waveform has lines in both."""
    spectrum, own = line_spectrum(error), line_spectrum(output)
    left, noise = spectrum.copy(), seen.noise
    left[LOBE] = 0  # an offset
    for _ in range(_MOST_SPURS):
        peak = int(np.argmax(left))
        lobe, around = (peak + LOBE) % len(left), (peak + _NEIGHBOURS) % len(left)
        share = float(spectrum[lobe].sum()) / seen.signal
        if share < _FAINTEST or not seen.matters(share, _SPUR_MATTERS * noise / seen.noise):
            return
        if _SPUR_HEIGHT * np.median(spectrum[around]) < left[peak] == spectrum[around].max() and (
            own[peak] < _OWN_LINE_HEIGHT * np.median(own[around])
        ):
            yield frequency_near(spectrum, peak), share
            noise = max(noise - share, _FAINTEST)
        left[lobe] = 0


def _spur(frequency: float, error: Samples, seen: Examination) -> Samples:
    """Its amplitude and phase may wander, as its oscillator is not the signal's."""
    turning = np.empty_like(error)
    for part in chunks(0, len(error)):
        turning[part] = np.exp(2j * np.pi * frequency * np.arange(part.start, part.stop))
    edges = np.linspace(0, len(error), max(len(error) // _SPUR_BLOCK, 1) + 1).astype(np.intp)
    counts = np.add.reduceat(seen.usable, edges[:-1], dtype=np.intp)
    known = counts > counts.max() / 4
    levels = np.add.reduceat(error * turning.conj(), edges[:-1])[known] / counts[known]
    middles = (edges[:-1] + edges[1:] - 1)[known] / 2
    for part in chunks(0, len(error)):
        turning[part] *= np.interp(np.arange(part.start, part.stop), middles, levels)
    return turning


def _low_passed(signal: Samples, time_constant: float) -> Complexes:
    """What a blocker with that pole takes away."""
    from scipy.signal import lfilter

    pole = math.exp(-1 / time_constant)
    return np.asarray(lfilter([1 - pole], [1, -pole], signal))


def _notch(seen: Examination, output: Samples, error: Samples, part: slice) -> float | None:
    """The pole whose notch, at full depth, explains most of the error. A PA's own dips are shallow."""
    usable, times = seen.usable[part], np.arange(len(error))

    def explained(time_constant: float) -> float:
        taken, start = (
            each * usable for each in (_low_passed(output, time_constant), np.exp(-times / time_constant))
        )
        # The blocker's state before the recording is unknown, and its offset is removed anyway.
        free = np.linalg.qr(np.c_[start, usable])[0]
        before, after = (power(each).sum() - power(each @ free).sum() for each in (error, error + taken))
        return float(before - after) / max(usable.sum(), 1) / seen.signal

    octaves = np.arange(math.log2(_SHORTEST_NOTCH), math.log2(len(error)), 0.5)
    share, time_constant = max((explained(2**octave), 2**octave) for octave in octaves.tolist())
    return time_constant if share > _FAINTEST and seen.matters(share, _NOTCH_MATTERS) else None


def _blocked(time_constant: float, output: Samples, error: Samples, seen: Examination) -> Samples:
    """What the blocker added, by least squares. Poles run both ways in time, as some have linear phase."""

    def shapes(signal: Samples) -> Iterator[Complexes]:
        for each in time_constant * np.array(_NOTCH_SHAPES):
            fading = np.exp(-np.arange(len(signal)) / each)
            yield from (
                _low_passed(signal, each),
                _low_passed(signal[::-1], each)[::-1],
                fading,
                fading[::-1],
            )

    part = loudest(seen.source, _EXCERPT)
    own, usable = output[part], seen.usable[part] & ~seen.edge[part]
    # The model's short taps have followed the notch's skirts, and must be free to let go of them.
    taps = (np.roll(own, delay) for delay in range(-REACH, REACH + 1))
    columns = np.array([*shapes(own), *taps, np.ones(len(own))], dtype=np.complex128)[:, usable]
    gram = columns.conj() @ columns.T
    factors = np.linalg.solve(
        gram + _RIDGE * np.diag(gram.diagonal() + 1), columns.conj() @ error[part][usable]
    )
    factors[2::4] *= part.start == 0
    factors[3::4] *= part.stop == len(error)
    added = np.zeros_like(error)
    for factor, shape in zip(factors, shapes(output), strict=False):
        added += factor * shape
    return added
