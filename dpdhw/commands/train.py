"""`dpdhw train`: close the loop around simulated PAs, and write the coefficients."""

import math
import os
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dpdhw.coefficients import FILE_NAME, coefficients_text, range_problem, read_coefficients
from dpdhw.engines.closed_loop import TrainingRun, run_closed_loop
from dpdhw.engines.interface import EngineName
from dpdhw.engines.scoring import Score
from dpdhw.engines.whole_core import CoreRun, run_whole_core
from dpdhw.model.datapath.tables import table_range_problem
from dpdhw.output import output_folder, publish
from dpdhw.progress import note
from dpdhw.radio.learning import Scan
from dpdhw.reference.radio.idle_keys import name_idle_keys
from dpdhw.report.conditions import run_conditions
from dpdhw.report.verdict import Compliance
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.training import AVERAGING_METHODS, Training

WHOLE_CORE = "core"  # in place of an engine's name
_WIDTH = 110
_FAINT_PEAK, _LARGE_COEFFICIENT = 0.45, 6.0


def _strict(figures: Mapping[str, Iterable[float]]) -> dict[str, list[float | None]]:
    """JSON has no NaN."""
    return {
        name: [float(x) if math.isfinite(x) else None for x in values] for name, values in figures.items()
    }


def _strict_figures(score: Score) -> dict[str, list[float | None]]:
    """What `measure` gives replaces the score's own; EVM only for NR, as it is the paper's otherwise."""
    figures = score.figures()
    if (measured := score.measured) and score.source:
        names = [
            "aclr_db",
            "second_aclr_db",
            "gap_aclr_db",
            "papr_db",
            *["evm_percent"] * bool(score.source.grid),
        ]
        figures |= {name: values for name in names if (values := measured.each(name))}
        figures |= {"in_band_evm_percent": values} if (values := measured.each("evm_percent")) else {}
    return _strict(figures)


def _scan_json(scan: Scan) -> dict[str, Any]:
    angles = None if scan.angles_deg is None else scan.angles_deg.tolist()
    return {"angles_deg": angles, **_strict(asdict(scan.after)), "without_dpd": _strict(asdict(scan.before))}


