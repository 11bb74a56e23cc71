"""Single lines in a spectrum: an unmodulated carrier, or a spur."""

import math

import numpy as np

from dpdhw.captures.diagnosis.signals import Samples, loudest, power
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals

LOBE = np.arange(-2, 3)  # the bins of a line under Hann's window
_EXCERPT = 1 << 16
_FEWEST_SAMPLES = 256
_CARRIER_SHARE = 0.05  # of the power
_ABOVE_THE_REST = 30  # times the power of the bins that hold the rest


def line_spectrum(signal: Samples) -> Reals:
    """The power in each bin of one FFT, under Hann's window."""
    return (
        power(np.fft.fft(signal * np.hanning(len(signal))))
        / np.sum(np.hanning(len(signal)) ** 2)
        / len(signal)
    )


def frequency_near(spectrum: Reals, peak: int) -> float:
    """Of the line at that bin, in cycles per sample. Under Hann's window, three magnitudes give it."""
    below, at, above = np.sqrt(np.take(spectrum, [peak - 1, peak, peak + 1], mode="wrap"))
    return math.remainder((peak + 2 * (above - below) / (below + 2 * at + above)) / len(spectrum), 1)


def tone_in(signal: Samples, frequency: float) -> Complexes:
    """The signal's part at that frequency."""
    turning = np.exp(2j * np.pi * frequency * np.arange(len(signal)))
    return np.asarray(turning * np.average(signal * turning.conj(), weights=np.hanning(len(signal))))


def carrier_of(signal: Samples) -> float | None:
    """The frequency of one strong line amid a modulated signal, as in AM."""
    if len(signal) < _FEWEST_SAMPLES or not signal.any():
        return None
    spectrum = line_spectrum(signal[loudest(signal, _EXCERPT)])
    peak = int(np.argmax(spectrum))
    rest = np.delete(spectrum, (peak + LOBE) % len(spectrum))
    stands_alone = spectrum[peak] > _ABOVE_THE_REST * np.average(rest, weights=rest + np.finfo(float).tiny)
    is_strong = rest.sum() < (1 - _CARRIER_SHARE) * spectrum.sum()
    return frequency_near(spectrum, peak) if stands_alone and is_strong else None
