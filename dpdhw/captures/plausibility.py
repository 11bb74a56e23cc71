"""Signs that a recording's input and output were exchanged."""

import numpy as np

from dpdhw.captures.capture import Capture
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import psd

_SPECTRUM_SAMPLES = 1 << 17
_SEGMENT = 256
_BESIDE = 0.01  # of the input's highest density
_PEAKIER = 1.03
_TINY = 1e-30


def looks_swapped(capture: Capture) -> bool:
    """A PA adds power beside the band and lowers the peaks. Here the input shows both."""
    part = capture.unbroken(_SPECTRUM_SAMPLES)
    sent, feedback = part.sent, part.feedback
    if not sent.any() or len(part) < min(_SEGMENT, len(capture) // 2):
        return False
    before, after = (power / power.sum() for _, power in (psd(sent, _SEGMENT), psd(feedback, _SEGMENT)))
    beside = np.minimum(before, after) < _BESIDE * before.max()
    if not beside.any():
        return _peakiness(feedback) > _PEAKIER * _peakiness(sent)
    regrowth = before[beside].sum() / max(after[beside].sum(), _TINY)
    # A receiver's filter also leaves the output the cleaner, but does not raise its peaks.
    return bool(regrowth > 2 and _peakiness(feedback) > _peakiness(sent)) or bool(
        regrowth > 1 and _peakiness(feedback) > _PEAKIER * _peakiness(sent)
    )


def _peakiness(signal: Complexes) -> float:
    power = abs(signal / abs(signal).max()) ** 2
    return float(np.mean(power**2) / np.mean(power) ** 2)
