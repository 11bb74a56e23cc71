"""A design's coefficients and figures, from training on the fixed engine or from the held-out captures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpdhw.captures.forecast import forecasts_for
from dpdhw.captures.forward_model import fitted_parts
from dpdhw.captures.identification import ForwardModel
from dpdhw.captures.loading import Captures
from dpdhw.captures.scoring import post_inverse_nmse_db
from dpdhw.coefficients import to_user_units
from dpdhw.engines.closed_loop import TrainingRun, run_closed_loop
from dpdhw.exploration.design import Linearity, Record
from dpdhw.exploration.measured import Lesson, forecast, triangle_of
from dpdhw.reference.least_squares import solve_condensed
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config

_AMPLIFIERS_IN_A_LOOP = 4
_MODEL_KEYS = ("polynomial", "polynomial_peak", "input_filter", "output_filter", "model_nmse_db")


class Confirmation(Record):
    """Figures are per PA, and those of `words`, the coefficient registers.

    On simulated PAs all is as `train` gives it on the fixed engine. On captures the figures are forecasts,
    `nmse_db` is the post-inverse's, and training around the PAs' models only has to stay stable.
    """

    evm_percent: list[float]
    aclr_db: list[float]
    nmse_db: list[float] | None
    divergence: str | None
    history: list[tuple[float, float]]  # samples per PA, and the loop's mean EVM
    words: list[tuple[int, int]]

    @property
    def worst(self) -> Linearity:
        nmse_db = max(self.nmse_db) if self.nmse_db else None
        return Linearity(evm_percent=max(self.evm_percent), aclr_db=max(self.aclr_db), nmse_db=nmse_db)


def trainable(config: Config) -> Config:
    """A core without an update core gets its coefficients from the default method."""
    return config if config.has_update_core else load_config(config, {"training.method": None})


def _course(run: TrainingRun) -> dict[str, Any]:
    history = np.c_[run.history.samples, run.history.evm_percent.mean(axis=1)]
    return {"divergence": run.divergence, "history": np.nan_to_num(history).tolist()}


def confirm_simulated(config: Config) -> Confirmation:
    run = run_closed_loop(trainable(config), "fixed")
    return Confirmation(
        evm_percent=np.nan_to_num(run.after.evm_percent, nan=1e9).tolist(),
        aclr_db=np.nan_to_num(run.after.aclr_db).tolist(),
        nmse_db=None,
        words=config.coefficient_words(run.coefficients).tolist(),
        **_course(run),
    )


def confirm_measured(config: Config, captures: Captures, models: Sequence[ForwardModel]) -> Confirmation:
    terms, scale = config.basis.terms, config.hardware.full_scale
    lessons = map(Lesson.of, models, fitted_parts(captures))
    triangles = np.array([triangle_of(lesson.gram(terms, scale)) for lesson in lessons])
    words = config.coefficient_words(solve_condensed(config.structure, triangles))
    forecasts = forecasts_for(captures, models)
    evm_percent, aclr_db = forecast(config, words, dict(enumerate(forecasts)))
    course: dict[str, Any] = {"divergence": None, "history": []}
    if config.has_update_core:
        course = _course(run_closed_loop(_part_around(config, int(np.argmax(evm_percent))), "fixed"))
    return Confirmation(
        evm_percent=evm_percent,
        aclr_db=aclr_db,
        nmse_db=post_inverse_nmse_db(
            terms, to_user_units(config, config.coefficient_values(words)), captures
        ),
        words=words.tolist(),
        **course,
    )


def _part_around(config: Config, pa: int) -> Config:
    """Of a large array only this PA's tree, as trees train apart; a large tree gets fewer samples each."""
    structure, simulation = config.structure, config.simulation
    if structure.total_amplifiers <= _AMPLIFIERS_IN_A_LOOP:
        return config
    size = structure.shares[-1]
    tree, table = slice(pa - pa % size, pa - pa % size + size), simulation.model_dump(mode="json")
    changes = {f"simulation.{key}": table[key][tree] for key in _MODEL_KEYS}
    changes["simulation.samples"] = -(-simulation.samples * min(size, _AMPLIFIERS_IN_A_LOOP) // size)
    changes |= {"structure.amplifiers": size, "structure.subarrays": 1, "structure.inputs": 1}
    return load_config(
        config, changes | {"simulation.gain_step": None, "simulation.gain_step_amplifier": None}
    )
