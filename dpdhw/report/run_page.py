"""The page that `dpdhw run` writes."""

from collections.abc import Mapping, Sequence
from typing import Any

from dpdhw.engines.closed_loop import TrainingRun
from dpdhw.engines.whole_core import CoreRun
from dpdhw.report import sections
from dpdhw.report.conditions import Cost, run_conditions
from dpdhw.report.page import Facts, Section, Verdict, render_page
from dpdhw.report.scan_section import scan_section
from dpdhw.report.score_sections import convergence_section, score_sections
from dpdhw.report.verdict import Compliance
from dpdhw.spec.config import Config


def run_page(
    config: Config,
    *,
    resources: Mapping[str, Any] | None = None,
    training: TrainingRun | None = None,
    engine: str = "fixed",
    cosim: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
    cost: Cost | None = None,
) -> str:
    """`resources` and `cosim` are those commands' JSON. Each part that is None is left out."""
    count, shares = config.structure.total_amplifiers, not config.structure.is_fully_featured
    netlist = resources["netlist"] if resources else None
    checks = [sections.netlist_verdict(config, netlist)] if netlist else []
    checks += [_cosim_verdict(cosim)] if cosim else []
    verdicts, headlines, opening, evidence = [], [], [], []
    if training:
        compliance = Compliance.of(config, training)
        verdicts, headlines = [_verdict(training, compliance)], compliance.headlines()
        opening = [Section("Results", [compliance.table()])] if compliance.figures else []
        opening.append(Section("Test conditions", [Facts(run_conditions(config, training, engine))]))
        evidence = [] if training.divergence else _linearity_sections(config, training)
        evidence += [convergence_section(config, training)] if training.samples else []
    if not all(check.ok for check in checks):
        verdicts.insert(0, Verdict(False, "Do not use this Verilog: see Checks.", "A check failed."))
    headlines += cost.headlines() if cost else []
    if shares:
        headlines += sections.structure_headlines(config)[:1]
        opening += [sections.lemma_section(config, netlist), sections.structure_section(config)]
    body = [*opening, *evidence, *([Section("Checks", checks)] if checks else [])]
    subtitle = f"Digital predistortion for {count} PA{'s' * (count > 1)}."
    return render_page(config.name, subtitle, body, headlines, notes, verdicts)


def _linearity_sections(config: Config, run: TrainingRun) -> list[Section]:
    learning = run.learning if isinstance(run, CoreRun) and config.beams.present else None
    return [
        *([scan_section(config, learning.scan)] if learning else []),
        *score_sections(run.before, run.after),
    ]


def _verdict(run: TrainingRun, compliance: Compliance) -> Verdict:
    if run.divergence:
        return Verdict(False, f"{run.divergence[0].upper()}{run.divergence[1:]}.", "Training failed.")
    return Verdict(compliance.meets, "", compliance.sentence)


def _cosim_verdict(cosim: Mapping[str, Any]) -> Verdict:
    text = (
        f"Co-simulation of the Verilog against the bit-true model: {cosim['samples']:,} samples, "
        f"{cosim['updates']:,} updates, {cosim['mismatches']:,} mismatches."
    )
    return Verdict(cosim.get("ok", True) and cosim["mismatches"] == 0, text)
