"""Training an engine on recorded samples, in open loop."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpdhw.captures.alignment import Capture
from dpdhw.captures.loading import Captures
from dpdhw.captures.scoring import held_out_nmse_db
from dpdhw.coefficients import to_user_units
from dpdhw.engines.interface import EngineName, open_engine
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.progress import progress
from dpdhw.reference.least_squares import condense, solve_condensed
from dpdhw.reference.metrics import Reals
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config
from dpdhw.spec.training import Training

DEFAULT_SAMPLES = 100_000
_CURVE_POINTS = 40
_CURVE_SAMPLES = 4096
_OBSERVATIONS_AT_ONCE = 2048
_BATCH_SAMPLES = 1 << 18


@dataclass(frozen=True, eq=False)
class OpenLoopRun:
    """`coefficients` is the engine's vector. The curve is the held-out NMSE [point, PA] as training went."""

    coefficients: Complexes
    samples: int  # per PA
    updates: int
    saturated: bool
    curve_samples: Reals
    curve_nmse_db: Reals


def tuned_for_recordings(config: Config) -> Config:
    """`config` with the defaults that suit a recording. What the user has set stays.

    A recording does not drift, so nothing is forgotten. Where no coefficient is shared, every method is
    Algorithm 1, and needs none of the caution that averaging calls for.
    """
    training, unshared = config.training, config.structure.is_fully_featured
    changes: dict[str, Any] = {}
    if not config.has_update_core:
        changes["training.method"] = "ff" if unshared else "joint"
    if training.lambda_limit is None:
        changes["training.lambda_limit"] = 1.0
    if training.mu is None and unshared:
        changes["training.mu"] = Training(method="ff").recursion.mu
    return load_config(config, changes)


def _instants(length: int, window: int, count: int) -> NDArray[np.int64]:
    """`count` rising sample numbers with a whole window behind them, spread over the capture."""
    edges = window - 1 + np.arange(count + 1) * (length - window + 1) // count
    # An even stride could meet a repeating waveform at the same few places for ever.
    return edges[:-1] + np.random.default_rng(0).integers(np.maximum(np.diff(edges), 1))


def _simultaneous(parts: Sequence[Capture]) -> list[Capture]:
    """The stretch of the input that all have, for the methods that average PAs at one instant."""
    start, stop = max(part.start for part in parts), min(part.start + len(part) for part in parts)
    return [part[start - part.start : max(stop, start) - part.start] for part in parts]


def train_on_captures(
    config: Config, captures: Captures, engine: EngineName, samples: int | None = None
) -> OpenLoopRun:
    """Show the engine `samples` instants of each PA, at most, in the order of the config's schedule."""
    config = tuned_for_recordings(config)
    schedule, window, scale = config.schedule, config.basis.window, config.hardware.full_scale
    parts = _simultaneous(captures.train) if schedule.averages else captures.train
    lengths = [len(part) for part in parts]
    shortest = min(lengths)
    if shortest < window + config.structure.term_count:
        raise InputError(
            f"{shortest} training samples are too few for {config.structure.term_count} terms that span "
            f"{window} samples; use a longer capture or fewer terms"
        )
    # A shorter capture's samples repeat.
    count = min(samples or DEFAULT_SAMPLES, max(lengths) - window + 1)
    instants = {length: _instants(length, window, count) for length in set(lengths)}
    per_sample, history = schedule.rounds_per_sample, np.arange(1 - window, 1)
    marks = np.unique(np.geomspace(min(10, count), count, _CURVE_POINTS).round().astype(int))
    step = math.ceil(_OBSERVATIONS_AT_ONCE / len(lengths))
    stops = np.union1d(marks, np.arange(step, count, step)).tolist()
    curve = []
    with closing(open_engine(engine, config)) as running, progress(count, f"training ({engine})") as bar:
        for start, stop in zip([0, *stops], stops, strict=False):
            at = [instants[length][start:stop] for length in lengths]
            sent = np.array([c.sent[n] for c, n in zip(parts, at, strict=True)])
            windows = np.array([c.feedback[n[:, None] + history] for c, n in zip(parts, at, strict=True)])
            observed = schedule.observed_in(start * per_sample, (stop - start) * per_sample)
            times = np.arange(len(observed))[:, None] // per_sample
            with np.errstate(all="ignore"):
                running.adapt(sent[observed, times] / scale, windows[observed, times] / scale)
                if stop in marks:
                    curve.append(_quick_nmse_db(config, running.coefficients, captures))
            bar.update(stop - start)
        updates = count * per_sample * schedule.updates_per_round
        return OpenLoopRun(running.coefficients, count, updates, running.saturated, marks, np.array(curve))


def _quick_nmse_db(config: Config, coefficients: Complexes, captures: Captures) -> list[float]:
    parts = (test[:_CURVE_SAMPLES] for test in captures.test)
    return [
        held_out_nmse_db(config.basis.terms, row, part.feedback, part.sent)
        for row, part in zip(to_user_units(config, coefficients), parts, strict=True)
    ]


def batch_on_captures(config: Config, captures: Captures) -> Complexes:
    """The engine's vector that least squares gives in double precision, with every PA weighing the same."""
    scale, triangles = config.hardware.full_scale, []
    for capture in captures.train:
        part = capture.loudest(_BATCH_SAMPLES)
        triangle = condense(config.basis.terms, part.sent[None] / scale, part.feedback[None] / scale)[0]
        triangles.append(triangle / math.sqrt(len(part)))
    return solve_condensed(config.structure, np.array(triangles))
