"""A run against the standard's limits: the one source of the figures in a summary and on a page."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpdhw.engines.closed_loop import TrainingRun
from dpdhw.engines.whole_core import CoreRun
from dpdhw.radio.learning import Scan
from dpdhw.report.page import Headline, Table
from dpdhw.spec.config import Config
from dpdhw.spec.nr import ACLR_LIMIT_DB, EVM_LIMIT_PERCENT

_MAIN_ACLR, _MAIN_EVM = ("beam_aclr_db", "Main beam's ACLR"), ("beam_evm_percent", "Main beam's EVM")
_TOTAL_ACLR = ("total_aclr_db", "Total radiated ACLR")


@dataclass(frozen=True)
class Figure:
    """The worst of some PAs or beams, with DPD and without. Lower is better."""

    key: str  # in JSON
    label: str
    value: float
    before: float | None
    limit: float | None
    where: str  # such as "PA 3"; empty if there is only one

    @property
    def is_evm(self) -> bool:
        return self.key.endswith("percent")

    @property
    def unit(self) -> str:
        return "%" if self.is_evm else "dB"

    @property
    def margin(self) -> float | None:
        return None if self.limit is None else self.limit - self.value

    @property
    def meets(self) -> bool:
        return self.margin is None or self.margin >= 0

    def text(self, value: float | None) -> str:
        return "" if value is None else f"{value:.{2 if self.is_evm else 1}f}"

    def headline(self) -> Headline:
        assert self.margin is not None
        distance = f"{self.text(abs(self.margin))} {'points' if self.is_evm else 'dB'}"
        detail = f"{distance} {'within' if self.meets else 'beyond'} the limit of {self.limit:g} {self.unit}"
        worst = f"worst {self.where.split()[0]}; " if self.where else ""
        return Headline(self.label, f"{self.text(self.value)} {self.unit}", worst + detail, self.meets)


def worst_of(key: str, label: str, after: Any, before: Any, limit: float | None, noun: str) -> list[Figure]:
    """From a value for each PA or beam; nothing if there are none."""
    if after is None or not np.isfinite(after).all():
        return []
    earlier = None if before is None else float(np.max(before))
    where = f"{noun} {int(np.argmax(after))}" * (len(after) > 1)
    return [Figure(key, label, float(np.max(after)), earlier, limit, where)]


def evm_limit_percent(config: Config) -> float:
    """A signal that is not NR is held to the limit of 64QAM, the default modulation."""
    return EVM_LIMIT_PERCENT[config.signal.modulation]


def _output_figures(config: Config, run: TrainingRun) -> list[Figure]:
    """Of each output that the core sees: a PA, or the main beam of those that share one feedback."""
    figures: list[Figure] = []
    noun = "subarray" if config.simulation.combined_amplifiers > 1 else "PA"
    for key, label, limit in (
        ("aclr_db", "ACLR", ACLR_LIMIT_DB),
        ("second_aclr_db", "ACLR, second channel", ACLR_LIMIT_DB),
        ("gap_aclr_db", "ACLR between carriers", ACLR_LIMIT_DB),
        ("evm_percent", "EVM", evm_limit_percent(config)),
    ):
        new, old = (score.measured and score.measured.each(key) for score in (run.after, run.before))
        figures += worst_of(key, label, new, old, limit, noun)
    if not config.structure.is_fully_featured and not config.signal.is_nr and not isinstance(run, CoreRun):
        evms = (run.after.evm_percent, run.before.evm_percent)
        figures += worst_of("paper_evm_percent", "EVM with gain errors, the paper's", *evms, None, noun)
    return figures


def _figures_of_one_beam(config: Config, run: TrainingRun) -> list[Figure]:
    structure, before, after = config.structure, run.before, run.after
    figures, is_combined = _output_figures(config, run), config.simulation.combined_amplifiers > 1
    if not config.channels.fits():
        return figures
    if structure.total_amplifiers > structure.inputs:
        figures += worst_of(*_MAIN_ACLR, after.beam_aclr_db, before.beam_aclr_db, None, "input")
    if structure.total_amplifiers > structure.inputs or is_combined:
        figures += worst_of(*_TOTAL_ACLR, [after.total_aclr_db], [before.total_aclr_db], ACLR_LIMIT_DB, "")
    return figures


def _figures_of_a_scan(config: Config, run: TrainingRun, scan: Scan) -> list[Figure]:
    """Over the air, the standard limits the total radiated ACLR and the main beam's EVM, and no PA's own."""
    old, new = scan.before, scan.after
    figures = [
        *worst_of(*_MAIN_ACLR, new.aclr_db, old.aclr_db, ACLR_LIMIT_DB, "beam"),
        *worst_of(*_TOTAL_ACLR, new.total_aclr_db, old.total_aclr_db, ACLR_LIMIT_DB, "beam"),
        *worst_of(*_MAIN_EVM, new.evm_percent, old.evm_percent, evm_limit_percent(config), "beam"),
    ]
    for own in _output_figures(config, run):
        limit = None if own.key in ("aclr_db", "evm_percent") else own.limit
        figures.append(replace(own, label=f"On the worst beam, each PA's {own.label}", limit=limit))
    return figures


@dataclass(frozen=True)
class Compliance:
    """`figures` is empty for a run that diverged."""

    figures: tuple[Figure, ...]
    leading: tuple[str, ...] = ("aclr_db", "evm_percent")  # the keys without which there is no verdict

    @classmethod
    def of(cls, config: Config, run: TrainingRun) -> "Compliance":
        if run.divergence:
            return cls(())
        if isinstance(run, CoreRun) and run.learning and config.beams.present:
            leading = (_MAIN_ACLR[0], _TOTAL_ACLR[0], _MAIN_EVM[0])
            return cls(tuple(_figures_of_a_scan(config, run, run.learning.scan)), leading)
        return cls(tuple(_figures_of_one_beam(config, run)))

    def figure(self, key: str) -> Figure | None:
        return next((figure for figure in self.figures if figure.key == key), None)

    @property
    def _unmeasured(self) -> list[str]:
        lacking = (key for key in self.leading if not self.figure(key))
        return list(dict.fromkeys("EVM" if "evm" in key else "ACLR" for key in lacking))

    @property
    def meets(self) -> bool | None:
        """None if nothing misses its limit, but ACLR or EVM could not be measured."""
        if not all(figure.meets for figure in self.figures):
            return False
        return None if self._unmeasured else True

    @property
    def sentence(self) -> str:
        missed = dict.fromkeys("EVM" if each.is_evm else "ACLR" for each in self.figures if not each.meets)
        if missed:
            limits = f"limit{'s' * (len(missed) > 1)} of TS 38.104 for {' and '.join(missed)}"
            return f"The simulated transmitter misses the {limits}."
        if self._unmeasured:
            return f"There is no verdict, as {' and '.join(self._unmeasured)} could not be measured."
        return "The simulated transmitter meets the limits of TS 38.104 for ACLR and EVM."

    def headlines(self) -> list[Headline]:
        return [each.headline() for each in map(self.figure, self.leading) if each]

    def table(self) -> Table:
        rows = [
            [
                f"{each.label}, {each.unit}",
                *map(each.text, (each.before, each.value, each.limit, each.margin)),
                each.where,
            ]
            for each in self.figures
        ]
        header = ["", "No DPD", "With DPD", "Limit", "Margin", "Worst"]
        columns = len(header) - (not any(each.where for each in self.figures))
        missed = [number for number, each in enumerate(self.figures) if not each.meets]
        return Table(header[:columns], [row[:columns] for row in rows], missed)

    def to_json(self) -> dict[str, Any]:
        return {"meets_limits": self.meets} | {
            each.key: {
                "worst": each.value,
                "without_dpd": each.before if each.before is None or math.isfinite(each.before) else None,
                "limit": each.limit,
                "margin": each.margin,
            }
            for each in self.figures
        }
