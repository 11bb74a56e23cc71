"""Measures of linearity. Signals are [..., time]; frequencies are fractions of the sample rate."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from dpdhw.fixed import Complexes
from dpdhw.spec.channels import Channels

Reals = NDArray[np.float64]

_SEGMENT, _LONGEST_SEGMENT = 1024, 1 << 15
_BINS_IN_A_FILTER = 100
_BINS_IN_A_GUARD = 4.6  # the window's main lobe, to either side
_BINS_IN_A_SLOPE, _FEWEST_SEGMENTS = 20, 8
_NARROWEST_GUARD, _OWN_GUARD = 0.002, 0.05  # of a channel; the latter is LTE's
_FEWEST_SAMPLES = 256
_KAISER_BETA = 14.0  # side lobes under -105 dB
_BINS_AT_ONCE = 1 << 15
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
    # scipy.signal.welch transforms one segment at a time, which takes several times as long.
    segment = min(segment, signal.shape[-1])
    window, power = _window(segment), np.zeros((*signal.shape[:-1], segment))
    segments = sliding_window_view(signal, segment, axis=-1)[..., :: max(segment // 4, 1), :]
    count, at_once = segments.shape[-2], max(_BINS_AT_ONCE // power.size, 1)
    for start in range(0, count, at_once):
        spectra = np.fft.fft(segments[..., start : start + at_once, :] * window)
        power += (spectra.real**2 + spectra.imag**2).sum(axis=-2)
    scale = count * segment * (window @ window)
    return np.fft.fftshift(np.fft.fftfreq(segment)), np.fft.fftshift(power, axes=-1) / scale


@lru_cache(maxsize=8)
def _window(segment: int) -> Reals:
    return np.kaiser(segment, _KAISER_BETA)


def _guard(channels: Channels) -> float:
    """From the signal's edge to the adjacent filter. Where the filters touch, the signal keeps its own."""
    guard = channels.width - channels.occupied
    return guard if guard > _NARROWEST_GUARD * channels.width else _OWN_GUARD * channels.width


def segment_for(channels: Channels, samples: int = 0) -> int:
    """Long enough that the window does not carry a carrier's edge into the next filter.

    Where so many `samples` allow it, nor a channel filter's slope, which reaches right up to that filter.
    """
    needed = max(_SEGMENT, _BINS_IN_A_GUARD / _guard(channels), _BINS_IN_A_FILTER / channels.occupied)
    if not channels.against_strongest:
        needed = max(needed, min(_BINS_IN_A_SLOPE / _guard(channels), samples / (2 * _FEWEST_SEGMENTS)))
    return min(1 << (int(np.ceil(needed)) - 1).bit_length(), _LONGEST_SEGMENT)


def band_powers(frequencies: Reals, power: Reals, centres: ArrayLike, width: float) -> Reals:
    """[..., centre]: the power of a `psd` in a square filter at each centre."""
    return power @ (np.abs(frequencies[:, None] - np.asarray(centres)) <= width / 2)


def carrier_powers(frequencies: Reals, power: Reals, channels: Channels) -> Reals:
    """[..., (lower, upper)]: of the carrier that each adjacent channel counts against, in a `psd`."""
    each = band_powers(frequencies, power, channels.centres, channels.occupied)
    if channels.against_strongest:
        return np.repeat(each.max(axis=-1, keepdims=True), 2, axis=-1)
    return each[..., [0, -1]]


def adjacent_powers(frequencies: Reals, power: Reals, channels: Channels, order: int = 1) -> Reals:
    """[..., (lower, upper)]: of the first or second adjacent channels, in a `psd`."""
    return band_powers(frequencies, power, channels.adjacent(order), channels.occupied)


def sides_db(frequencies: Reals, power: Reals, channels: Channels, order: int = 1) -> Reals:
    """[..., (lower, upper)]: the ACLR of a `psd`."""
    leaked = adjacent_powers(frequencies, power, channels, order)
    return decibels(leaked) - decibels(carrier_powers(frequencies, power, channels))


def gap_db(frequencies: Reals, power: Reals, channels: Channels) -> Reals | None:
    """The worst ACLR between the carriers, in a `psd`; None if no channel fits there."""

    def total_db(centres: list[float]) -> Reals:
        return decibels(band_powers(frequencies, power, centres, channels.occupied).sum(axis=-1))

    ratios = [total_db([centre]) - total_db(carriers) for centre, carriers in channels.gaps()]
    return np.max(ratios, axis=0) if ratios else None


def psd_db(signal: Complexes, channels: Channels | float) -> tuple[Reals, Reals]:
    """`psd` in dB, with the mean density of the carriers at 0 dB, as the paper draws it."""
    channels = Channels.of(channels)
    frequencies, power = psd(signal, min(segment_for(channels), max(signal.shape[-1] // 8, _SEGMENT)))
    return frequencies, density_db(frequencies, power, channels)


def density_db(frequencies: Reals, power: Reals, channels: Channels) -> Reals:
    """A `psd` in dB from the mean density of the carriers."""
    inside = np.abs(frequencies[:, None] - channels.centres).min(axis=1) <= channels.occupied / 2
    return decibels(power / np.maximum(power[..., inside].mean(axis=-1, keepdims=True), _FLOOR * _FLOOR))


def aclr_db(
    signal: Complexes, bandwidth: Channels | float, offset: float | None = None, *, order: int = 1
) -> Reals:
    """The worse first or second adjacent channel's power, over that of the outermost carrier beside it.

    A plain `bandwidth` is one carrier's occupied band, with the channels `offset` times that apart, or 1.11.
    """
    channels = Channels.of(bandwidth)
    if offset is not None:
        channels = replace(channels, width=offset * channels.occupied, assumed=False)
    return sides_db(*psd(signal, segment_for(channels, signal.shape[-1])), channels, order).max(axis=-1)


def leakage(
    outputs: Complexes, channels: Channels, beams: Complexes | None = None
) -> dict[str, list[float] | None]:
    """Every ACLR of the outputs [PA, time] and of the main beams [beam, time], by its name in JSON.

    A figure is None where its channels lie beyond the sample rate, or the samples cannot resolve them.
    """

    def figure(signals: Complexes | None, order: int) -> list[float] | None:
        if signals is None or not channels.fits(order) or not resolves(channels, signals.shape[-1]):
            return None
        return aclr_db(signals, channels, order=order).tolist()

    return {
        "aclr_db": figure(outputs, 1),
        "second_aclr_db": figure(outputs, 2),
        "beam_aclr_db": figure(beams, 1),
    }


def resolves(channels: Channels, samples: int) -> bool:
    """Whether so many samples give an ACLR that is the signal's, and not the window's."""
    return samples >= max(_FEWEST_SAMPLES, _BINS_IN_A_GUARD / _guard(channels))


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
