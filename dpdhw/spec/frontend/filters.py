"""Designs the channel filter and the half-bands: the fewest taps, of the fewest bits, that meet the goals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.spec.channels import Channels

Reals = NDArray[np.float64]

LEAKAGE_DB = -68.0  # of plain CP-OFDM behind the channel filter, on either side
RIPPLE_DB = 0.25  # from peak to peak
IMAGE_DB = -70.0  # of a tone anywhere in the carriers, behind a half-band
MOST_TAPS = 1023

_RMS_ERROR = 0.004  # in the pass band: it weighs as much as leakage at its goal
_ROUNDING_SHARE = 0.15  # of each goal is left for rounding the taps
_REWEIGHTINGS = 30
_POINTS_PER_TAP = 8
_FRACTIONS = range(6, 17)


@dataclass(frozen=True)
class Taps:
    """Of a filter with linear phase: an odd number, times 2**fraction. `imaginary` may be all 0."""

    real: tuple[int, ...]
    imaginary: tuple[int, ...]
    fraction: int

    def __post_init__(self) -> None:
        values = self.values
        if (
            len(values) < 3
            or len(values) % 2 == 0
            or not values.any()
            or (values != values[::-1].conj()).any()
        ):
            raise InputError(
                "a filter needs an odd number of taps, 3 or more, that mirror their own conjugates"
            )

    @classmethod
    def rounded(cls, values: Complexes, fraction: int) -> "Taps":
        real, imaginary = (np.rint(part * 2**fraction).astype(int) for part in (values.real, values.imag))
        return cls(tuple(real.tolist()), tuple(imaginary.tolist()), fraction)

    def __len__(self) -> int:
        return len(self.real)

    @property
    def values(self) -> Complexes:
        return (np.array(self.real) + 1j * np.array(self.imaginary)) / 2**self.fraction

    def response(self, frequencies: ArrayLike) -> Reals:
        """Without the delay. Frequencies are shares of the rate at the filter's output."""
        return _response(self.values, np.asarray(frequencies))


