"""The targets that training is held to. Each is judged on its worst draw."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpdhw.engines.closed_loop import run_closed_loop
from dpdhw.engines.interface import EngineName
from dpdhw.engines.scoring import Score, batch_score
from dpdhw.errors import CheckError
from dpdhw.progress import progress, quiet
from dpdhw.reproduction.schemes import JOINT, OUR_FF, PAPER_SCHEMES
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config

GAIN_STEP, RECOVERY_SAMPLES = 0.05, 10_000
TABLE_HEADER = ("Target", "At most", "Mean", "Worst draw", "")

Measurements = dict[tuple[str, float], float]  # (label, limit): value


@dataclass(frozen=True)
class Target:
    label: str
    limit: float
    values: tuple[float, ...]  # one a draw

    @property
    def met(self) -> bool:
        return all(value <= self.limit for value in self.values)

    def to_json(self) -> dict[str, Any]:
        return {"label": self.label, "limit": self.limit, "values": list(self.values), "met": self.met}

    def row(self) -> list[str]:
        figures = (f"{value:.3f}" for value in (np.mean(self.values), max(self.values)))
        return [self.label, f"{self.limit:g}", *figures, "met" if self.met else "MISSED"]


def _trained(config: Config, engine: EngineName) -> Score:
    with quiet():
        run = run_closed_loop(config, engine)
    if run.divergence:
        raise CheckError(
            f"method {config.training.method} diverged with simulation.seed = {config.simulation.seed}: "
            f"{run.divergence}"
        )
    return run.after


def measure_fully_featured(base: Config, draw: int, engine: EngineName) -> Measurements:
    """Linearity, then recovery from a step in one PA's gain. The second run repeats the first and goes on."""
    config = OUR_FF.config(base, draw)
    samples, stepped = config.simulation.samples, draw % config.structure.total_amplifiers
    step = {
        "simulation.samples": samples + RECOVERY_SAMPLES,
        "simulation.gain_step": GAIN_STEP,
        "simulation.gain_step_at": samples + 1,
        "simulation.gain_step_amplifier": stepped,
    }
    settled, recovered = _trained(config, engine), _trained(load_config(config, step), engine)
    return {
        ("FF-DPD: mean EVM, %", 0.1): settled.evm_percent.mean(),
        ("FF-DPD: mean ACLR, dB", -65): settled.aclr_db.mean(),
        ("FF-DPD: rise in error 10,000 updates after a 5 % gain step, dB", 3): (
            recovered.nmse_db[stepped] - settled.nmse_db[stepped]
        ),
    }


def measure_joint(base: Config, draw: int, engine: EngineName) -> Measurements:
    config = load_config(JOINT.config(base, draw), {"training.learning": "indirect"})
    joint, batch = _trained(config, engine), batch_score(config)
    direct = _trained(load_config(config, {"training.learning": "direct", "feedback.tracker": True}), engine)
    return {
        ("Joint: mean EVM above batch least squares, % of it", 3): (
            100 * (joint.evm_percent.mean() / batch.evm_percent.mean() - 1)
        ),
        ("Joint: mean ACLR above batch least squares, dB", 2): joint.aclr_db.mean() - batch.aclr_db.mean(),
        ("Joint, direct: ACLR of the main beam, dB", -68): direct.beam_aclr_db.max(),
        ("Joint, direct: mean ACLR above indirect, dB", -1): direct.aclr_db.mean() - joint.aclr_db.mean(),
    }


def measure_noisy_feedback(base: Config, draw: int, engine: EngineName) -> Measurements:
    keys = {
        "training.learning": "direct",
        "feedback.tracker": True,
        "training.lambda_limit": 0.9997,
        "simulation.feedback_snr_db": 20.0,
        "simulation.samples": 40_000,
    }
    score = _trained(load_config(OUR_FF.config(base, draw), keys), engine)
    return {("FF-DPD, direct, feedback at 20 dB SNR: mean ACLR, dB", -57): score.aclr_db.mean()}


def measure_paper_methods(base: Config, draw: int, engine: EngineName) -> Measurements:
    measured = {}
    for scheme in PAPER_SCHEMES:
        config = scheme.config(base, draw)
        gap = np.abs(_trained(config, engine).evm_percent - _trained(config, "float").evm_percent).max()
        measured[f"{scheme.label}, paper's settings: any PA's EVM from float, points", 0.1] = gap
    return measured


def measure_targets(config: Config, draws: int, engine: EngineName) -> list[Target]:
    measures: list[Callable[[Config, int, EngineName], Measurements]] = [
        measure_fully_featured,
        measure_joint,
        measure_noisy_feedback,
    ]
    if engine != "float":
        measures.append(measure_paper_methods)
    values: dict[tuple[str, float], list[float]] = {}
    with progress(draws * len(measures), "measuring the targets") as bar:
        for draw in range(draws):
            for measure in measures:
                for target, value in measure(config, draw, engine).items():
                    values.setdefault(target, []).append(float(value))
                bar.update()
    return [Target(label, limit, tuple(measured)) for (label, limit), measured in values.items()]
