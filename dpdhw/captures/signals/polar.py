"""Signals that were saved as magnitude and phase."""

import math

import numpy as np

from dpdhw.captures.formats.contents import Column
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes

_ROUNDING_SLACK = 1.001
_SMALLEST_TELLING_STEP = 2  # a modulated signal passes close by zero, where its phase swings by nearly pi
_FEWEST_SAMPLES = 64
_WHOLE_TURN = 0.97
_AT_THE_WRAP = 0.03  # of a turn
_SPREAD_OUT = 0.25  # of a turn: an even spread has 0.29


def from_polar(place: str, magnitude: Column, phase: Column) -> Complexes:
    levels, unit = magnitude.values.astype(np.float64), magnitude.meaning.unit
    if unit == "dB":
        levels = 10 ** (levels / 20)
    elif (levels < 0).any():
        raise InputError(
            f"{place}: of its magnitude and phase, the magnitude is negative at sample "
            f'{np.argmax(levels < 0) + 1:,}; if it is in decibels, end its name with "dB"'
        )
    elif unit == "watt":
        levels = np.sqrt(levels)
    elif not {"power", "pwr", "level"}.isdisjoint(magnitude.meaning.rest):
        raise InputError(f'{place}: {magnitude.name} has no unit; end its name with "(dBm)" or "(W)"')
    return levels * np.exp(1j * _radians(place, phase))


def _radians(place: str, phase: Column) -> np.ndarray:
    """Without a unit, the largest step tells: one turn where the phase wraps, and less if it is unwrapped."""
    values, unit = phase.values.astype(np.float64), phase.meaning.unit
    step = abs(np.diff(values)).max(initial=0)
    if step > (math.tau if unit == "radian" else 360) * _ROUNDING_SLACK:
        raise InputError(
            f"{place}: its phase steps by {step:g}, more than a turn; save it in degrees or radians"
        )
    if unit is None:
        if step < _SMALLEST_TELLING_STEP:
            raise InputError(f'{place}: the unit of its phase is not plain; end its name with "deg" or "rad"')
        unit = "degree" if step > math.tau * _ROUNDING_SLACK else "radian"
    return np.radians(values) if unit == "degree" else values


def looks_polar(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether one column is never negative, and the other fills exactly one turn, evenly."""
    if len(first) < _FEWEST_SAMPLES or first.min() < 0:
        return False
    low, high = float(second.min()), float(second.max())
    turns = [turn for turn in (math.tau, 360) if _WHOLE_TURN * turn < high - low <= _ROUNDING_SLACK * turn]
    return any(
        min(abs(low), abs(low + turn / 2)) < _AT_THE_WRAP * turn and second.std() > _SPREAD_OUT * turn
        for turn in turns
    )
