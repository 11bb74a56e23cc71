"""A user's own waveform as a signal."""

import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dpdhw.captures.options import CaptureOptions
from dpdhw.captures.pairing import Found, read_signals
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference import metrics
from dpdhw.signals.signal import Signal, runs
from dpdhw.spec.channels import Channels

_FEWEST_SAMPLES = 1024
_SHORTEST_PAUSE = 256  # samples that are exactly 0
_LEAST_IN_CHANNEL = 0.97  # of the power
_SEAM_REACH = 512  # samples, to either side
_ROUGH_SEAM, _HARMLESS_SEAM = 4.0, 1e-7  # the power out of band: over that elsewhere, and over the whole


def file_signal(
    path: str, inputs: int, rms: float, channels: Channels, rate: float | None, interpolation: int = 1
) -> Signal:
    """`rate` is that of the core's input. A file with one signal drives every input."""
    rows, stated = _read(path)
    if len(rows) not in (1, inputs) or len({len(row) for row in rows}) > 1:
        raise InputError(
            f"signal.file: {path} holds {len(rows)} signals, and the core has {inputs} "
            f"input{'s' * (inputs > 1)}; give one signal for all, or one of the same length for each"
        )
    if len(rows[0]) < _FEWEST_SAMPLES:
        raise InputError(
            f"signal.file: {path} has {len(rows[0]):,} samples; give {_FEWEST_SAMPLES:,} or more"
        )
    if rate and stated and abs(stated / rate - 1) > 1e-4:
        raise InputError(
            f"signal.file: {path} was sampled at {stated / 1e6:.9g} MS/s, and s_axis_in carries "
            f"{rate / 1e6:.9g}; resample it, or set signal.sample_rate = {stated * interpolation / 1e6:.9g}e6"
        )
    samples = np.array(rows)
    on = _on(samples)
    samples *= rms / np.sqrt(metrics.mean_power(samples[:, on]))[:, None]
    _check_band(path, samples, channels, interpolation)
    seamless = _is_seamless(samples, channels, interpolation)
    if not seamless:
        warnings.warn(
            f"signal.file: the end of {path} does not run on into its start, so each repetition begins with "
            "a step; `measure` leaves it out, but a core adapts on it. Give a waveform that repeats smoothly",
            stacklevel=3,
        )
    description = f"{Path(path).name}, {samples.shape[1]:,} samples"
    samples, beam = np.repeat(samples, inputs // len(rows), axis=0), np.zeros(len(on), dtype=np.int64)
    return Signal(samples, rate or stated, channels, on, beam, interpolation, None, description, seamless)


def _read(path: str) -> tuple[list[Complexes], float | None]:
    found = Found()
    try:
        rows = read_signals(path, "input", CaptureOptions(path), found)
    except InputError as error:
        # The readers' advice is for `fit`, whose flags a config does not have.
        hint = ". A config has no such flag: save the waveform alone, as .npy, .mat, .cf32 or CSV of I and Q"
        raise InputError(f"signal.file: {error}{hint * bool(re.search(r' --[a-z]', str(error)))}") from None
    for warning in found.warnings:
        warnings.warn(f"signal.file: {warning}", stacklevel=4)
    return rows, next(iter(found.sample_rates), None)


def _on(samples: Complexes) -> NDArray[np.bool_]:
    on = np.ones(samples.shape[1], dtype=bool)
    for pause in runs(np.count_nonzero(samples, axis=0) == 0):
        on[pause] = pause.stop - pause.start < _SHORTEST_PAUSE
    return on


def _check_band(path: str, samples: Complexes, channels: Channels, interpolation: int) -> None:
    """Channels that do not hold the signal would have it counted as leakage."""
    frequencies, power = metrics.psd(samples, metrics.segment_for(channels))
    inside = _distance(frequencies / interpolation, channels) <= channels.width / 2
    share = float((power[:, inside].sum(axis=1) / power.sum(axis=1)).min())
    if share < _LEAST_IN_CHANNEL:
        cumulative = np.cumsum(power.sum(axis=0)) / power.sum()
        lower, upper = frequencies[np.searchsorted(cumulative, [0.005, 0.995])] / interpolation
        raise InputError(
            f"signal.file: {1 - share:.0%} of the power of {path} lies outside its channels; it reaches from "
            f"{lower:.3g} to {upper:.3g} of signal.sample_rate. State its channels with signal.bandwidth and "
            "signal.centres, or with simulation.bandwidth"
        )


def _distance(frequencies: metrics.Reals, channels: Channels) -> metrics.Reals:
    return abs(frequencies[:, None] - channels.centres).min(axis=1)


def _is_seamless(samples: Complexes, channels: Channels, interpolation: int) -> bool:
    """Whether the joint of two periods leaks no more than the signal does elsewhere."""
    middles = np.linspace(_SEAM_REACH, samples.shape[1] - _SEAM_REACH, 32).astype(int)
    pieces = samples[:, np.append(middles, 0)[:, None] + np.arange(-_SEAM_REACH, _SEAM_REACH)]
    frequencies, power = metrics.psd(pieces, 2 * _SEAM_REACH)
    outside = _distance(frequencies / interpolation, channels) > channels.width / 2 + 3 / _SEAM_REACH
    leaked = power[..., outside].sum(axis=(0, 2))
    harmless = _HARMLESS_SEAM * metrics.mean_power(samples).sum()
    return bool(leaked[-1] <= max(_ROUGH_SEAM * leaked[:-1].max(), harmless))
