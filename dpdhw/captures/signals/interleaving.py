"""A real column that runs I, Q, I, Q, and the rate of its complex samples."""

import math
from dataclasses import replace

import numpy as np

from dpdhw.captures.formats.codes import runs_smoothly
from dpdhw.captures.formats.contents import Column, Contents
from dpdhw.captures.options import CaptureOptions
from dpdhw.captures.signals.selection import without_axes
from dpdhw.errors import InputError

_SAME_STEP = 0.01  # decades: times are printed with few digits
_PREFIX = 3  # decades between s, ms, us and ns


def deinterleaved(contents: Contents, column: Column, options: CaptureOptions) -> Column:
    if runs_smoothly(column.values):
        raise InputError(
            f"{contents.origin}: the values of {column.name or 'its column'} follow one curve, so they "
            "do not run I, Q, I, Q; leave out --interleaved"
        )
    if len(column.values) % 2:
        raise InputError(
            f"{contents.origin} is truncated: value {len(column.values):,} is an I without its Q"
        )
    sampling, doubt = column.sampling, column.doubt
    if rate := sampling.sample_rate:
        per_value = _timed_by_value(contents, column, rate)
        if per_value is None:
            # An instrument that knows of no Q counts values; a program that interleaved them counts pairs.
            per_value = sampling.is_real or sampling.from_interval
            if not (sampling.is_real or options.sample_rate):
                doubt = doubt or (
                    f"{contents.origin} does not say whether its {rate:g} a second counts values or I/Q "
                    f"pairs, and {rate / (1 + per_value):g} pairs were taken; --sample-rate gives another"
                )
        rate /= 1 + per_value
    breaks = tuple(
        replace(each, start=each.start // 2, missing=each.missing and each.missing // 2)
        for each in sampling.breaks
    )
    return replace(
        column,
        values=column.values.astype(np.float64).view(np.complex128),
        doubt=doubt,
        sampling=replace(sampling, sample_rate=rate, breaks=breaks),
    )


def _timed_by_value(contents: Contents, column: Column, rate: float) -> bool | None:
    """Whether a column of times puts the values 1 / `rate` apart, or else the pairs; None if none tells."""
    signals = without_axes(contents.columns)
    for times in (each.values for each in contents.columns if each not in signals):
        # An index steps by 1 whatever the rate.
        if len(times) != len(column.values) or len(times) < 4 or times[-2] - times[0] in (0, len(times) - 2):
            continue
        pair = abs(float(times[-2] - times[0])) / (len(times) / 2 - 1)
        for per_value in (True, False):
            if abs(math.remainder(math.log10(pair * rate / (1 + per_value)), _PREFIX)) < _SAME_STEP:
                return per_value
    return None
