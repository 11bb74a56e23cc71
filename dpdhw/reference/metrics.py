"""Measures of linearity. Signals are [..., time]; frequencies are fractions of the sample rate."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from dpdhw.fixed import Complexes

Reals = NDArray[np.float64]

ADJACENT_OFFSET = 1.11  # in bandwidths, as for a channel that its signal fills to 90 %
_SEGMENT = 1024
_KAISER_BETA = 14.0  # side lobes under -105 dB
_FLOOR = 1e-30


def decibels(power: ArrayLike) -> Reals:
    """10 log10, with a floor of -300 dB."""
    return 10 * np.log10(np.maximum(power, _FLOOR))


def mean_power(signal: Complexes) -> Reals:
    return np.mean(signal.real**2 + signal.imag**2, axis=-1)


def linear_gain(output: Complexes, reference: Complexes) -> Complexes:
    """The g that minimises the power of output - g reference."""
    return np.mean(output * reference.conj(), axis=-1) / mean_power(reference)


def nmse_db(estimate: Complexes, reference: Complexes) -> Reals:
    return decibels(mean_power(estimate - reference) / mean_power(reference))


def evm_percent(output: Complexes, reference: Complexes, *, remove_gain: bool = False) -> Reals:
    """The paper's EVM; with `remove_gain`, that of the output divided by its linear gain."""
    if remove_gain:
        gain = linear_gain(output, reference)
        output = output / np.where(gain == 0, 1, gain)[..., None]
    return 100 * np.sqrt(mean_power(output - reference) / mean_power(reference))


def psd(signal: Complexes, segment: int = _SEGMENT) -> tuple[Reals, Reals]:
    """Welch's estimate: rising frequencies, and the power [..., frequency] in each bin."""
    segment = min(segment, signal.shape[-1])
    window = np.kaiser(segment, _KAISER_BETA)
    pieces = sliding_window_view(signal, segment, axis=-1)[..., :: max(segment // 4, 1), :]
    power = np.zeros((*signal.shape[:-1], segment))
    for index in range(pieces.shape[-2]):
        spectrum = np.fft.fft(pieces[..., index, :] * window)
        power += spectrum.real**2 + spectrum.imag**2
    power /= pieces.shape[-2] * segment * np.sum(window**2)
    return np.fft.fftshift(np.fft.fftfreq(segment)), np.fft.fftshift(power, axes=-1)


def _band_power(frequencies: Reals, power: Reals, centre: float, bandwidth: float) -> Reals:
    return power[..., np.abs(frequencies - centre) <= bandwidth / 2].sum(axis=-1)


def psd_db(signal: Complexes, bandwidth: float) -> tuple[Reals, Reals]:
    """`psd` in dB, with the mean in-band density at 0 dB, as the paper draws it."""
    frequencies, power = psd(signal)
    in_band = power[..., np.abs(frequencies) <= bandwidth / 2].mean(axis=-1, keepdims=True)
    return frequencies, decibels(power / np.maximum(in_band, _FLOOR * _FLOOR))


def aclr_db(signal: Complexes, bandwidth: float, offset: float = ADJACENT_OFFSET) -> Reals:
    """The worse adjacent channel's power over the main channel's; `offset` is in bandwidths."""
    frequencies, power = psd(signal)
    lower, main, upper = (
        _band_power(frequencies, power, side * offset * bandwidth, bandwidth) for side in (-1, 0, 1)
    )
    return decibels(np.maximum(lower, upper)) - decibels(main)


def steering_vectors(count: int, angles_deg: ArrayLike) -> Complexes:
    """[angle, PA]: the weights that point a line of antennas, half a wavelength apart, at each angle."""
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles_deg)), np.arange(count)))


@dataclass(frozen=True)
class BeamPattern:
    """Radiated power against angle, in dB from the peak of the wanted signal."""

    angles_deg: Reals
    signal_db: Reals
    distortion_db: Reals


def far_field(outputs: Complexes, references: Complexes, angles_deg: ArrayLike | None = None) -> BeamPattern:
    """What a line array radiates from the PAs' outputs [PA, time], beamforming weights included.

    The wanted signal is the part that is linear in the inputs [input, time]; the rest is distortion.
    """
    count = len(outputs)
    if angles_deg is None:
        angles_deg = np.linspace(-90, 90, 361 if count <= 32 else 1441)
    gains = np.linalg.lstsq(references.T, outputs.T)[0].T
    paths = steering_vectors(count, angles_deg).conj()

    def radiated(mixing: Complexes, sources: Complexes) -> Reals:
        covariance = sources @ sources.conj().T / sources.shape[1]
        return np.sum((mixing @ covariance) * mixing.conj(), axis=1).real

    signal, distortion = radiated(paths @ gains, references), radiated(paths, outputs - gains @ references)
    peak = decibels(signal.max())
    return BeamPattern(np.asarray(angles_deg, float), decibels(signal) - peak, decibels(distortion) - peak)
