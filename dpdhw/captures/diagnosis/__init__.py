"""From a recording as it was saved to an aligned capture, with what was wrong with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpdhw.captures import alignment
from dpdhw.captures.alignment import Alignment
from dpdhw.captures.capture import Capture
from dpdhw.captures.diagnosis.account import Trace, drift_findings, left_out_findings, slope_of, trace_of
from dpdhw.captures.diagnosis.course import DELAY, NEARLY_WHOLE, PHASE
from dpdhw.captures.diagnosis.findings import Band, Finding, too_few_sound
from dpdhw.captures.diagnosis.interference import Interference
from dpdhw.captures.diagnosis.mending import Mender
from dpdhw.captures.diagnosis.receiver import receiver_findings
from dpdhw.captures.diagnosis.relation import find_match
from dpdhw.captures.diagnosis.rounds import examine
from dpdhw.captures.pairing import Recording
from dpdhw.captures.plausibility import looks_swapped
from dpdhw.spec.basis import Term
from dpdhw.spec.channels import Channels

_FEWEST_USABLE = 16
_CLEANING_PASSES, _WORTH_A_PASS = 8, 0.9  # at most; and while the error falls to this share
_BLIND_SHARE = 0.1  # of an adjacent channel
_SWAPPED = Finding(
    "swapped",
    "input and output look swapped, as the input is the more distorted; "
    "exchange them, unless the input was predistorted",
)


@dataclass(frozen=True, eq=False)
class Diagnosis:
    label: str
    capture: Capture
    alignment: Alignment
    findings: tuple[Finding, ...]
    trace: Trace
    sample_rate: float | None  # the input's, in Hz
    clipped_peak: float  # the largest input whose answer the receiver clipped
    cut_off: tuple[Band, ...] = ()  # where a receiver's filter took the regrowth

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{self.label}: {finding.text}" for finding in self.findings)

    @property
    def aclr_problem(self) -> str | None:
        """Why the capture supports no ACLR figure."""
        return next((f"{self.label}: {each.text}" for each in self.findings if each.spoils_aclr), None)

    def lacks(self, channels: Channels, order: int) -> bool:
        """Whether the receiver's filter reaches into a first or second adjacent channel."""
        low, high = np.reshape(self.cut_off, (-1, 2)).T
        middles, half = np.array(channels.adjacent(order))[:, None], channels.occupied / 2
        lost = np.maximum(np.minimum(high, middles + half) - np.maximum(low, middles - half), 0).sum(axis=1)
        return bool(lost.max() > _BLIND_SHARE * channels.occupied)

    def for_channels(self, channels: Channels) -> "Diagnosis":
        """A filter beyond the adjacent channels, as against aliasing, is no fault."""
        if self.lacks(channels, 1):
            return self
        return replace(self, findings=tuple(each for each in self.findings if each.kind != "narrow"))


def diagnose(
    recording: Recording,
    terms: Sequence[Term],
    *,
    gain: str | complex = "peak",
    delay: float | None = None,
    sample_rate: float | None = None,
    predistorted: bool = False,
    like: Diagnosis | None = None,
) -> Diagnosis:
    """`terms` are those that will be fitted. Raises InputError if nothing can be learnt from the recording.

    A test recording is `like` the training's: it keeps that gain and fractional delay, unless its own differ.
    """
    label, match = recording.label, find_match(recording, terms, delay, sample_rate)
    del recording  # frees the samples as saved, where the match holds a changed copy
    seen = examine(label, match)
    interference = Interference.of(seen)
    for _ in range(_CLEANING_PASSES if interference else 0):
        match, before = interference.removed_from(match, seen), seen.noise
        del seen
        seen = examine(label, match)
        if seen.noise > _WORTH_A_PASS * before:
            break
    pair, stimulus = match.pair, match.stimulus
    findings = [*pair.findings, *stimulus.findings, *interference.findings(match), *drift_findings(seen)]
    findings += [*left_out_findings(seen), *receiver_findings(seen, terms)]
    mender = Mender(seen, terms)
    estimated = mender.best_delay() if match.fixed is None else match.fixed
    if delay is not None or (like and seen.course.varies[DELAY]):
        used, capture = estimated, mender.capture(estimated)
    elif like:
        used = alignment.delay_like(like.alignment, estimated)
        capture = mender.capture(used)
    else:
        used, capture = _nearly_whole(mender, estimated, terms)
    if (count := int(np.count_nonzero(capture.usable))) < _FEWEST_USABLE:
        raise too_few_sound(label, count)
    linear = alignment.linear_gain_of(capture)
    if like:
        free_phase = seen.course.varies[PHASE] or like.alignment.phase_was_followed
        divisor, notes = alignment.gain_like(like.capture, like.alignment, capture, free_phase, seen.noise)
    else:
        divisor, notes = alignment.chosen_gain(capture, gain, linear)
    findings += [Finding("gain", text) for text in notes]
    np.divide(capture.feedback, divisor, out=capture.feedback)
    if not (like or predistorted or stimulus.is_tones) and looks_swapped(capture):
        findings = [*(each for each in findings if each.kind != "narrow"), _SWAPPED]
    found = Alignment(
        delay=used,
        gain=divisor,
        offset=mender.offset,
        input_offset=match.input_offset,
        mirrored=match.anchor.mirrored,
        linear_gain=linear,
        estimated_delay=estimated,
        carrier_offset=slope_of(seen.course, PHASE) / math.tau,
        clock_offset=slope_of(seen.course, DELAY),
        phase_was_followed=seen.course.varies[PHASE],
    )
    clipped_peak = stimulus.rms * float(abs(seen.source[seen.clipped]).max(initial=0))
    cut_off = tuple(band for each in findings for band in each.bands)
    return Diagnosis(
        label, capture, found, tuple(findings), trace_of(seen), pair.sample_rate, clipped_peak, cut_off
    )


def _nearly_whole(mender: Mender, delay: float, terms: Sequence[Term]) -> tuple[float, Capture]:
    """Files that begin all but aligned keep their timing, unless the terms fit better without it."""
    fraction = math.remainder(delay - mender.clock_drift, 1)
    if 0 < abs(fraction) <= NEARLY_WHOLE:
        capture = mender.capture(kept := round(delay - fraction, 6))
        if not alignment.needs_interpolation(capture, fraction, terms):
            return kept + 0.0, capture
        del capture
    return delay, mender.capture(delay)