@dataclass(frozen=True)
class TrainResult:
    """`coefficients` is the file's path, or None if training diverged.

    It is `ok` unless that happened: `compliance` says whether the standard's limits were met.
    """

    config: Config
    engine: str
    run: TrainingRun
    coefficients: Path | None

    @property
    def ok(self) -> bool:
        return self.run.divergence is None

    @cached_property
    def compliance(self) -> Compliance:
        return Compliance.of(self.config, self.run)

    @property
    def conditions(self) -> dict[str, str]:
        return run_conditions(self.config, self.run, self.engine)

    @property
    def _notes_on_the_verdict(self) -> list[str]:
        config, run, notes = self.config, self.run, list(self.run.after.warnings)
        if not config.signal.is_nr:
            notes.append("the signal is not NR, so its limits are only a guide; signal.bandwidth makes it so")
        elif self.compliance.meets is False and not (config.frontend.peak_level or config.signal.papr_db):
            notes.append(
                "no predistorter mends peaks that saturate a PA; a lower simulation.rms gives more back-off"
                + ", and frontend.peak_level or signal.papr_db lowers the peaks" * (not config.signal.file)
            )
        if isinstance(run, CoreRun) and run.learning:
            status = run.learning.status
            flags = ", ".join(sorted(status.flags - {"drive_idle"}))  # any pause or fade raises that one
            notes += [f"the core raised the flags {flags}"] * bool(flags)
            notes += [f"the core rolled back {status.rollbacks} time{'s' * (status.rollbacks > 1)}"] * bool(
                status.rollbacks
            )
        elif SnapshotPlan(config).has_tracker:
            notes.append(
                "the tracker and the guards took no part; `dpdhw run` closes the loop around the whole core"
            )
        return notes

    @property
    def notes(self) -> list[str]:
        """What a reader of the figures must also know."""
        notes = []
        if nmse := self.config.simulation.model_nmse_db:
            notes.append(
                f"simulated through models of measured PAs (held-out NMSE {max(nmse):.1f} dB or better)"
            )
        if not self.ok:
            return notes
        notes += self._notes_on_the_verdict
        if self.run.saturated:
            notes.append(
                "a coefficient reached the end of its range; hardware.coefficient_integer_bits widens it"
            )
        peak = float(np.abs(self.run.after.signal).max()) / self.config.hardware.full_scale
        for bank in np.atleast_2d(self.run.coefficients):
            if problem := range_problem(self.config, bank):
                notes.append(f"the core cannot hold these coefficients: {problem}")
            if problem := table_range_problem(self.config, self.config.coefficient_words(bank), peak):
                notes.append(problem)
        if peak < _FAINT_PEAK and np.abs(self.run.coefficients).max() > _LARGE_COEFFICIENT:
            notes.append(
                f"the signal peaks at {peak:.2f} of hardware.full_scale, where the higher powers need larger "
                "coefficients than training reaches; a signal scaled up to 0.5 or more may linearise better"
            )
        return list(dict.fromkeys(notes))

    @property
    def advice(self) -> str:
        """What to try after a divergence."""
        training = self.config.training
        if self.engine == WHOLE_CORE:
            return "try a lower simulation.rms or cleaner feedback; `dpdhw train` tries the recursion alone"
        if training.method not in AVERAGING_METHODS or self.config.structure.is_fully_featured:
            if self.run.saturated:
                return (
                    "a coefficient reached the end of its range, so try a lower simulation.rms or "
                    "a higher hardware.coefficient_integer_bits"
                )
            return "try a lower simulation.rms, cleaner feedback or a higher training.lambda_limit"
        stable_mu = Training(method=training.method).recursion.mu
        if self.config.recursion.mu > stable_mu or self.config.recursion.lambda_limit < 1:
            return (
                f'try training.mu = {stable_mu} with training.lambda_limit = 1, or training.method = "joint"'
            )
        return 'try fewer simulation.samples, a lower simulation.rms, or training.method = "joint"'

    def to_json(self) -> dict[str, Any]:
        run = self.run
        learning = run.learning if isinstance(run, CoreRun) else None
        status = learning and learning.status
        return {
            "engine": self.engine,
            "method": self.config.training.method,
            "learning": self.config.training.learning,
            "samples": run.samples,
            "updates": run.updates,
            "converged": run.converged,
            "diverged": not self.ok,
            "divergence": run.divergence,
            **_strict_figures(run.after),
            "without_dpd": _strict_figures(run.before),
            "aclr_definition": self.config.channels.to_json(self.config.signal.sample_rate),
            "verdict": self.compliance.to_json(),
            "conditions": self.conditions,
            "beams": _scan_json(learning.scan) if learning and self.config.beams.present else None,
            "flags": status and sorted(status.flags),
            "rollbacks": status and status.rollbacks,
            "notes": self.notes,
            "coefficients": self.coefficients and str(self.coefficients),
        }

    def summary(self) -> str:
        run, name = self.run, self.config.name
        conditions = [
            textwrap.fill(text, _WIDTH, initial_indent=f"  {label + ':':10}", subsequent_indent=" " * 12)
            for label, text in self.conditions.items()
        ]
        outcome = "failed" if self.engine == WHOLE_CORE else "diverged"
        if run.divergence:
            lines = [
                f"{name}: Training {outcome}: {run.divergence}.",
                f"  No coefficients were written: {self.advice}.",
                *conditions,
            ]
        else:
            table = self.compliance.table().lines() if self.compliance.figures else []
            lines = [f"{name}: {self.compliance.sentence}", *table, *conditions]
            lines.append(f"  coefficients: {self.coefficients}")
        return "\n".join([*lines, *(f"  note: {text}" for text in self.notes)])


def train(
    config: ConfigSource = "paper",
    output_dir: str | Path | None = None,
    *,
    engine: EngineName = "fixed",
    coefficients: str | os.PathLike[str] | None = None,
) -> TrainResult:
    """Train on the PAs of `[simulation]`, from pass-through or from a coefficient file.

    A run that diverges writes nothing, because its coefficients could harm an amplifier.
    """
    config = load_config(config)
    folder = output_folder(config, output_dir)
    name_idle_keys(config.simulation, "train")
    start = None if coefficients is None else read_coefficients(config, coefficients)
    return _kept(config, engine, run_closed_loop(config, engine, coefficients=start), folder)


def train_whole_core(config: Config, folder: Path) -> TrainResult:
    """As `train`, but by the whole core's Verilog from reset."""
    name_idle_keys(config.simulation, "train")
    for key in filter(config.simulation.is_given, ("burst", "stop_tolerance")):
        note(f"simulation.{key}: no effect on the whole core, only on train")
    return _kept(config, WHOLE_CORE, run_whole_core(config), folder)


def _kept(config: Config, engine: str, run: TrainingRun, folder: Path) -> TrainResult:
    if run.divergence:
        return TrainResult(config, engine, run, None)
    text = coefficients_text(
        config,
        run.coefficients,
        command="train",
        engine=engine,
        method=config.training.method,
        learning=config.training.learning,
        seed=config.simulation.seed,
        samples=run.samples,
    )
    return TrainResult(config, engine, run, publish(folder, {FILE_NAME: text})[FILE_NAME])
