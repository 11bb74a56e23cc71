"""`dpdhw explore`: weigh cost against linearity, and write the best config."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dpdhw.captures import CaptureOptions
from dpdhw.captures.identification import ForwardModel
from dpdhw.captures.loading import Captures
from dpdhw.captures.options import check_count
from dpdhw.coefficients import coefficients_text
from dpdhw.commands.explore_banks import BanksResult, explore_banks
from dpdhw.commands.fit_verdict import Verdict, judge
from dpdhw.engines.closed_loop import check_trainable
from dpdhw.engines.evidence import Evidence, gather_evidence
from dpdhw.engines.open_loop import OpenLoopRun
from dpdhw.errors import InputError
from dpdhw.exploration.choice import Request
from dpdhw.exploration.confirmation import trainable
from dpdhw.exploration.design import Design
from dpdhw.exploration.grid import Grid
from dpdhw.exploration.preparation import check_goal, prepare
from dpdhw.exploration.search import Exploration, search
from dpdhw.exploration.workers import open_runner
from dpdhw.fixed import Complexes
from dpdhw.output import output_folder, publish
from dpdhw.progress import warn
from dpdhw.report.explore_page import explore_page
from dpdhw.report.explore_tables import confirmed_table, definition, front_table, verdict
from dpdhw.report.fit_page import FORECAST
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.spec.writer import config_toml

_CONFIG_FILE, _COEFFICIENT_FILE, _PAGE_FILE = "best.toml", "best_coefficients.json", "explore.html"
_LISTED_DESIGNS = 12
_USUAL_GRID = Grid(None, 6, None, None)


@dataclass(frozen=True)
class ExploreResult:
    """`config` is the best design's. It and its files are None if no design meets the request."""

    request: Request
    exploration: Exploration
    warnings: tuple[str, ...]
    through_models: bool
    config: Config | None
    config_file: Path | None
    coefficients: Path | None
    report: Path

    @property
    def ok(self) -> bool:
        return self.config is not None

    def _design_json(self, design: Design) -> dict[str, Any]:
        confirmation = self.exploration.confirmation(design)
        unknown = dict.fromkeys(self.exploration.unsupported)
        return (
            design.to_json()
            | unknown
            | {
                "pareto": any(design is other for other in self.exploration.front),
                "confirmed": confirmation and confirmation.model_dump(exclude={"words", "history"}) | unknown,
            }
        )

    def to_json(self) -> dict[str, Any]:
        found = self.exploration
        return {
            "request": asdict(self.request),
            "verdict": verdict(found, self.request).text,
            "aclr_definition": found.channels.to_json(found.sample_rate),
            "unsupported": found.unsupported,
            "best": found.best and self._design_json(found.best),
            "start": self._design_json(found.start),
            "designs": [self._design_json(design) for design in found.designs],
            "ranking": [{"term": term.as_list(), "spread_percent": spread} for term, spread in found.spreads],
            "candidates": found.candidates,
            "simulated_through_models": self.through_models,
            "tasks": found.tasks,
            "resumed_tasks": found.resumed_tasks,
            "warnings": list(self.warnings),
            "config": self.config_file and str(self.config_file),
            "coefficients": self.coefficients and str(self.coefficients),
            "report": str(self.report),
        }

    def summary(self) -> str:
        found = self.exploration
        resumed = f"; {found.resumed_tasks} of {found.tasks} tasks resumed" * bool(found.resumed_tasks)
        lines = [
            f"{len(found.designs)} designs from {found.candidates} candidate terms, "
            f"{len(found.front)} on the Pareto front{resumed}",
            "Along the front (worst PA, least-squares estimates):",
            *front_table(found, _LISTED_DESIGNS).lines(),
        ]
        if found.confirmations:
            how = "Fitted to all training samples" if found.is_measured else "Trained on the fixed engine"
            lines += [
                f"{how} (worst PA, held-out signals):",
                *confirmed_table(found).lines(),
            ]
        lines.append(verdict(found, self.request).text)
        lines.append(definition(found))
        if self.through_models:
            lines.append(
                FORECAST
                if found.is_measured
                else "EVM and ACLR are simulated through models of measured PAs."
            )
        files = {"config": self.config_file, "coefficients": self.coefficients, "report": self.report}
        return "\n".join(lines + [f"  {name + ':':<14}{path}" for name, path in files.items() if path])


