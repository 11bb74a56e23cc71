"""How the delay, the level and the phase between input and output run over a recording."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from dpdhw.captures.capture import stretches
from dpdhw.captures.diagnosis.smoothing import Numbers, rises_and_strays, smoothed
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals

DELAY, LEVEL, PHASE = range(3)  # in samples, nepers and radians
NEARLY_WHOLE = 0.1  # samples
_LEAP = 0.7  # samples
_FASTEST_CLOCK = 0.005  # samples of delay per sample
_SMALLEST_STEPS = (0.02, 0.004, 0.004)
_INVERSIONS = 3
_QUIET_BLOCK = 0.1  # of the median weight
_LEAP_OVER_SCATTER = 20  # times the lower quartile of the changes
_FEWEST_FOR_SCATTER = 8  # blocks


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` is [quantity, block], for blocks whose centres are the output's samples `places`."""

    places: Reals
    weights: Reals
    values: Reals
    block: int
    envelope: Reals | None = None  # the input's power


@dataclass(frozen=True, eq=False)
class Curve:
    """A slope, plus straight lines between knots."""

    knots: Reals
    values: Reals
    slope: float = 0.0

    @classmethod
    def constant(cls, value: float) -> "Curve":
        return cls(np.zeros(1), np.array([value]))

    @property
    def is_constant(self) -> bool:
        return len(self.knots) == 1 and not self.slope

    def __call__(self, places: ArrayLike) -> Reals:
        return np.asarray(np.interp(places, self.knots, self.values) + self.slope * np.asarray(places))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Piece:
    """Output sample n, from `start` to `stop`, is `gain(n)` times the answer to input n - delay(n)."""

    start: int
    stop: int
    curves: tuple[Curve, ...]

    def __len__(self) -> int:
        return self.stop - self.start

    def delay(self, places: ArrayLike) -> Reals:
        return self.curves[DELAY](places)

    def gain(self, places: Reals) -> Complexes:
        level, phase = self.curves[LEVEL], self.curves[PHASE]
        at = places[:1] if level.is_constant and phase.is_constant else places
        return np.broadcast_to(np.exp(level(at) + 1j * phase(at)), places.shape)

    def place_of(self, sent: ArrayLike) -> Reals:
        """Where the output answers these samples of the input."""
        curve = self.curves[DELAY]
        places = np.asarray(sent) + curve((self.start + self.stop) / 2)
        for _ in range(1 if curve.is_constant else _INVERSIONS):
            places = places + (sent - places + curve(places)) / (1 - curve.slope)
        return np.asarray(places)


@dataclass(frozen=True, eq=False)
class Course:
    """`varies` says which quantities are followed; the others are constant, but for whole jumps in delay."""

    pieces: tuple[Piece, ...]
    varies: tuple[bool, ...]
    means: Reals
    has_long_memory: bool = False

    @property
    def longest(self) -> Piece:
        return max(self.pieces, key=len)

    def at(self, places: Reals) -> Reals:
        """[quantity, place], for rising places."""
        parts = np.split(places, np.searchsorted(places, [piece.start for piece in self.pieces[1:]]))
        return np.hstack(
            [[curve(part) for curve in p.curves] for p, part in zip(self.pieces, parts, strict=True)]
        )


def spread(values: Reals, weights: Reals) -> float:
    """The weighted variance."""
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


