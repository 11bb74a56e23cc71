"""Delay, gain and offset between a signal and its echo. NumPy only, so that a host's driver can use it."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.fixed import Complexes

_REACH = 32  # the interpolator's taps on each side
_KAISER_BETA = 9.0
_WHOLE_SEARCH = 1 << 19  # longer records are searched with probes, which keeps the time linear
_PROBE = 1 << 16
_CONVINCING = 0.8  # a probe's coherence
_NEARLY_BEST = 0.97
_EDGE_SHARE = 16  # the interpolator takes at most one part in so many from each end
_FEWEST_FOR_A_FRACTION = 4
_GRID = np.linspace(-1, 1, 401)  # samples, around a whole delay
_STEPS, _LARGEST_STEP, _SETTLED = 4, 0.1, 2e-3  # of Gauss-Newton; the last two in samples
_NUDGE = 1e-4  # samples, for a slope


@dataclass(frozen=True)
class DelayEstimate:
    """received[n + delay] is closest to gain * sent[n] + offset. Coherence runs from 0 to 1 (a pure echo)."""

    delay: float
    gain: complex
    offset: complex
    coherence: float


def estimate_delay(sent: Complexes, received: Complexes, delay: float | None = None) -> DelayEstimate:
    """Search every delay at which the records overlap, or take `delay` as given. Lengths may differ."""
    if delay is None:
        delay = round(fine_delay(sent, received, whole_delay(sent, received)), 3)
    x, y = overlap(sent, received, delay)
    if len(x) < 2:
        return DelayEstimate(delay, 0j, 0j, 0.0)
    x_mean, y_mean = x.mean(), y.mean()
    cross = np.vdot(x, y) - len(x) * np.conj(x_mean) * y_mean
    x_energy = np.vdot(x, x).real - len(x) * abs(x_mean) ** 2
    y_energy = np.vdot(y, y).real - len(y) * abs(y_mean) ** 2
    if x_energy <= 0 or y_energy <= 0:
        return DelayEstimate(delay, 0j, complex(y_mean), 0.0)
    gain = complex(cross / x_energy)
    coherence = min(1.0, float(abs(cross)) / math.sqrt(x_energy) / math.sqrt(y_energy))
    return DelayEstimate(delay, gain, complex(y_mean - gain * x_mean), coherence)


def overlap(sent: Complexes, received: Complexes, delay: float) -> tuple[Complexes, Complexes]:
    """sent[n] and received[n + delay], for every n at which both are known."""
    whole = round(delay)
    reach = 0 if delay == whole else interpolator_reach(sent, received)
    start, stop = _common(sent, received, whole, reach)
    part = received[start + whole - reach : stop + whole + reach]
    if start >= stop:
        return sent[:0], received[:0]
    if reach:
        part = np.convolve(part, sinc_taps(delay - whole, reach)[::-1], "valid")
    return sent[start:stop], part


def delayed(signal: Complexes, delay: float, reach: int = _REACH) -> Complexes:
    """signal[n - delay], for every n of the signal, with zeros beyond its ends."""
    whole = round(delay)
    if delay != whole:
        signal = np.convolve(signal, sinc_taps(delay - whole, reach))
        return _moved(signal, whole - reach)[: len(signal) - 2 * reach]
    return _moved(signal, whole)


def _moved(signal: Complexes, whole: int) -> Complexes:
    return np.pad(signal, (max(whole, 0), max(-whole, 0)))[max(-whole, 0) :][: len(signal)]


def interpolator_reach(sent: Complexes, received: Complexes) -> int:
    """The interpolator's taps on each side: fewer for short records, as each costs a sample at both ends."""
    return max(1, min(_REACH, len(sent) // _EDGE_SHARE, len(received) // _EDGE_SHARE))


def _common(sent: Complexes, received: Complexes, whole: int, reach: int) -> tuple[int, int]:
    return max(0, reach - whole), min(len(sent), len(received) - whole - reach)


def sinc_taps(fractions: ArrayLike, reach: int) -> NDArray[np.float64]:
    """Kaiser-windowed sinc, [..., tap]: as a filter, it delays by `reach` plus a fraction from -1 to 1.

    So the taps are also the weights of samples -reach..reach for the value at that fraction.
    """
    distance = np.arange(-reach, reach + 1) - np.asarray(fractions, dtype=np.float64)[..., None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / (reach + 1.5)) ** 2)) / np.i0(_KAISER_BETA)
    return np.sinc(distance) * window


def _correlate(probe: Complexes, record: Complexes) -> NDArray[np.float64]:
    """Entry k is the correlation's magnitude with the probe's last sample at record[k]."""
    length = len(probe) + len(record) - 1
    size = 1 << (min(length, 8 * len(probe)) - 1).bit_length()
    step = size - len(probe) + 1
    spectrum = np.fft.fft(np.conj(probe - probe.mean())[::-1], size)
    mean = record.mean()
    result = np.empty(length)
    carried = np.zeros(len(probe) - 1, dtype=np.complex128)
    for start in range(0, length, step):
        block = np.fft.ifft(np.fft.fft(record[start : start + step] - mean, size) * spectrum)
        block[: len(carried)] += carried
        carried = block[step:]
        result[start : start + step] = abs(block[:step])[: length - start]
    return result


