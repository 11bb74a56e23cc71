"""A PA's error against the signal, band by band, and the one figure that tuning lowers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Complexes
from dpdhw.reference.delay import fine_delay
from dpdhw.reference.metrics import Reals, decibels
from dpdhw.spec.channels import Channels

_ACLR_WEIGHT = 1.5  # a dB of ACLR is worth this many of EVM
_WORST_SIDE = 4  # the norm over the adjacent channels: near their maximum, yet smooth
_FAR_WEIGHT = 0.25  # of the error beyond the adjacent channels, beside that in the band
_NOISE_PARTS, _SURELY_NOISE = 8, 0.9
_FLOOR = 1e-12


def bands(channels: Channels, length: int) -> list[NDArray[np.intp]]:
    """The bins of an FFT in each adjacent channel, in the signal's band and, last, in the rest."""
    frequencies = np.fft.fftfreq(length)
    centres = [each for order in (1, 2) if channels.fits(order) for each in channels.adjacent(order)]
    # Where the first does not fit, what the sample rate shows of it counts.
    centres = centres or list(channels.adjacent())
    masks = [abs(frequencies - centre) <= channels.occupied / 2 for centre in centres]
    masks.append(abs(frequencies - channels.centre) < channels.offset() - channels.occupied / 2)
    return [np.flatnonzero(mask) for mask in (*masks, ~np.any(masks, axis=0))]


def merit(powers: Reals) -> tuple[float, Reals]:
    """For the error's power [PA, band]: a mean of leakage and EVM in dB, and each power's weight in it."""
    adjacent = (powers[:, :-2] + _FLOOR) ** _WORST_SIDE
    leakage = adjacent.sum(axis=1, keepdims=True)
    shares = np.array([1, _FAR_WEIGHT])
    rest = (powers[:, -2:] @ shares)[:, None] + _FLOOR
    figure = _ACLR_WEIGHT * decibels(leakage ** (1 / _WORST_SIDE)) + decibels(rest)
    weights = np.c_[_ACLR_WEIGHT * adjacent / leakage / (powers[:, :-2] + _FLOOR), shares / rest]
    return float(figure.mean() / (_ACLR_WEIGHT + 1)), weights


@dataclass(frozen=True, eq=False)
class Error:
    """Spectra of tapered samples, scaled so that `wanted` has a power of 1.

    `wanted` is the signal, turned by `phase` and made `delay` samples later, where it fits the output best.
    """

    wanted: Complexes
    error: Complexes
    phase: float
    delay: float
    scale: float

    @classmethod
    def between(cls, output: Complexes, signal: Complexes, weights: Reals) -> "Error":
        from scipy.fft import fft, next_fast_len

        length = next_fast_len(len(signal))
        received, sent = (fft(each * weights, length) for each in (output, signal))
        scale, turns = 1 / float(np.linalg.norm(sent)), 2 * np.pi * np.fft.fftfreq(length)
        cross, delay = received * sent.conj(), fine_delay(signal * weights, output * weights)
        phase = float(np.angle(cross @ np.exp(1j * turns * delay)))
        wanted = sent * np.exp(1j * (phase - turns * delay))
        return cls(wanted * scale, (received - wanted) * scale, phase, delay, scale)

    @property
    def noise(self) -> float:
        """Most of the white noise in a bin. No coefficient lowers it, so it must not set the weights."""
        return _SURELY_NOISE * min(
            float(np.mean(part)) for part in np.array_split(abs(self.error) ** 2, _NOISE_PARTS)
        )

    def powers(self, channels: Channels) -> Reals:
        return np.array([np.sum(abs(self.error[band]) ** 2) for band in bands(channels, len(self.error))])
