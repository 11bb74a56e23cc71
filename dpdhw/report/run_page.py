"""The page that `dpdhw run` writes."""

from collections.abc import Mapping, Sequence
from typing import Any

from dpdhw.engines.closed_loop import TrainingRun
from dpdhw.report import sections
from dpdhw.report.page import Headline, render_page
from dpdhw.spec.config import Config

_MODEL_NAMES = {"saleh": "Saleh", "rapp": "Rapp", "polynomial": "memory-polynomial"}


def run_page(
    config: Config,
    *,
    resources: Mapping[str, Any] | None = None,
    training: TrainingRun | None = None,
    engine: str = "fixed",
    cosim: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
) -> str:
    """`resources` and `cosim` are those commands' JSON. Each part that is None is left out."""
    count = config.structure.total_amplifiers
    subtitle = f"Digital predistortion for {count} PA{'s' * (count > 1)}."
    headlines = sections.structure_headlines(config)
    body = [
        sections.structure_section(config),
        sections.lemma_section(config, resources["netlist"] if resources else None),
    ]
    if training:
        subtitle += (
            f" Trained around simulated {_MODEL_NAMES[config.simulation.model]} PAs by method "
            f"{config.training.method} on the {engine} engine, with {training.samples:,} samples per PA."
        )
        headlines += sections.training_headlines(training)
        body += sections.training_sections(training)
    if cosim:
        headlines.append(
            Headline("Mismatches", f"{cosim['mismatches']:,}", f"in {cosim['samples']:,} samples")
        )
        body.append(sections.cosim_section(cosim))
    return render_page(config.name, subtitle, body, headlines, notes)
