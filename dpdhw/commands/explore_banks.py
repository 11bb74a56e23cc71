"""`dpdhw explore` on a config with beams: how many banks a goal needs, and which beams share one."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dpdhw.coefficients import coefficients_text
from dpdhw.exploration.banks import BankStudy, Sharing
from dpdhw.exploration.choice import Request
from dpdhw.output import publish
from dpdhw.radio.beams import BeamFigures
from dpdhw.report.banks_page import METHOD, banks_page, banks_table, members
from dpdhw.report.page import Verdict
from dpdhw.spec.beams import MAX_BANKS
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config
from dpdhw.spec.writer import config_toml

_CONFIG_FILE, _COEFFICIENT_FILE, _PAGE_FILE = "best.toml", "best_coefficients.json", "explore.html"
_BANKS = (1, 2, 3, 4, 6, 8, 12, MAX_BANKS)


@dataclass(frozen=True)
class BanksResult:
    """`best` has the fewest banks that meet the goal. It, `config` and their files are None if none does."""

    unpredistorted: BeamFigures
    sharings: tuple[Sharing, ...]
    best: Sharing | None
    verdict: str
    config: Config | None
    config_file: Path | None
    coefficients: Path | None
    report: Path

    @property
    def ok(self) -> bool:
        return self.best is not None

    def to_json(self) -> dict[str, Any]:
        def entry(sharing: Sharing) -> dict[str, Any]:
            worst = {name: float(values.max()) for name, values in vars(sharing.figures).items()}
            return {"banks": sharing.banks, "bank_table": sharing.table.tolist(), **worst}

        return {
            "verdict": self.verdict,
            "best": self.best and entry(self.best),
            "designs": [entry(sharing) for sharing in self.sharings],
            "config": self.config_file and str(self.config_file),
            "coefficients": self.coefficients and str(self.coefficients),
            "report": str(self.report),
        }

    def summary(self) -> str:
        lines = ["The worst beam:", *banks_table(self.unpredistorted, self.sharings, self.best).lines()]
        lines += [self.verdict, *(members(self.best).lines() if self.best else ()), METHOD]
        files = {"config": self.config_file, "coefficients": self.coefficients, "report": self.report}
        return "\n".join(lines + [f"  {name + ':':<14}{path}" for name, path in files.items() if path])


def _meets(request: Request, figures: BeamFigures) -> bool:
    aclr = np.maximum(figures.aclr_db, figures.total_aclr_db).max()
    return aclr <= (request.max_aclr or 0) and figures.evm_percent.max() <= (request.max_evm or math.inf)


def _choose(config: Config, request: Request, sharings: list[Sharing]) -> tuple[Sharing | None, str]:
    if not request.has_goal:
        own = next(each for each in sharings if each.banks == config.beams.banks)
        return own, f"With no goal, these are the beams that should share the config's {own.banks} banks."
    goal = f"{request.describe()}, in the main beam and in total"
    if best := next((each for each in sharings if _meets(request, each.figures)), None):
        return best, f"{best.banks} bank{'s' * (best.banks > 1)} will do for {goal}."
    advice = "more RF chains, more terms or more back-off"
    return None, f"Even {sharings[-1].banks} banks do not reach {goal}; try {advice}."


def explore_banks(config: Config, folder: Path, request: Request) -> BanksResult:
    study, beams = BankStudy(config), config.beams
    counts = sorted({min(banks, beams.count) for banks in (*_BANKS, beams.banks)})
    before, sharings = study.unpredistorted(), [study.sharing(study.table(banks)) for banks in counts]
    best, verdict = _choose(config, request, sharings)
    files, chosen = (
        {_PAGE_FILE: banks_page(config, before, sharings, best, Verdict(bool(best), verdict))},
        None,
    )
    if best:
        keys = {"beams.banks": best.banks, "beams.bank_table": best.table}
        chosen = load_config(config, keys | ({"guards.scope": "tree"} if best.banks > 1 else {}))
        files[_CONFIG_FILE] = config_toml(chosen, "Its banks were chosen by `dpdhw explore`.")
        provenance = {"command": "explore", "engine": "least squares"}
        files[_COEFFICIENT_FILE] = coefficients_text(chosen, best.coefficients, **provenance)
    paths = publish(folder, files)
    written = paths.get(_CONFIG_FILE), paths.get(_COEFFICIENT_FILE), paths[_PAGE_FILE]
    return BanksResult(before, tuple(sharings), best, verdict, chosen, *written)
