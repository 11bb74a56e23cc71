"""Models of measured PAs, so that a simulation can close the loop around them."""

import math
from typing import Any

import numpy as np

from dpdhw.captures.alignment import Capture
from dpdhw.captures.loading import Captures
from dpdhw.captures.scoring import held_out_nmse_db
from dpdhw.fixed import Complexes, to_pairs
from dpdhw.reference.least_squares import condense
from dpdhw.reference.metrics import mean_power
from dpdhw.spec.basis import Term
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config

BANDWIDTH_RANGE = (0.03, 0.31)  # where the adjacent channels can be measured
_FITTED_SAMPLES = 1 << 16
_SAMPLES_PER_TERM = 20
_MEMORY_COST = 0.25  # ridge on the terms with memory, over the residual's power
_PAPR_RANGE_DB = (3, 12)  # above it, a capture holds silence and not a higher crest
_BACK_OFF = 0.95  # leaves the predistorter room to expand before the model's drive is clipped


def _generalised_polynomial(taps: int, powers: int, delays: int, lags: tuple[int, ...]) -> tuple[Term, ...]:
    linear = [Term(0, delay, delay) for delay in range(taps)]
    aligned = [Term(power, delay, delay) for power in range(1, powers + 1) for delay in range(delays)]
    cross = [Term(p, d, d + lag) for p in (1, 2) for d in range(delays) for lag in lags if d + lag >= 0]
    return (*linear, *aligned, *cross)


_MODELS = (
    _generalised_polynomial(24, 6, 6, (-2, -1, 1, 2)),
    _generalised_polynomial(8, 4, 3, (-1, 1)),
    _generalised_polynomial(2, 4, 1, ()),
)


def fit_forward_model(terms: tuple[Term, ...], capture: Capture) -> Complexes:
    """Coefficients, in the user's units, that turn `sent` into `feedback`.

    A band-limited capture says nothing of the response beside its band, where a predistorter works. A ridge
    on the terms with memory makes the model behave there as a memoryless PA does.
    """
    peak = abs(capture.sent).max()
    triangle = condense(terms, capture.feedback[None] / peak, capture.sent[None] / peak)[0]
    residual = max(abs(triangle[-1, -1]) ** 2, 1e-12 * len(capture))
    costs = [_MEMORY_COST * residual * (1 if term.delay or term.envelope_delay else 1e-4) for term in terms]
    rows = np.vstack([triangle, np.sqrt(costs)[:, None] * np.eye(len(terms), len(terms) + 1)])
    return np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0] / peak ** np.array([term.power for term in terms])


def with_forward_models(config: Config, captures: Captures) -> Config:
    """`config`, whose `[simulation]` now holds a model of each PA and a signal like the captured one."""
    parts = [capture.loudest(_FITTED_SAMPLES) for capture in captures.train]
    affordable = min(map(len, parts)) / _SAMPLES_PER_TERM
    shortest_test = min(map(len, captures.test))
    terms = next((t for t in _MODELS if len(t) <= min(affordable, shortest_test)), _MODELS[-1])
    models = [fit_forward_model(terms, part) for part in parts]
    errors = [
        held_out_nmse_db(terms, model, test.sent, test.feedback)
        for model, test in zip(models, captures.test, strict=True)
    ]
    keys: dict[str, Any] = {
        **dict.fromkeys(("pa_model", "saleh", "rapp", "gain", "weights", "feedback_gain")),
        "polynomial_terms": [term.as_list() for term in terms],
        "polynomial": [[[_short(x) for x in pair] for pair in to_pairs(model)] for model in models],
        "polynomial_peak": [_short(abs(part.sent).max()) for part in parts],
        "model_nmse_db": [round(error, 2) for error in errors],
        **_signal_like(parts, captures.bandwidth, config.hardware.full_scale),
    }
    return load_config(config, {f"simulation.{key}": value for key, value in keys.items()})


def _signal_like(parts: list[Capture], bandwidth: float, full_scale: float) -> dict[str, float]:
    """The captures' crest and bandwidth, at a level whose peaks every PA was seen to deliver."""
    crest_db = max(10 * math.log10(abs(part.sent).max() ** 2 / mean_power(part.sent)) for part in parts)
    papr_db = round(float(np.clip(crest_db, *_PAPR_RANGE_DB)), 1)
    peak = min(full_scale, *(abs(side).max() for part in parts for side in (part.sent, part.feedback)))
    return {
        "rms": _short(_BACK_OFF * peak / 10 ** (papr_db / 20), 4),
        "papr_db": papr_db,
        "bandwidth": _short(np.clip(bandwidth, *BANDWIDTH_RANGE), 4),
    }


def _short(value: float, digits: int = 9) -> float:
    return float(f"{value:.{digits}g}")
