"""A recording made ready for comparison: gaps opened, wild samples zeroed, one rate, complex signals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from dpdhw.captures.capture import Mask, widened
from dpdhw.captures.diagnosis.clipping import at_ceiling
from dpdhw.captures.diagnosis.findings import Finding, Place, frequency_text, hertz_text, listed
from dpdhw.captures.diagnosis.signals import centre_of, in_blocks, occupied
from dpdhw.captures.pairing import Recording
from dpdhw.captures.sampling import Sampling
from dpdhw.fixed import Complexes

_WILD = 8  # times the median magnitude of the loudest block: 15 dB above a modulated signal's mean
_SAME_RATE = 1e-6
_RATE_RANGE = 64
_LEVEL_BLOCK = 64
_HILBERT_RINGING = 32  # samples
_END_SHARE = 16  # ringing takes at most one part in so many from each end
_LOWEST_IF = 0.01  # of the sample rate
_LARGEST_DENOMINATOR = 4096  # of a ratio of rates
_RESAMPLER_TAPS = 64  # for each phase
_KAISER_BETA = 9.0
_OFF_CENTRE = 0.05  # of the sample rate
_RESAMPLER_RINGING = 24  # samples


@dataclass(frozen=True, eq=False)
class Side:
    """One signal. The masks mark samples that were zeroed, that a gap took or borders, and that clip."""

    samples: Complexes
    wild: Mask
    missing: Mask
    at_ceiling: Mask
    saved: int  # samples in the file
    gaps: tuple[tuple[int, int], ...] = ()  # the file's sample number after each, and the samples put there
    stride: float = 1.0  # the file's samples to one of these

    def place(self, start: int, stop: int) -> Place:
        """In the file's own sample numbers."""

        def number(sample: int) -> int:
            sample = round(sample * self.stride)
            for after, count in self.gaps:
                sample -= min(max(sample - after, 0), count)
            return min(sample, self.saved)

        first = min(number(start), self.saved - 1)
        return first, self.saved if stop >= len(self.samples) else max(number(stop), first + 1)


@dataclass(frozen=True, eq=False)
class Pair:
    sent: Side
    received: Side
    sample_rate: float | None
    stated_carrier: float = (
        0.0  # the output's centre from the input's, in cycles per sample, as the files say
    )
    findings: tuple[Finding, ...] = ()


def readings_of(recording: Recording, sample_rate: float | None) -> Iterator[Pair]:
    """The ways to read a recording, the likeliest first. `sample_rate` is the user's."""
    given, taken = recording.sent_sampling, recording.received_sampling
    sent, received = _side(recording.sent, given), _side(recording.received, taken)
    notes = _break_findings(given, taken)
    pair = Pair(sent, received, sample_rate or given.sample_rate or taken.sample_rate, 0, notes)
    apart = taken.centre - given.centre if taken.centre is not None and given.centre is not None else 0
    own, other = given.sample_rate or sample_rate, taken.sample_rate or sample_rate
    # An input at 0 Hz and an output at 3.5 GHz are both centred.
    apart = apart if abs(apart) < max(own or 0, other or 0) / 2 else 0
    for each in _as_complex(pair):
        plain = replace(each, stated_carrier=-apart / each.sample_rate) if each.sample_rate else each
        if not (own and other and _SAME_RATE < abs(math.log(own / other)) < math.log(_RATE_RANGE)):
            yield plain
        elif sample_rate:
            yield plain
            yield _resampled(each, own, other, apart)
        else:
            yield _resampled(each, own, other, apart)
            text = (
                f"the files state {hertz_text(own, 'S/s')} and {hertz_text(other, 'S/s')}, but their samples "
                "match at one rate; the input's was taken, and --sample-rate gives another"
            )
            yield replace(plain, findings=(*plain.findings, Finding("rates", text)))


def _side(samples: Complexes, sampling: Sampling) -> Side:
    centre, saved = centre_of(samples), len(samples)
    magnitude = abs(samples - centre).astype(np.float64, copy=False)
    level = np.median(in_blocks(magnitude, _LEVEL_BLOCK), axis=1).max()
    wild = magnitude > _WILD * level if level else np.zeros(saved, dtype=bool)
    del magnitude
    if wild.any():
        samples = np.where(wild, centre, samples)
    ceiling, missing = at_ceiling(samples), np.zeros(saved, dtype=bool)
    breaks = [each for each in sampling.breaks if 0 < each.start < saved]
    if not breaks:
        return Side(samples, wild, missing, ceiling, saved)
    samples = samples.copy()
    for each, stop in zip(breaks, [*(each.start for each in breaks[1:]), saved], strict=True):
        missing[each.start - 1 : each.start + 1] = True
        if each.centre is not None and sampling.centre is not None and sampling.sample_rate:
            retuned = (each.centre - sampling.centre) / sampling.sample_rate
            samples[each.start : stop] = _shifted(samples[each.start : stop], retuned)
    # Longer gaps stay closed, and are found as jumps in the delay.
    gaps = [
        (each.start, each.missing) for each in breaks if each.missing and each.missing <= saved // len(breaks)
    ]
    at = np.repeat([start for start, _ in gaps], [count for _, count in gaps]).astype(np.intp)
    wild, ceiling = np.insert(wild, at, False), np.insert(ceiling, at, False)
    return Side(
        np.insert(samples, at, centre), wild, np.insert(missing, at, True), ceiling, saved, tuple(gaps)
    )


