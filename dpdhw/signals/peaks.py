"""How far a signal's peaks stand over its mean power, between its samples too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals, decibels

PAPR_PROBABILITY = 1e-4
_OVERSAMPLING = 10  # times the signal's width: a peak is then missed by less than 0.05 dB
_REACH, _KAISER_BETA = 16, 7.0  # the interpolator's
_CCDF_DB = np.arange(0, 20, 0.05)


@dataclass(frozen=True, eq=False)
class Peaks:
    papr_db: float  # exceeded for PAPR_PROBABILITY of the time
    peak_db: float  # the largest
    levels_db: Reals  # over the mean power
    ccdf: Reals  # the share of the time above each level


def peaks_of(stretches: Sequence[Complexes], span: float) -> Peaks:
    """`span` is the signal's width over the sample rate."""
    factor = math.ceil(_OVERSAMPLING * span - 0.05)
    power = np.concatenate([_powers(stretch, factor) for stretch in stretches])
    power /= power.mean(dtype=np.float64)
    high = np.sort(power[power >= 1])[::-1]
    if not len(high):  # a constant envelope, after rounding
        high = np.ones(1)
    above = len(high) - np.searchsorted(high[::-1], 10 ** (_CCDF_DB / 10), "right")
    rare = high[min(int(PAPR_PROBABILITY * len(power)), len(high) - 1)]
    return Peaks(float(decibels(rare)), float(decibels(high[0])), _CCDF_DB, above / len(power))


def _powers(stretch: Complexes, factor: int) -> Reals:
    from scipy.signal import firwin, resample_poly

    if factor > 1 and len(stretch) > 4 * _REACH:
        taps = firwin(2 * _REACH * factor + 1, 1 / factor, window=("kaiser", _KAISER_BETA))
        parts = (resample_poly(part, factor, 1, window=taps) for part in (stretch.real, stretch.imag))
        return np.asarray(sum(part**2 for part in parts))[_REACH * factor : -_REACH * factor]
    return stretch.real**2 + stretch.imag**2
