"""From a receiver's measured response to the taps that undo it. The C driver does the same sums."""

import os
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.host.alignment import write_entries
from dpdhw.host.control import Core, paused
from dpdhw.reference.touchstone import read_touchstone
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import MAX_EQUALISER_TAPS
from dpdhw.spec.registers.equaliser import EQUALISER_FORMAT, equaliser_entries
from dpdhw.spec.snapshots import SnapshotPlan

Reals = NDArray[np.float64]

GRID_POINTS = 4096  # over the sample rate
# Against the carriers' weight of 1: that of the rest of the measured span, and of a pull toward no effect.
SIDE_WEIGHT, LEAST_RIDGE = 1e-3, 1e-5
MOST_TAP_SUM = 3.99  # of the magnitudes; the ridge grows until they keep to it
MOST_ERROR = 0.005
UNCOVERED = 0.01  # the share of a carrier by which the measurement may end short of its edge


class Response(NamedTuple):
    """Complex gains at frequencies from the centre."""

    frequencies: Reals
    gains: Complexes


def need_equaliser(config: Config) -> float:
    """Returns the sample rate."""
    if not config.feedback.equaliser_taps:
        raise InputError(f"the core {config.name} was generated without feedback.equaliser_taps")
    if config.signal.sample_rate is None:
        raise InputError("a response in hertz needs signal.sample_rate; adding it keeps this core's hash")
    return config.signal.sample_rate


def band_edges(channels: Channels) -> tuple[float, float]:
    return channels.centre - channels.span / 2, channels.centre + channels.span / 2


def _bulk_delay(response: Response, channels: Channels) -> float:
    """In samples, from neighbours in the band: first the close ones, whose phase is least in doubt."""
    (frequencies, gains), (low, high) = response, band_edges(channels)
    inside = (frequencies[1:] > low) & (frequencies[:-1] < high)
    steps, turns = np.diff(frequencies)[inside], (gains[1:] * gains[:-1].conj())[inside]
    close = steps <= 1.01 * steps.mean()
    delay = -np.angle(turns[close].sum()) / (2 * np.pi * steps[close].mean())
    for chosen in (close, steps > 0):
        left = np.angle(turns[chosen] * np.exp(2j * np.pi * steps[chosen] * delay))
        delay -= left.sum() / (2 * np.pi * steps[chosen].sum())
    return float(delay)


def _interpolated(response: Response, grid: Reals) -> Complexes:
    """By cubics, each with the slope between a point's neighbours."""
    frequencies, gains = response
    before, after = (np.clip(np.arange(len(gains)) + step, 0, len(gains) - 1) for step in (-1, 1))
    slopes = (gains[after] - gains[before]) / (frequencies[after] - frequencies[before])
    n = np.clip(np.searchsorted(frequencies, grid) - 1, 0, len(gains) - 2)
    width, rise = frequencies[n + 1] - frequencies[n], gains[n + 1] - gains[n]
    t = np.clip((grid - frequencies[n]) / width, 0, 1)
    bend = (1 - t) * (slopes[n] * width - rise) - t * (slopes[n + 1] * width - rise)
    return gains[n] + t * rise + t * (1 - t) * bend


def _shape(response: Response, channels: Channels) -> tuple[Reals, Complexes, Reals]:
    """A grid, the response on it with no delay and a gain of 1 in the carriers, and each point's weight."""
    grid = (np.arange(GRID_POINTS) + 0.5) / GRID_POINTS - 0.5
    inside = (abs(np.subtract.outer(grid, channels.centres)) <= channels.occupied / 2).any(axis=1)
    frequencies, gains = response
    straight = gains * np.exp(2j * np.pi * frequencies * _bulk_delay(response, channels))
    shape = _interpolated(Response(frequencies, straight), grid)
    offsets = grid - grid[inside].mean()
    slope = (offsets * np.angle(shape / shape[inside].mean()))[inside].sum() / (offsets[inside] ** 2).sum()
    shape *= np.exp(-1j * slope * offsets)
    measured = (grid >= frequencies[0]) & (grid <= frequencies[-1])
    return grid, shape / shape[inside].mean(), np.where(inside, 1, SIDE_WEIGHT * measured)


def design(response: Response, config: Config, taps: int) -> tuple[Complexes, float]:
    """The taps, and the rms error left in the carriers. Frequencies rise, in shares of the rate."""
    grid, shape, weights = _shape(response, config.channels)
    feedback = config.feedback.model_copy(update={"equaliser_taps": taps})
    lags = np.arange(taps) - SnapshotPlan(config.model_copy(update={"feedback": feedback})).equaliser_lead
    columns = shape[:, None] * np.exp(-2j * np.pi * np.outer(grid, lags))
    weighted = columns.conj().T * weights / GRID_POINTS
    gram, wanted, ridge = weighted @ columns, weighted.sum(axis=1), LEAST_RIDGE
    while True:
        found = np.linalg.solve(gram + ridge * np.eye(taps), wanted + ridge * (lags == 0)).astype(
            np.complex128
        )
        if abs(found).sum() <= MOST_TAP_SUM:
            return found, float(np.sqrt(np.mean(abs(columns @ found - 1)[weights == 1] ** 2)))
        ridge *= 2


