"""Finding how a recording's output follows its input, or saying why it does not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from dpdhw.captures.diagnosis.anchor import SURE, Anchor, find_anchor, rate_ratio
from dpdhw.captures.diagnosis.findings import Finding
from dpdhw.captures.diagnosis.model import REACH
from dpdhw.captures.diagnosis.pair import Pair, readings_of
from dpdhw.captures.diagnosis.signals import centre_of, middle_code, power
from dpdhw.captures.diagnosis.stimulus import Stimulus, describe_stimulus, refuse_unmodulated
from dpdhw.captures.pairing import Recording
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.basis import basis_terms
from dpdhw.reference.delay import fine_delay
from dpdhw.spec.basis import DC, Term

MIN_SAMPLES = 64
_CURVE_SAMPLES, _FEWEST_FOR_A_CURVE = 4096, 256
_CURVE = (
    *(Term(power, delay, delay) for power in (1, 2, 3, 4) for delay in (-1, 0, 1)),
    *(Term(0, d, d) for d in range(-3, 4)),
)
_CLEARLY_BETTER = 0.8
_FEWEST_FOR_A_SWEEP = 8
_TONE_REACH = 512  # samples on each side of the anchor
_RAMP_TERMS = 4
_MEAN_PARTS = 16
_SMALLEST_OFFSET = 0.02  # of the signal's rms
_LARGEST_DENOMINATOR = 16  # of a ratio of rates that is named as a fraction
_SAME_RATIO = 2e-4
_MORE_THAN_I = 0.8  # a coherence: I alone gives 0.71


@dataclass(frozen=True, eq=False)
class Match:
    """`pair` is without the input's offset and the mirror. A `fixed` delay is not to be followed."""

    pair: Pair
    stimulus: Stimulus
    anchor: Anchor
    input_offset: complex
    fixed: float | None
    keeps_offsets: bool = False  # the input's is a carrier, from which the output's cannot be told

    @property
    def centre(self) -> complex:
        """A first estimate of the receiver's offset."""
        centre = centre_of(self.pair.received.samples)
        if not self.stimulus.has_carrier:
            return centre
        if self.keeps_offsets:
            return 0j
        # A carrier's samples lie on a ring, where a median is unsteady.
        return complex(self.pair.received.samples.mean())


def find_match(
    recording: Recording, terms: Sequence[Term], delay: float | None, sample_rate: float | None
) -> Match:
    label, shortest = recording.label, min(len(recording.sent), len(recording.received))
    if shortest < MIN_SAMPLES:
        if shortest > _FEWEST_FOR_A_SWEEP and recording.sent.any():
            refuse_unmodulated(label, recording.sent)
        raise InputError(
            f"{label}: {shortest} samples are too few; record at least {MIN_SAMPLES}, better 10,000"
        )
    for name, signal in (("input", recording.sent), ("output", recording.received)):
        if not signal.any():
            raise InputError(f"{label}: the {name} is all zeros")
    matches = []
    for pair in readings_of(recording, sample_rate):
        matches.append(_tried(label, pair, terms, delay))
        if matches[-1].anchor.coherence > SURE:
            break
    best = max(matches, key=lambda match: (not match.anchor.is_chance, match.anchor.coherence))
    if best.anchor.coherence <= SURE or best.anchor.is_chance:
        _refuse_unrelated(label, best, delay)
    pair, anchor = best.pair, best.anchor
    if anchor.mirrored:
        text = (
            "the output's spectrum looks mirrored (I and Q exchanged, or Q inverted), "
            "so its conjugate was used"
        )
        received = replace(pair.received, samples=pair.received.samples.conj())
        pair = replace(pair, received=received, findings=(*pair.findings, Finding("mirrored", text)))
    if delay is None and best.stimulus.is_tones:
        # Tones match at many delays, so one is chosen and kept.
        start, stop = max(anchor.place - _TONE_REACH, anchor.lag, 0), anchor.place + _TONE_REACH
        y = pair.received.samples[start:stop]
        y = y * np.exp(-1j * anchor.carrier * np.arange(len(y)))
        x = pair.sent.samples[start - anchor.lag : stop - anchor.lag]
        delay = round(anchor.lag + fine_delay(x, y), 3)
    return replace(best, pair=pair, fixed=delay)


