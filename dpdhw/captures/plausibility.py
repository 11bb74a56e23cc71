"""Signs that two recordings are not simply a PA's input and its output."""

import numpy as np

from dpdhw.captures.delay import DelayEstimate, estimate_delay, overlap
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import psd

_RELATED = 0.5  # coherence; a PA's is above 0.9
_SURE = 0.9
_CHANCE = 30  # over the overlap: what the best of all delays gives unrelated, oversampled signals, squared
_SPECTRUM_SAMPLES = 1 << 17


def is_mirrored(
    sent: Complexes, received: Complexes, estimate: DelayEstimate, delay: float | None
) -> DelayEstimate | None:
    """The conjugate's estimate, if that is the better echo."""
    if estimate.coherence > _SURE:
        return None
    mirror = estimate_delay(sent, received.conj(), delay)
    return mirror if mirror.coherence > max(_RELATED, 1.2 * estimate.coherence) else None


def check_related(
    label: str, sent: Complexes, received: Complexes, estimate: DelayEstimate, delay: float | None
) -> None:
    common = len(overlap(sent, received, round(estimate.delay))[0])
    if common >= 32 and estimate.coherence > max(_RELATED, min(_SURE, np.sqrt(2 * _CHANCE / common))):
        return
    if delay is not None:
        raise InputError(
            f"{label}: at --delay {delay:g} they are unrelated (correlation {estimate.coherence:.2f}); "
            "leave --delay out to have it estimated"
        )
    envelopes = (abs(signal[:_SPECTRUM_SAMPLES] - signal.mean()) + 0j for signal in (sent, received))
    hint = (
        "their envelopes do match, so look for a frequency offset or a drifting phase between them"
        if common > 1000 and estimate_delay(*envelopes).coherence > 0.7
        else "check that they are of one measurement, at one sample rate"
    )
    raise InputError(
        f"{label}: the signals are unrelated: their correlation is {estimate.coherence:.2f} at the best "
        f"delay, and a PA gives above {_SURE}; {hint}"
    )


def looks_swapped(sent: Complexes, feedback: Complexes) -> bool:
    """A PA adds power beside the band and lowers the peaks. Here the input shows both."""
    sent, feedback = sent[:_SPECTRUM_SAMPLES], feedback[:_SPECTRUM_SAMPLES]
    before, after = (power / power.sum() for _, power in (psd(sent, 256), psd(feedback, 256)))
    beside = np.minimum(before, after) < 0.01 * before.max()
    if not beside.any():
        return _peakiness(feedback) > 1.03 * _peakiness(sent)
    regrowth = before[beside].sum() / max(after[beside].sum(), 1e-30)
    # A receiver's filter also leaves the output the cleaner, but does not raise its peaks.
    return bool(regrowth > 2 and _peakiness(feedback) > _peakiness(sent)) or bool(
        regrowth > 1 and _peakiness(feedback) > 1.03 * _peakiness(sent)
    )


def _peakiness(signal: Complexes) -> float:
    power = abs(signal / abs(signal).max()) ** 2
    return float(np.mean(power**2) / np.mean(power) ** 2)