def _judged(
    config: Config, captures: Captures, models: Sequence[ForwardModel], coefficients: Complexes
) -> tuple[Evidence, Verdict]:
    """As `fit` judges its own. These come from least squares, so no training can have fallen short of it."""
    evidence = gather_evidence(config, captures, models, coefficients)
    run = OpenLoopRun(coefficients, 0, 0, False, np.zeros(0), np.zeros(0))
    return evidence, judge(config, captures, run, replace(evidence, batch_nmse_db=evidence.nmse_db))


def explore(
    config: ConfigSource | None = None,
    output_dir: str | Path | None = None,
    *,
    captures: CaptureOptions | None = None,
    max_dsp: int | None = None,
    max_multipliers: int | None = None,
    max_rf_outputs: int | None = None,
    max_evm: float | None = None,
    max_aclr: float | None = None,
    max_terms: int | None = None,
    max_power: int = _USUAL_GRID.max_power,
    max_delay: int | None = None,
    max_lag: int | None = None,
    max_lead: int | None = None,
    datapath: str | None = None,
    jobs: int | None = None,
    dask: str | None = None,
) -> ExploreResult | BanksResult:
    """Search on `captures`, or else on the PAs of `[simulation]`, starting from `measured` or `paper`.

    With no budget and no goal, the budget is the config's own multipliers and RF outputs.
    A config with beams keeps its structure, and its banks are explored instead.
    """
    config = load_config(("measured" if captures else "paper") if config is None else config)
    folder = output_folder(config, output_dir)
    request = Request(max_dsp, max_multipliers, max_rf_outputs, max_evm, max_aclr)
    grid = Grid(max_terms, max_power, max_delay, max_lag, max_lead, datapath)
    if config.beams.present:
        if captures or request != Request(max_evm=max_evm, max_aclr=max_aclr) or grid != _USUAL_GRID:
            raise InputError(
                "beams.count: with beams, explore chooses banks, and takes only --max-aclr and --max-evm; "
                "to choose terms and structure, explore the config without its [beams] first"
            )
        return explore_banks(config, folder, request)
    check_count("--jobs", jobs, 1, 1024)
    with open_runner(jobs, dask) as runner:
        config, loaded, models, warnings = prepare(config, captures) if captures else (config, None, [], [])
        warnings += check_goal(loaded, request) if loaded else []
        for warning in warnings:
            warn(warning)
        check_trainable(trainable(config))
        if request == Request():
            own = config.structure.lemma1()
            request = replace(request, max_multipliers=own.multipliers, max_rf_outputs=own.rf_outputs)
        found = search(config, loaded, models, request, grid, runner)

    files, best, evidence = {}, None, None
    if found.best and (confirmation := found.confirmation(found.best)):
        best = found.best.apply(config)
        coefficients = best.coefficient_values(np.array(confirmation.words))
        if loaded:
            evidence, outcome = _judged(best, loaded, models, coefficients)
            for warning in outcome.warnings:
                warn(warning)
                warnings.append(warning)
            if outcome.failure:
                found, best = replace(found, best=None, failure=outcome.failure), None
    if best:
        engine = "least squares" if loaded else "fixed"
        files[_CONFIG_FILE] = config_toml(
            best, f"Chosen by `dpdhw explore` for {request.describe()}.", advanced=False
        )
        files[_COEFFICIENT_FILE] = coefficients_text(best, coefficients, command="explore", engine=engine)
    files[_PAGE_FILE] = explore_page(config, loaded, request, found, evidence, warnings)
    paths = publish(folder, files)
    return ExploreResult(
        request=request,
        exploration=found,
        warnings=tuple(warnings),
        through_models=config.simulation.model_nmse_db is not None,
        config=best,
        config_file=paths.get(_CONFIG_FILE),
        coefficients=paths.get(_COEFFICIENT_FILE),
        report=paths[_PAGE_FILE],
    )
