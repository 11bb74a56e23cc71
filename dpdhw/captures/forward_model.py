"""Models of measured PAs, so that a simulation can close the loop around them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpdhw.captures.capture import Capture, taper, widened
from dpdhw.captures.identification import ForwardModel, counted_rows, identify, size_for
from dpdhw.captures.identification.form import PLAIN_POLYNOMIAL
from dpdhw.captures.loading import Captures
from dpdhw.fixed import Complexes, to_pairs
from dpdhw.progress import progress
from dpdhw.reference.basis import basis_terms
from dpdhw.reference.metrics import mean_power, nmse_db, psd
from dpdhw.reference.wiener_hammerstein import Taps
from dpdhw.spec.basis import Term
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config
from dpdhw.spec.simulation import Simulation

_BANDWIDTH_RANGE = (0.03, 0.31)  # of one carrier, where `[simulation]` can measure the adjacent channels
_MOST_SAMPLES, _FEWEST_SAMPLES, _SAMPLES_IN_ALL = 1 << 16, 1 << 13, 1 << 20
_MOST_MODELLED, _MODELLED_IN_ALL = 1 << 14, 1 << 16  # twice the samples gain under 0.1 dB on measured PAs
_IN_BAND, _FAINT, _MISSED = 1e-3, 1e-3, 1.5  # ratios of powers
_FILTER_REACH, _KAISER_BETA, _TRANSITION = 512, 10.0, 1.6  # the last is half its width, times its reach
_FILTER_SHARE = 16  # the filter takes at most one part in so many from each end
_RAMP, _RIDGE = 64, 1e-10
_PAPR_RANGE_DB = (3, 12)  # above it, a capture holds silence and not a higher crest
_BACK_OFF = 0.95  # leaves the predistorter room to expand before the model's drive is clipped
_SIGNAL_KEYS = ("bandwidth", "channel_bandwidth", "carriers", "papr_db")
_SMALLEST_TAP = 1e-6
_COEFFICIENT_DIGITS, _TAP_DIGITS = 12, 6  # high powers cancel one another


def _without_input_noise(capture: Capture) -> Capture:
    """Noise on a recorded input never reached the PA, which would seem to filter it away."""
    from scipy.signal import fftconvolve, firwin

    peak, reach = abs(capture.sent).max(), min(len(capture) // _FILTER_SHARE, _FILTER_REACH)
    frequencies, power = psd(capture.unbroken(len(capture)).sent)
    low, high = frequencies[power > _IN_BAND * power.max()][[0, -1]]
    centre, cutoff = (low + high) / 2, (high - low) / 2 + _TRANSITION / (reach + 1)
    left_out = widened(np.pad(~capture.usable, 1, constant_values=True), reach, reach)[1:-1]
    beside = power[abs(frequencies - centre) > cutoff].sum()
    if not beside or left_out.mean() > 0.5:
        return capture
    rows = replace(capture, left_out=left_out).rows(PLAIN_POLYNOMIAL)

    def missed_beside(sent: Complexes) -> float:
        columns, missed = basis_terms(PLAIN_POLYNOMIAL, sent / peak) * rows[:, None], capture.feedback * rows
        gram = columns.conj().T @ columns + _RIDGE * len(rows) * np.eye(len(PLAIN_POLYNOMIAL))
        missed -= columns @ np.linalg.solve(gram, columns.conj().T @ missed)
        frequencies, power = psd(missed * taper(rows, _RAMP))
        return float(power[abs(frequencies - centre) > cutoff].sum())

    if not _FAINT * (as_recorded := missed_beside(capture.sent)) < beside < as_recorded / _FAINT:
        return capture
    taps = firwin(2 * reach + 1, cutoff, window=("kaiser", _KAISER_BETA), fs=1)
    band = fftconvolve(
        capture.sent, taps * np.exp(2j * np.pi * centre * np.arange(-reach, reach + 1)), "same"
    )
    # What the PA did get is missed in the fit once it is taken away.
    is_noise = missed_beside(band) < _MISSED * as_recorded
    return replace(capture, sent=band, left_out=left_out) if is_noise else capture


def fitted_parts(captures: Captures) -> list[Capture]:
    each = int(np.clip(_SAMPLES_IN_ALL // len(captures.train), _FEWEST_SAMPLES, _MOST_SAMPLES))
    return [capture.loudest(each) for capture in captures.train]


def forward_models(captures: Captures, like: Sequence[Term]) -> list[ForwardModel]:
    """One for each PA, all with the same terms. Those include "conjugate" and "dc" if `like` does."""
    each = int(np.clip(_MODELLED_IN_ALL // len(captures.train), _FEWEST_SAMPLES, _MOST_MODELLED))
    parts = [capture.loudest(each) for capture in captures.train]
    size, models = size_for(parts), []
    with progress(len(parts), "modelling the PAs") as bar:
        for part in parts:
            models.append(identify([_without_input_noise(part)], size, like))
            bar.update()
    return models


def _held_out_nmse_db(model: ForwardModel, capture: Capture) -> float:
    part = capture.loudest(_MOST_SAMPLES)
    rows = counted_rows(part, model.span)
    # The drive before its start is unknown, and that drive's echo is not.
    rows[: min(model.amplifier.memory, int(np.median(np.flatnonzero(rows))))] = False
    return float(nmse_db(model.extended(part.sent)[rows], part.feedback[rows]))


def with_forward_models(config: Config, captures: Captures, models: Sequence[ForwardModel]) -> Config:
    """`config`, whose `[simulation]` now holds the models, and a signal like the captured one."""
    amplifiers = [model.amplifier for model in models]
    keys: dict[str, Any] = {
        **dict.fromkeys(("pa_model", "saleh", "rapp", "gain", "weights", "feedback_gain")),
        "polynomial_terms": [term.as_list() for term in amplifiers[0].terms],
        "polynomial": [
            [[_short(x, _COEFFICIENT_DIGITS) for x in pair] for pair in to_pairs(each.coefficients)]
            for each in amplifiers
        ],
        "polynomial_peak": [_short(each.peak) for each in amplifiers],
        "input_filter": [_rows(each.input_filter) for each in amplifiers],
        "output_filter": [_rows(each.output_filter) for each in amplifiers],
        "model_nmse_db": [
            round(_held_out_nmse_db(model, test), 2)
            for model, test in zip(models, captures.test, strict=True)
        ],
        **_level_like(fitted_parts(captures), config.hardware.full_scale),
        **_channels_like(captures.channels),
    }
    if config.signal.is_nr or config.signal.file:  # the config has a signal of its own
        keys = {key: value for key, value in keys.items() if key not in _SIGNAL_KEYS}
    return load_config(config, {f"simulation.{key}": value for key, value in keys.items()})


def _rows(taps: Taps) -> list[list[float]]:
    return [
        [delay, round(tap.real, _TAP_DIGITS), round(tap.imag, _TAP_DIGITS)]
        for delay, tap in sorted(taps.items())
        if abs(tap) >= _SMALLEST_TAP
    ]


def _level_like(parts: list[Capture], full_scale: float) -> dict[str, float]:
    """The captures' crest, at a level whose peaks every PA was seen to deliver."""
    crest = max(abs(part.sent).max() ** 2 / mean_power(part.sent[part.usable]) for part in parts)
    papr_db = round(float(np.clip(10 * math.log10(crest), *_PAPR_RANGE_DB)), 1)
    peak = min(full_scale, *(abs(side).max() for part in parts for side in (part.sent, part.feedback)))
    return {"rms": _short(_BACK_OFF * peak / 10 ** (papr_db / 20), 4), "papr_db": papr_db}


def _channels_like(channels: Channels) -> dict[str, Any]:
    """The captures' own, or else the nearest single carrier that `[simulation]` allows."""
    keys = {
        "bandwidth": channels.span,
        "channel_bandwidth": None if channels.assumed else channels.width,
        "carriers": channels.carriers,
    }
    try:
        Simulation.model_validate(keys)
    except ValueError:
        nearest = _short(np.clip(channels.span, *_BANDWIDTH_RANGE), 4)
        return {"bandwidth": nearest, "channel_bandwidth": None, "carriers": 1}
    return keys


def _short(value: float, digits: int = 9) -> float:
    return float(f"{value:.{digits}g}")