def _checked(response: Response, channels: Channels, rate: float) -> Response:
    """From hertz in any order to rising shares of the sample rate. Repeated frequencies get their mean."""
    frequencies, places, counts = np.unique(
        response.frequencies / rate, return_inverse=True, return_counts=True
    )
    gains = np.zeros(len(frequencies), complex)
    np.add.at(gains, places, response.gains / counts[places])
    (low, high), slack = band_edges(channels), UNCOVERED * channels.occupied
    if frequencies[0] > low + slack or frequencies[-1] < high - slack:
        spans = [
            f"{a * rate / 1e6:.6g} to {b * rate / 1e6:.6g} MHz"
            for a, b in (frequencies[[0, -1]], (low, high))
        ]
        raise InputError(
            f"frequencies: the response spans {spans[0]}, and the carriers {spans[1]}; they are counted in "
            "hertz from the receiver's centre frequency"
        )
    if not gains[(frequencies >= low) & (frequencies <= high)].all() or not gains.any():
        raise InputError("response: it is 0 within the carriers, which no filter undoes")
    return Response(frequencies, gains)


def from_arrays(frequencies: ArrayLike, response: ArrayLike) -> list[Response]:
    points, rows = np.asarray(frequencies), np.atleast_2d(np.asarray(response))
    if points.dtype.kind not in "iuf" or points.ndim != 1 or len(points) < 2 or not np.isfinite(points).all():
        raise InputError("frequencies: expected two or more finite numbers, in hertz from the centre")
    if rows.dtype.kind not in "iufc" or rows.shape[1:] != points.shape or not np.isfinite(rows).all():
        raise InputError(f"response: expected a finite complex gain at each of the {len(points)} frequencies")
    if rows.dtype.kind != "c" and (rows <= 0).any():
        raise InputError("response: expected complex gains, not decibels; 10 ** (dB / 20) gives a magnitude")
    return [Response(points.astype(np.float64), row.astype(np.complex128)) for row in rows]


def from_touchstone(path: str | os.PathLike[str], centre: float) -> Response:
    measured = read_touchstone(path)
    frequencies, parameters = measured.frequencies, measured.s
    if parameters.shape[1] != 2:
        raise InputError(f"{path}: it has {parameters.shape[1]} ports; a receiver's response is S21 of two")
    if centre and not frequencies.min() < centre < frequencies.max():
        raise InputError(
            f"{path}: it spans {frequencies.min():g} to {frequencies.max():g} hertz, "
            f"and the centre is {centre:g}"
        )
    return Response(frequencies - centre, parameters[:, 1, 0])


def _warn(name: str, response: Response, config: Config, taps: int, error: float) -> None:
    more = range(taps + 1, MAX_EQUALISER_TAPS + 1)
    enough = next((count for count in more if design(response, config, count)[1] <= MOST_ERROR), None)
    advice = f"feedback.equaliser_taps = {enough} would do"
    if enough is None:
        advice = (
            f"even {MAX_EQUALISER_TAPS} would not do: is the measurement noisy, or are its points far apart?"
        )
    warnings.warn(
        f"{taps} taps leave {100 * error:.2g} % of error in {name}'s band, which is transmitted; {advice}",
        stacklevel=4,
    )


def write_responses(core: Core, responses: Sequence[Response]) -> float:
    """One for all receivers, or one for each. Returns the largest error that is left, in percent."""
    config, entries = core.config, equaliser_entries(core.config)
    rate, channels, taps = need_equaliser(config), config.channels, config.feedback.equaliser_taps
    if len(responses) not in (1, entries.banks):
        raise InputError(f"response: give one for all receivers, or one for each of the {entries.banks}")
    checked = [_checked(response, channels, rate) for response in responses]
    designs = [design(response, config, taps) for response in checked]
    worst = max(range(len(designs)), key=lambda n: designs[n][1])
    if (error := designs[worst][1]) > MOST_ERROR:
        _warn(f"receiver {worst}" if designs[1:] else "the receiver", checked[worst], config, taps, error)
    with paused(core):
        for receiver, numbers in enumerate(entries.numbers.tolist()):
            words = EQUALISER_FORMAT.quantise(designs[receiver % len(designs)][0])
            write_entries(core, "EQUALISER", numbers, words)
    return 100 * error