def chart(
    readings: Readings,
    least: Reals,
    lengths: tuple[int, int],
    misfit: Callable[[Piece, Reals], Reals],
) -> Course:
    """A quantity is followed if its variance exceeds its entry in `least`.

    `lengths` are the input's and the output's. `misfit` gives a piece's error at samples of the output.
    """
    weights, numbers, steps = _split(readings)
    fits = [
        smoothed(v, weights, numbers, None if q == DELAY else readings.envelope)
        for q, v in enumerate(readings.values)
    ]
    counts = np.arange(len(weights))
    # Dropped samples move the delay by whole samples, and leave its fraction alone.
    jumps = [round(fits[DELAY].rest[after] - fits[DELAY].rest[before]) for before, after in steps]
    wholes = np.cumsum([0, *jumps])
    series = np.array([fit.rest + fit.slope * counts for fit in fits])
    series[DELAY] -= wholes[numbers]
    means = np.average(series, axis=1, weights=weights)
    varies = tuple(bool(spread(values, weights) > each) for values, each in zip(series, least, strict=True))
    is_given = not np.ptp(readings.values[DELAY, weights > 0])
    if not (varies[DELAY] or is_given) and abs(means[DELAY] - round(means[DELAY])) <= NEARLY_WHOLE:
        means[DELAY] = round(means[DELAY])

    def curve(quantity: int, number: int) -> Curve:
        if not varies[quantity]:
            return Curve.constant(means[quantity] + wholes[number] * (quantity == DELAY))
        fit, own = fits[quantity], slice(*np.searchsorted(numbers, [number, number + 1]))
        slope = fit.slope / readings.block
        # One more knot at each end carries the curve on to the piece's last sample.
        knots, values = (
            np.pad(each, 1, "reflect", reflect_type="odd") for each in (readings.places[own], fit.rest[own])
        )
        return Curve(knots, values - slope * readings.places[0], slope)

    kept = [0, *(number for number, jump in enumerate(jumps, 1) if jump or any(varies))]
    pieces = [Piece(0, lengths[1], tuple(curve(q, number) for q in range(3))) for number in kept]
    bounds = [max(0, int(np.ceil(pieces[0].place_of(0))))]
    for (left, right), number in zip(pairwise(pieces), kept[1:], strict=True):
        # The step lies where the left piece stops fitting better than the right one.
        low, high = readings.places[list(steps[number - 1])].astype(int) + 2 * readings.block * np.array(
            [-1, 1]
        )
        low = min(max(low, bounds[-1] + 1), lengths[1] - 1)
        places = np.arange(low, np.clip(high, low + 1, lengths[1]), dtype=float)
        bounds.append(low + 1 + int(np.argmin(np.cumsum(misfit(left, places) - misfit(right, places)))))
    bounds.append(int(pieces[-1].place_of(lengths[0] - 1)) + 1)
    ends = np.minimum(bounds, lengths[1]).tolist()
    placed = (
        replace(piece, start=a, stop=b) for piece, (a, b) in zip(pieces, pairwise(ends), strict=True) if b > a
    )
    return Course(tuple(placed), varies, means, any(fit.follows_envelope for fit in fits))


def _split(readings: Readings) -> tuple[Reals, Numbers, list[tuple[int, int]]]:
    """The weights of the sound blocks, each block's piece, and the blocks on either side of each step."""
    weights = readings.weights.copy()
    sound = np.flatnonzero(weights > _QUIET_BLOCK * np.median(weights[weights > 0]))
    leaps, values = _without_leaps(sound, readings.values[:, sound], readings.block)
    found = [rises_and_strays(sound, v, least) for v, least in zip(values, _SMALLEST_STEPS, strict=True)]
    big, strays = (np.any(each, axis=0) for each in zip(*found, strict=True))
    strays[leaps] = strays[leaps + 1] = False
    # A quiet block says little, and a wrong match in it would say much.
    weights[np.setdiff1d(np.arange(len(weights)), sound if strays.all() else sound[~strays])] = 0
    steps = [(leap, leap + 1) for leap in leaps.tolist()]
    for start, stop in stretches(big).tolist():
        if not ((leaps >= start) & (leaps <= stop)).any():
            steps.append((start + 1, stop) if stop - start > 1 else (start, stop + 1))
    steps = [(int(sound[before]), int(sound[after])) for before, after in sorted(steps)]
    numbers = np.zeros(len(weights), dtype=np.intp)
    for before, after in steps:
        weights[before + 1 : after] = 0
        weights[[before, after]] = readings.weights[[before, after]]
        numbers[(before + after + 1) // 2] += 1
    return weights, np.cumsum(numbers), steps


def _without_leaps(numbers: Numbers, values: Reals, block: int) -> tuple[Numbers, Reals]:
    """Where the delay leaps from one block to the next, however often; and the series closed up there."""
    if len(numbers) < 2:
        return numbers[:0], values
    changes, gaps = np.diff(values), np.diff(numbers)
    slopes = np.median(changes / gaps, axis=1, keepdims=True)
    slopes[DELAY] *= abs(slopes[DELAY]) < _FASTEST_CLOCK * block
    changes -= slopes * gaps
    is_leap = abs(changes[DELAY]) > max(
        _LEAP, _LEAP_OVER_SCATTER * np.percentile(abs(changes[DELAY]), 25) * (len(gaps) > _FEWEST_FOR_SCATTER)
    )
    return np.flatnonzero(is_leap), values - np.cumsum(np.pad(changes * is_leap, ((0, 0), (1, 0))), axis=1)