def _break_findings(given: Sampling, taken: Sampling) -> tuple[Finding, ...]:
    sides = (
        {"both files have": given}
        if given.breaks == taken.breaks
        else {"the input has": given, "the output has": taken}
    )
    return tuple(
        Finding(
            "breaks",
            f"{who} a break before "
            + listed(
                [f"sample {b.start}" + f" ({b.missing} missing)" * bool(b.missing) for b in sampling.breaks]
            )
            + "; each segment was aligned, and no term reaches across a break",
            tuple((each.start, each.start + 1) for each in sampling.breaks),
        )
        for who, sampling in sides.items()
        if sampling.breaks
    )


def _shifted(signal: Complexes, cycles: float) -> Complexes:
    return signal * np.exp(2j * np.pi * cycles * np.arange(len(signal))) if cycles else signal


def _analytic(side: Side, cycles: float = 0.0) -> Side:
    from scipy.fft import next_fast_len
    from scipy.signal import hilbert

    real = side.samples.real - side.samples.real.mean()
    samples = _shifted(hilbert(real, next_fast_len(len(real)))[: len(real)], cycles)
    # The transform rings at the ends, and around what was zeroed.
    missing = widened(side.missing, _HILBERT_RINGING, _HILBERT_RINGING)
    missing[: min(_HILBERT_RINGING, len(real) // _END_SHARE)] = missing[
        -min(_HILBERT_RINGING, len(real) // _END_SHARE) :
    ] = True
    return replace(side, samples=samples, missing=missing)


def _as_complex(pair: Pair) -> Iterator[Pair]:
    """A real signal is a baseband one with Q = 0, or lies at an IF."""
    real_input, real_output = (not side.samples.imag.any() for side in (pair.sent, pair.received))
    band = abs(occupied(pair.sent.samples)) if real_input else np.zeros(1)
    at_an_if = band.min() > max(_LOWEST_IF, np.ptp(band) / 4)
    if not real_output or (real_input and not at_an_if):
        yield pair
    if real_output:
        text = (
            "the output is real-valued, so it was taken as sampled at an IF, and its analytic signal was used"
        )
        pair = replace(
            pair, received=_analytic(pair.received), findings=(*pair.findings, Finding("real", text))
        )
        if not at_an_if:
            yield pair
    if at_an_if:
        centre = float(band.min() + band.max()) / 2
        text = (
            f"the input is real-valued, at an IF of {frequency_text(centre, pair.sample_rate)}; "
            "the coefficients are for its analytic signal, shifted to 0 Hz"
        )
        yield replace(
            pair, sent=_analytic(pair.sent, -centre), findings=(*pair.findings, Finding("real", text))
        )


def _middle(signal: Complexes) -> float:
    """Of its band, in cycles per sample."""
    return float(np.angle(np.exp(2j * np.pi * occupied(signal)).sum())) / math.tau


def _resampled(pair: Pair, own: float, other: float, apart: float) -> Pair:
    """The output at the input's rate, since the coefficients are for that."""
    from scipy.signal import firwin, resample_poly

    side, ratio = pair.received, Fraction(own / other).limit_denominator(_LARGEST_DENOMINATOR)
    up, down = ratio.numerator, ratio.denominator
    taps = firwin(_RESAMPLER_TAPS * max(up, down) + 1, 1 / max(up, down), window=("kaiser", _KAISER_BETA))
    centre = centre_of(side.samples)
    found = _middle(pair.sent.samples) * own - _middle(side.samples) * other
    shift = found if abs(found) > _OFF_CENTRE * own else 0
    # The filter is centred on the signal itself, as a stated centre may be a placeholder.
    # Shifting back leaves the receiver's offset at 0 Hz.
    samples = resample_poly(_shifted(side.samples - centre, shift / other), up, down, window=taps)
    samples = _shifted(samples, -shift / own) + centre
    nearest = np.minimum(
        np.rint(np.arange(len(samples)) * (down / up)).astype(np.intp), len(side.samples) - 1
    )
    near = math.ceil(down / up)
    wild, missing, ceiling = (
        widened(mask, near, near)[nearest] for mask in (side.wild, side.missing, side.at_ceiling)
    )
    ringing = min(math.ceil(_RESAMPLER_RINGING * max(1, up / down)), len(samples) // _END_SHARE + 1)
    missing = widened(missing, ringing, ringing)
    missing[:ringing] = missing[-ringing:] = True
    text = f"the output was resampled from {hertz_text(other, 'S/s')} to the input's {hertz_text(own, 'S/s')}"
    return Pair(
        pair.sent,
        Side(samples, wild, missing, ceiling, side.saved, side.gaps, down / up),
        own,
        -apart / own,
        (*pair.findings, Finding("resampled", text)),
    )