def _response(taps: Complexes, frequencies: Reals) -> Reals:
    turn = np.exp(-2j * np.pi * frequencies)
    return (np.polyval(taps[::-1], turn) * turn ** -(len(taps) // 2)).real


def _shortest(design: Callable[[int], Complexes], shortfall: Callable[[Complexes], float], most: int) -> Taps:
    """`design` takes a size from 1 to `most`. A filter meets its goals if `shortfall` is 1 or less."""
    design = lru_cache(design)
    too_small, size = 0, 4
    while shortfall(design(size)) > 1 - _ROUNDING_SHARE / 2:
        if size == most:
            raise InputError(
                f"frontend.interpolation: no filter of {MOST_TAPS} taps is sharp enough for these carriers"
            )
        too_small, size = size, min(2 * size, most)
    while size - too_small > 1:
        middle = (too_small + size) // 2
        if shortfall(design(middle)) > 1 - _ROUNDING_SHARE / 2:
            too_small = middle
        else:
            size = middle
    candidates = [Taps.rounded(design(size), fraction) for fraction in _FRACTIONS]
    return next((taps for taps in candidates if shortfall(taps.values) <= 1), candidates[-1])


@lru_cache
def half_band(edge: float) -> Taps:
    """Doubles the rate of a signal that reaches `edge`, a share of the input's rate, from 0."""
    if not 0 < edge < 0.5:
        raise InputError(f"edge: a share of the input's rate from 0 to 0.5, not {edge!r}")

    def band(pairs: int) -> Reals:
        return np.linspace(0, edge / 2, 4 * _POINTS_PER_TAP * pairs)

    def design(pairs: int) -> Complexes:
        lags = np.arange(1, 2 * pairs, 2)
        basis = 2 * np.cos(2 * np.pi * np.outer(band(pairs), lags))
        weights = np.ones(len(basis))
        for _ in range(_REWEIGHTINGS):  # Lawson's iteration, towards equal ripples
            root = np.sqrt(weights)
            side = np.linalg.lstsq(basis * root[:, None], root, rcond=1e-6)[0]
            weights *= np.abs(basis @ side - 1) + 1e-12
            weights /= weights.max()
        taps, centre = np.zeros(4 * pairs - 1, dtype=np.complex128), 2 * pairs - 1
        taps[centre], taps[centre + lags], taps[centre - lags] = 1, side, side
        return taps

    def shortfall(taps: Complexes) -> float:
        images = _response(taps, 0.5 - band(len(taps) // 4 + 1)) / 2
        return float(np.abs(images).max() / 10 ** (IMAGE_DB / 20))

    return _shortest(design, shortfall, MOST_TAPS // 4)


def band_edge(channels: Channels) -> float:
    """How far the carriers reach from 0."""
    return max(map(abs, channels.centres)) + channels.occupied / 2


def _leakage(channels: Channels, subcarriers: int, frequencies: Reals) -> Reals:
    """The density, over one carrier's power, that CP-OFDM at these frequencies puts into other channels.

    Its side lobes fall with the square of the distance. The first half-band passes them, and their images.
    """
    centres, half = np.array(channels.centres), channels.occupied / 2
    interpolator, density = half_band(band_edge(channels)), np.zeros(len(frequencies))
    for alias in (-1, 0, 1):
        distance = np.abs(frequencies[:, None] - centres - alias)
        outside = np.maximum(distance - half, (channels.width - channels.occupied) / 2)
        density += (1 / outside - 1 / (outside + 2 * half)).sum(axis=1) / (2 * np.pi**2 * subcarriers)
    passed = np.zeros(len(frequencies))
    for image in (frequencies, frequencies - np.where(frequencies < 0, -1, 1)):
        in_another_channel = np.abs(image[:, None] - centres).min(axis=1) >= channels.width - half
        passed += in_another_channel * (interpolator.response(image / 2) / 2) ** 2
    return density * passed * (np.abs(frequencies[:, None] - centres).min(axis=1) > half)


@lru_cache
def channel_filter(channels: Channels, subcarriers: int) -> Taps:
    """For carriers of so many subcarriers each. `channels` are shares of the filter's own rate.

    It is the least-squares filter for leakage and pass band together, with a bound on the ripple.
    The taps are real if the carriers lie evenly about 0.
    """
    centres, half = np.array(channels.centres), channels.occupied / 2
    is_real = np.allclose(centres, -centres[::-1], atol=1e-9)
    bound = 10 ** ((1 - _ROUNDING_SHARE) * RIPPLE_DB / 40) - 1

    @lru_cache
    def bands(size: int) -> tuple[Reals, Reals, Reals]:
        """The frequencies to pass and to stop, and the latter's weights, which add up to 1 at the goal."""
        points = 4 * _POINTS_PER_TAP * max(size, 32)
        passed = np.add.outer(centres, np.linspace(-half, half, int(points * half) + 8)).ravel()
        stopped = (np.arange(points) + 0.5) / points - 0.5
        return (
            passed,
            stopped,
            _leakage(channels, subcarriers, stopped) / points / 2 / 10 ** (LEAKAGE_DB / 10),
        )

    def design(size: int) -> Complexes:
        passed, stopped, leakage = bands(size)

        def basis(frequencies: Reals) -> Reals:
            angles = 2 * np.pi * np.outer(frequencies, np.arange(1, size + 1))
            waves = [np.cos(angles)] if is_real else [np.cos(angles), np.sin(angles)]
            return np.hstack([np.ones((len(frequencies), 1)), *(2 * wave for wave in waves)])

        passing, stopping = basis(passed), basis(stopped)
        # The small constant keeps the gain from rising where nothing is asked of it.
        stop_cost = stopping.T @ ((leakage + 1e-3 / len(stopped))[:, None] * stopping)
        weights = least = np.full(len(passed), 1 / len(passed) / _RMS_ERROR**2)
        for _ in range(_REWEIGHTINGS):
            weighted = passing.T * weights
            solution = np.linalg.solve(weighted @ passing + stop_cost, weighted.sum(axis=1))
            weights = np.maximum(least, weights * np.abs(passing @ solution - 1) / bound)
        side = solution[1 : size + 1] + (0j if is_real else 1j * solution[size + 1 :])
        return np.concatenate([side[::-1].conj(), solution[:1], side])

    def shortfall(taps: Complexes) -> float:
        passed, stopped, leakage = bands(len(taps) // 2)
        error_db = 20 * np.log10(np.abs(_response(taps, passed)) + 1e-12)
        leaked = np.sqrt(leakage @ _response(taps, stopped) ** 2)
        return float(max(2 * np.abs(error_db).max() / RIPPLE_DB, leaked))

    return _shortest(design, shortfall, MOST_TAPS // 2)
