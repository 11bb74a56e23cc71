"""Small tools for long signals."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dpdhw.captures.capture import Mask, widened
from dpdhw.reference.delay import sinc_taps
from dpdhw.reference.metrics import Reals, psd

Samples = NDArray[np.complexfloating[Any, Any]]  # long working copies have single precision
_CHUNK = 1 << 14
_FRACTIONS = 4096  # a varying delay is rounded to this share of a sample
_QUIET = 1e-4  # of the loudest place: a match there is not believed
ENOUGH_SAMPLES = 1 << 16  # for a mean, a median or a spectrum
_SAME_PLACE = 1e-7  # samples
_OCCUPIED = 0.1  # of the spectrum's top
_TOP_BIN = 4  # the top is the bin of this rank, so one line does not set it
_SMALLEST_MIDDLE_CODE = 32


def chunks(start: int, stop: int) -> Iterator[slice]:
    """Slices that keep temporary arrays small."""
    return (slice(first, min(first + _CHUNK, stop)) for first in range(start, stop, _CHUNK))


def power(signal: Samples) -> Reals:
    return np.asarray(signal.real**2 + signal.imag**2)


def in_blocks(values: NDArray[Any], block: int) -> NDArray[Any]:
    """A view [block, sample], without the samples that fill no block."""
    return values[: len(values) // block * block].reshape(-1, block)


def closed(mask: Mask, reach: int) -> Mask:
    """With the gaps of up to twice `reach` filled."""
    return ~opened(~mask, reach)


def opened(mask: Mask, reach: int) -> Mask:
    """Without the stretches of up to twice `reach`."""
    return widened(~widened(~mask, reach, reach), reach, reach)


def sparse(values: NDArray[Any], count: int) -> NDArray[Any]:
    """At most about `count` entries, evenly spread."""
    return values[:: len(values) // count | 1] if len(values) > count else values


def centre_of(signal: Samples) -> complex:
    """An offset that glitches do not move."""
    some = sparse(signal, ENOUGH_SAMPLES)
    return complex(np.median(some.real), np.median(some.imag))


def loudest(signal: NDArray[Any], length: int) -> slice:
    """Where `length` samples hold about the most power."""
    if len(signal) <= length:
        return slice(0, len(signal))
    starts = [*range(0, len(signal) - length, max(length // 2, 1)), len(signal) - length]
    start = max(starts, key=lambda first: np.var(signal[first : first + length]))
    return slice(start, start + length)


def excerpt(signal: Samples, start: int, stop: int) -> Samples:
    """signal[start:stop], continued smoothly beyond its ends."""
    if start >= 0 and stop <= len(signal):
        return signal[start:stop]
    places = np.arange(start, stop)
    nearest = np.clip(places, 0, len(signal) - 1)
    return 2 * signal[nearest] - signal[np.clip(2 * nearest - places, 0, len(signal) - 1)]


@cache
def _tap_table(reach: int) -> Reals:
    return sinc_taps(np.linspace(-0.5, 0.5, _FRACTIONS + 1), reach)


def values_at(signal: Samples, places: Reals, reach: int) -> Samples:
    """The band-limited signal between its samples. `places` rise."""
    whole = np.rint(places).astype(np.intp)
    fractions = places - whole
    if np.ptp(places - np.arange(len(places))) < _SAME_PLACE:
        first = int(whole[0])
        if abs(fractions[0]) < _SAME_PLACE:
            return excerpt(signal, first, first + len(places))
        part = excerpt(signal, first - reach, first + len(places) + reach)
        return np.convolve(part, sinc_taps(fractions[0], reach)[::-1], "valid")
    part = excerpt(signal, int(whole[0]) - reach, int(whole[-1]) + reach + 1)
    windows = sliding_window_view(part, 2 * reach + 1)[whole - whole[0]]
    taps = _tap_table(reach)[np.rint((fractions + 0.5) * _FRACTIONS).astype(np.intp)]
    return np.asarray(np.einsum("nk,nk->n", windows, taps))


def matches(probe: NDArray[Any], record: NDArray[Any]) -> Reals:
    """The probe's coherence with the record, for each place in it where the probe could start."""
    from scipy.signal import oaconvolve

    length, centred = len(probe), probe - probe.mean()
    if len(record) < length or not centred.any():
        return np.zeros(1)

    def sums(values: NDArray[Any]) -> NDArray[Any]:
        running = np.r_[0, np.cumsum(values)]
        return np.asarray(running[length:] - running[:-length])

    energy = sums(abs(record) ** 2) - abs(sums(record)) ** 2 / length
    energy = np.maximum(energy, _QUIET * energy.max() + np.finfo(float).tiny)
    correlation = abs(oaconvolve(record, centred[::-1].conj(), "valid"))
    return np.asarray(correlation / np.sqrt(energy) / np.linalg.norm(centred))


def occupied(signal: Samples) -> Reals:
    """The frequencies, of 1,024, at which the spectrum lies within 10 dB of its top."""
    part = signal[loudest(signal, ENOUGH_SAMPLES)]
    frequencies, density = psd(np.asarray(part - part.mean()))
    return frequencies[density >= _OCCUPIED * np.sort(density)[-min(_TOP_BIN, len(density))]]


def middle_code(offset: complex, within: float) -> complex:
    """The middle of unsigned codes, if the offset is that; else the offset."""
    code = 2.0 ** round(np.log2(abs(offset) / np.sqrt(2))) * (1 + 1j)
    return code if code.real >= _SMALLEST_MIDDLE_CODE and abs(offset - code) < within else offset
