"""Picking the best design for a budget or a goal, and confirming it on the fixed engine."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dpdhw.captures.loading import Captures
from dpdhw.captures.options import check_count
from dpdhw.captures.scoring import post_inverse_nmse_db
from dpdhw.coefficients import to_user_units
from dpdhw.engines.closed_loop import run_closed_loop
from dpdhw.engines.open_loop import train_on_captures
from dpdhw.errors import InputError
from dpdhw.exploration.design import Design, Linearity, Record
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config

_ATTEMPTS = 4
_AS_GOOD_DB = 0.01
_ESTIMATE_ERROR_DB = 1.0
_MEASURED_ESTIMATE_ERROR_DB = 10.0  # a loop that adapts to a model outdoes coefficients fitted to captures
_TRAINING_SCATTER_DB = 0.25  # an estimate this close to another may come out either way


@dataclass(frozen=True)
class Request:
    """A budget, which limits the cost, and a goal for the worst PA. None leaves a figure free."""

    max_dsp: int | None = None
    max_multipliers: int | None = None
    max_rf_outputs: int | None = None
    max_evm: float | None = None  # percent
    max_aclr: float | None = None  # dB

    def __post_init__(self) -> None:
        for name in ("max_dsp", "max_multipliers", "max_rf_outputs"):
            check_count(f"--{name.replace('_', '-')}", getattr(self, name), 1)
        if self.max_evm is not None and not 0 < self.max_evm < math.inf:
            raise InputError(f"--max-evm: {self.max_evm!r} is no EVM in percent; try 3")
        if self.max_aclr is not None and not -math.inf < self.max_aclr < 0:
            near = -self.max_aclr if 0 < self.max_aclr < math.inf else -45
            raise InputError(f"--max-aclr: {self.max_aclr!r} is no ACLR, which is below 0 dB; try {near:g}")

    @property
    def has_goal(self) -> bool:
        return self.max_evm is not None or self.max_aclr is not None

    def affords(self, design: Design) -> bool:
        return (
            design.dsp <= (self.max_dsp or math.inf)
            and design.multipliers <= (self.max_multipliers or math.inf)
            and design.rf_outputs <= (self.max_rf_outputs or math.inf)
        )

    def shortfall_db(self, figures: Linearity) -> float:
        """How far the figures are from the goal: at most 0 if they meet it."""
        evm = -math.inf if self.max_evm is None else figures.evm_db - 20 * math.log10(self.max_evm / 100)
        return max(evm, -math.inf if self.max_aclr is None else figures.aclr_db - self.max_aclr)

    def describe(self) -> str:
        limits = {
            "{} DSPs": self.max_dsp,
            "{} multipliers": self.max_multipliers,
            "{} RF output" + "s" * (self.max_rf_outputs != 1): self.max_rf_outputs,
            "{:g} % EVM": self.max_evm,
            "{:g} dB ACLR": self.max_aclr,
        }
        return "at most " + ", ".join(
            text.format(limit) for text, limit in limits.items() if limit is not None
        )


class Confirmation(Record):
    """A design trained on the fixed engine. Figures are per PA; `words` are the coefficient registers.

    On captures the coefficients and `nmse_db` are those of `fit`; EVM and ACLR are those of `train`.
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


def confirm(config: Config, captures: Captures | None) -> Confirmation:
    run = run_closed_loop(trainable(config), "fixed")
    coefficients, nmse_db = run.coefficients, None
    if captures:
        coefficients = train_on_captures(config, captures, "fixed").coefficients
        nmse_db = post_inverse_nmse_db(config.basis.terms, to_user_units(config, coefficients), captures)
    return Confirmation(
        evm_percent=np.nan_to_num(run.after.evm_percent, nan=1e9).tolist(),
        aclr_db=np.nan_to_num(run.after.aclr_db).tolist(),
        nmse_db=nmse_db,
        divergence=run.divergence,
        history=np.nan_to_num(np.c_[run.history.samples, run.history.evm_percent.mean(axis=1)]).tolist(),
        words=config.coefficient_words(coefficients).tolist(),
    )


Confirm = Callable[[Sequence[Design]], list[Confirmation]]


def choose(designs: Sequence[Design], start: Design, request: Request, confirmed: Confirm) -> Design | None:
    """With a goal, the cheapest design that meets it; without, the most linear within the budget."""
    affordable = [design for design in designs if request.affords(design)]
    if request.has_goal:
        return _cheapest(affordable, start, request, confirmed)
    return _most_linear(affordable, start, request, confirmed)


def _cost(design: Design) -> tuple[int, int, float]:
    return design.rf_outputs, design.dsp, design.estimate.merit_db


def _cheapest(designs: list[Design], start: Design, request: Request, confirmed: Confirm) -> Design | None:
    def shortfall(design: Design) -> float:
        return request.shortfall_db(design.estimate)

    waiting = sorted((design for design in designs if shortfall(design) <= 0), key=_cost)
    reach = _ESTIMATE_ERROR_DB if start.estimate.nmse_db is None else _MEASURED_ESTIMATE_ERROR_DB
    waiting = (
        waiting or sorted((design for design in designs if shortfall(design) <= reach), key=shortfall)[:1]
    )
    for attempt in range(1, _ATTEMPTS + 1):
        if not waiting:
            break
        design = min(waiting, key=shortfall) if attempt == _ATTEMPTS else waiting[0]
        result = confirmed([design, start])[0]
        missed = request.shortfall_db(result.worst)
        if missed <= 0 and not result.divergence:
            return design
        waiting.remove(design)
        # Training will fall as far short of the next estimate, so skip the designs without that margin.
        if waiting and not result.divergence:
            ample = [other for other in waiting if shortfall(other) <= shortfall(design) - missed]
            waiting = ample or [min(waiting, key=shortfall)]
    own = confirmed([start])[0] if request.affords(start) and shortfall(start) <= reach else None
    return start if own and not own.divergence and request.shortfall_db(own.worst) <= 0 else None


def _most_linear(designs: list[Design], start: Design, request: Request, confirmed: Confirm) -> Design | None:
    """Never worse than the starting config, where the budget allows that."""
    has_rival = request.affords(start)
    close = [
        d for d in designs if not has_rival or d.estimate.behind_db(start.estimate) < _TRAINING_SCATTER_DB
    ]
    waiting = [design for design in close if design != start]
    finalists: list[Design] = []
    while waiting and len(finalists) < _ATTEMPTS - 1:
        best = min(design.estimate.merit_db for design in waiting)
        finalists.append(min((d for d in waiting if d.estimate.merit_db <= best + _AS_GOOD_DB), key=_cost))
        waiting = [design for design in waiting if design.layout != finalists[-1].layout]
    for batch in (finalists[:1], finalists[1:]) if designs else ():
        *results, own = confirmed([*batch, start])
        for design, result in zip(batch, results, strict=True):
            # Test captures score the choice, and must not make it.
            new, old = (design.estimate, start.estimate) if own.nmse_db else (result.worst, own.worst)
            if not result.divergence and (not has_rival or own.divergence or new.behind_db(old) <= 0):
                return design
    return start if has_rival and not confirmed([start])[0].divergence else None