def _tried(label: str, pair: Pair, terms: Sequence[Term], delay: float | None) -> Match:
    sent = pair.sent.samples
    refuse_unmodulated(label, sent)
    offset = _significant_mean(sent)
    if DC in terms and abs(offset) <= sent.std():
        offset = 0j
    centred = sent - offset if offset else sent
    stimulus = describe_stimulus(centred)
    anchor = find_anchor(centred, pair.received.samples, stimulus, delay)
    if offset and not anchor.is_chance and _drove_the_pa(sent, offset, pair.received.samples, anchor):
        return Match(pair, describe_stimulus(sent), anchor, 0j, delay, keeps_offsets=True)
    if offset:
        note = Finding("input_offset", f"the input has a DC offset of {offset:.4g}, which was removed")
        pair = replace(pair, sent=replace(pair.sent, samples=centred), findings=(*pair.findings, note))
    return Match(pair, stimulus, anchor, offset, delay)


def _drove_the_pa(sent: Complexes, offset: complex, received: Complexes, anchor: Anchor) -> bool:
    """Whether the PA's curve follows the input with its offset, as with AM, and not the input without it."""
    start = max(anchor.place - _CURVE_SAMPLES // 2, anchor.lag, 0)
    x, y = sent[start - anchor.lag :][:_CURVE_SAMPLES], received[start:][:_CURVE_SAMPLES]
    y = (y.conj() if anchor.mirrored else y)[: len(x)]
    x, turning = x[: len(y)], np.exp(-1j * anchor.carrier * np.arange(len(y)))

    def missed(drive: Complexes) -> float:
        columns = basis_terms(_CURVE, drive / abs(drive).max())
        # The anchor's carrier is rough, so the phase may ramp; and the receiver has an offset of its own.
        ramp = np.linspace(-1, 1, len(y))[:, None] ** np.arange(1, _RAMP_TERMS) * (y * turning)[:, None]
        columns = np.c_[columns, ramp, turning, np.ones(len(y))][REACH:-REACH]
        wanted = (y * turning)[REACH:-REACH]
        return float(power(wanted - columns @ np.linalg.lstsq(columns, wanted)[0]).sum())

    return len(y) > _FEWEST_FOR_A_CURVE and missed(x) < _CLEARLY_BETTER * missed(x - offset)


def _significant_mean(signal: Complexes) -> complex:
    """A modulated signal's own mean is small and wanders; an offset, as of unsigned codes, stands still."""
    means = np.array([part.mean() for part in np.array_split(signal, _MEAN_PARTS)])
    deviation = max(np.vdot(signal, signal).real / len(signal) - power(means.mean()), 0) ** 0.5
    if abs(means.mean()) <= max(2 * means.std(), _SMALLEST_OFFSET * deviation):
        return 0j
    return middle_code(complex(signal.mean()), float(means.std()))


def _refuse_unrelated(label: str, match: Match, delay: float | None) -> None:
    """Returns if the signals are merely noisy."""
    anchor, pair = match.anchor, match.pair
    if ratio := rate_ratio(pair.sent.samples, pair.received.samples, match.stimulus.block):
        simple = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
        ratio = float(simple) if abs(simple / ratio - 1) < _SAME_RATIO else ratio
        raise InputError(
            f"{label}: the output's sample rate is {ratio:.4g} times the input's, and the files do not state "
            "that ratio, so their samples cannot be paired; resample the output to the input's rate, or save "
            "both with their rates, as SigMF does"
        )
    if any(finding.kind == "real" for finding in pair.findings) and anchor.coherence < _MORE_THAN_I:
        raise InputError(
            f"{label}: one signal is real-valued, and matches the other neither as it is nor as a signal at "
            f"an IF (correlation {anchor.coherence:.2f}); give both its I and its Q"
        )
    if not anchor.is_chance:
        return
    if delay is not None:
        raise InputError(
            f"{label}: at --delay {delay:g} they are unrelated (correlation {anchor.coherence:.2f}); "
            "leave --delay out to have it estimated"
        )
    raise InputError(
        f"{label}: the signals are unrelated: their correlation is {anchor.coherence:.2f} at the best delay "
        f"and frequency, and a PA gives above {SURE}; "
        "check that they are of one measurement, at one sample rate"
    )