def _best_lag(probe: Complexes, record: Complexes, origin: int) -> int:
    """The lag of `record` behind the signal whose sample `origin` begins the probe."""
    strength = _correlate(probe, record)
    zero = len(probe) - 1 + origin
    # A waveform that repeats matches at every period; the nearest match leaves the most overlap.
    near = np.flatnonzero(strength >= _NEARLY_BEST * strength.max())
    nearest = near[np.argmin(abs(near - zero))]
    run = np.cumsum(np.diff(near, prepend=near[0]) > 1)
    crest = near[run == run[np.searchsorted(near, nearest)]]
    return int(crest[np.argmax(strength[crest])]) - zero


def whole_delay(sent: Complexes, received: Complexes) -> int:
    """The peak of the correlation, over every delay at which the records overlap."""
    if len(sent) > len(received):
        return -whole_delay(received, sent)
    if len(sent) <= _WHOLE_SEARCH:
        return _best_lag(sent, received, 0)
    starts = range(0, len(sent) - _PROBE + 1, _PROBE)
    best = (-1.0, 0)
    # The loudest stretch of each third, as records may overlap in part and hold silence.
    for third in (np.array_split(starts, 3)[n] for n in (1, 0, 2)):
        start = int(max(third, key=lambda first: np.var(sent[first : first + _PROBE])))
        probe = sent[start : start + _PROBE]
        lag = _best_lag(probe, received, start)
        best = max(best, (estimate_delay(probe, received, start + lag).coherence, lag))
        if best[0] > _CONVINCING:
            break
    return best[1]


def fine_delay(sent: Complexes, received: Complexes, near: float = 0, highest_power: int = 0) -> float:
    """The delay, within a sample of `near`, at which `sent` fits `received` best by least squares.

    Any gain and offset are allowed for. With `highest_power`, so is a PA's curve, as the terms x |x|^p up to
    that p: correlation alone gives a short record's delay only as well as the PA is linear.
    """
    whole, reach = round(near), interpolator_reach(sent, received)
    start, stop = max(reach, -whole), min(len(sent) - reach, len(received) - whole)
    if stop - start < _FEWEST_FOR_A_FRACTION:
        return float(whole)
    x, y = (
        np.asarray(part - part.mean() * centred, dtype=np.complex128)
        for part, centred in (
            (sent[start - reach : stop + reach], not highest_power),
            (received[start + whole : stop + whole], True),
        )
    )
    fraction = _correlation_peak(x, y, reach)
    if fraction is None:
        return float(whole)
    x = x / abs(x).max()
    for _ in range(_STEPS):
        step = float(np.clip(_step(x, y, fraction, reach, highest_power), -_LARGEST_STEP, _LARGEST_STEP))
        fraction = min(max(fraction + step, -1), 1)
        if abs(step) < _SETTLED:
            break
    return round(whole + fraction, 6) + 0.0


def _unit_taps(fractions: ArrayLike, reach: int) -> NDArray[np.float64]:
    """The window's ripple in gain would pull the broad peak of an oversampled signal."""
    taps = sinc_taps(fractions, reach)
    return np.asarray(taps / taps.sum(axis=-1, keepdims=True))


@cache
def _grid_taps(reach: int) -> NDArray[np.float64]:
    return _unit_taps(_GRID, reach)


def _correlation_peak(x: Complexes, y: Complexes, reach: int) -> float | None:
    """`x` has `reach` more samples at each end. None if either signal is constant."""
    shifted = [x[reach - lag :][: len(y)] for lag in range(-reach, reach + 1)]
    correlation = np.array([np.vdot(part, y) for part in shifted])
    energy = np.array([np.var(part) for part in shifted[reach - 1 : reach + 2]])
    if not energy.all() or not correlation.any():
        return None
    match = abs(_grid_taps(reach) @ correlation) ** 2 / np.interp(_GRID, (-1, 0, 1), energy)
    return float(_GRID[np.argmax(match)])


def _step(x: Complexes, y: Complexes, fraction: float, reach: int, highest_power: int) -> float:
    """Of Gauss-Newton. `x` is the one that is interpolated, as a fraction would filter the noise on `y`."""

    def terms(at: float) -> Complexes:
        moved = np.convolve(x, _unit_taps(at, reach), "valid")
        rows = np.array([moved * abs(moved) ** power for power in range(highest_power + 1)])
        return np.asarray(rows - rows.mean(axis=1, keepdims=True))

    rows = terms(fraction)
    inverse = np.linalg.pinv(rows.conj() @ rows.T, hermitian=True)
    factors = inverse @ (rows.conj() @ y)
    slope = factors @ (terms(fraction + _NUDGE) - rows) / _NUDGE
    slope -= inverse @ (rows.conj() @ slope) @ rows
    steepness = np.vdot(slope, slope).real
    return float(np.vdot(slope, y).real / steepness) if steepness else 0.0
