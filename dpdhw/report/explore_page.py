"""The page that `dpdhw explore` writes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpdhw.captures.loading import Captures
from dpdhw.engines.evidence import Evidence
from dpdhw.engines.scoring import float_predistorter, score
from dpdhw.exploration.choice import Confirmation, Request
from dpdhw.exploration.search import Exploration
from dpdhw.fixed import Complexes
from dpdhw.reference.transmitter import Transmitter
from dpdhw.report import plots
from dpdhw.report.explore_tables import confirmed_table, definition, front_table, shown, verdict
from dpdhw.report.fit_page import (
    FORECAST,
    THROUGH_A_MODEL,
    captures_section,
    evidence_sections,
    sharing_sections,
)
from dpdhw.report.fit_residual import residual_section
from dpdhw.report.page import Block, Headline, Section, render_page
from dpdhw.report.score_sections import score_sections
from dpdhw.spec.config import Config

_LISTED_DESIGNS = 60
_MODELS_ALONE = "The sections on the held-out captures show the models' outputs alone, and so look better."


def _front_section(found: Exploration) -> Section:
    measured, figures = (
        found.is_measured,
        {"evm_percent": "Worst PA's EVM, %", "aclr_db": "Worst PA's ACLR, dB"},
    )
    figures = {figure: label for figure, label in figures.items() if figure not in found.unsupported}
    figures |= {"nmse_db": "Worst PA's NMSE, dB"} if measured else {}
    canvas = plots.Canvas(len(figures), height=380)
    for axes, (figure, label) in zip(canvas.axes, figures.items(), strict=True):
        for number, outputs in enumerate(sorted({design.rf_outputs for design in found.designs})):
            own = sorted(
                (d.dsp, getattr(d.estimate, figure)) for d in found.designs if d.rf_outputs == outputs
            )
            costs, values = np.array(own).T
            style: dict[str, Any] = {"color": plots.colour(number)}
            axes.plot(costs, values, ".", markersize=3, alpha=0.35, **style)
            name = f"{outputs} RF output{'s' * (outputs > 1)}"
            axes.step(costs, np.minimum.accumulate(values), where="post", linewidth=1.3, label=name, **style)
        for design, marker, name in ((found.start, "s", "as given"), (found.best, "*", "best")):
            if design:
                point = design.dsp, getattr(design.estimate, figure)
                axes.plot(*point, marker, color="black", fillstyle="none", markersize=10, label=name)
        axes.set(xlabel="DSP blocks of the whole core", ylabel=label)
        if figure == "evm_percent":
            plots.log_scale(axes)
    canvas.figure.legend(
        *canvas.axes[0].get_legend_handles_labels(), loc="outside upper left", ncols=6, frameon=False
    )
    caption = (
        "Each dot is a design, with least-squares coefficients in the bit-true datapath. The lines show "
        "the best that a number of DSP blocks and RF outputs can reach."
    )
    text = (
        f"{len(found.front)} of {len(found.designs)} designs are on the front: no other is as good in "
        "DSPs, RF outputs, EVM and ACLR at once. Word lengths are those of the coefficients and of the basis."
        + " NMSE is the post-inverse's, on the end of the training captures."
        * measured
    )
    return Section("Pareto front", [canvas.picture(caption), text, front_table(found, _LISTED_DESIGNS)])


def _choice_section(found: Exploration, request: Request, captures: Captures | None) -> Section:
    blocks: list[Block] = [verdict(found, request)]
    if found.confirmations:
        text = (
            f"The worst PA, with coefficients from all training samples, on {captures.held_out_name}. "
            + _MODELS_ALONE
            if captures
            else "The worst PA after training on the fixed engine, on signals that the sweep never saw."
        )
        blocks += [confirmed_table(found), text]
    return Section("The choice", [*blocks, definition(found)])


def _spread_section(found: Exploration) -> Section:
    canvas = plots.Canvas(height=300)
    axes = canvas.axes[0]
    labels = [str(term.as_list()).replace(" ", "") for term, _ in found.spreads]
    axes.bar(labels, [max(spread, 1e-4) for _, spread in found.spreads], color=plots.colour(1))
    axes.set(xlabel="Term", ylabel="Spread between PAs, %")
    axes.tick_params("x", labelrotation=90 * (len(labels) > 12))
    plots.log_scale(axes)
    caption = (
        "The error that sharing a term's coefficient among all PAs would cause, once each PA has its own for "
        "the terms to the left. The widest spreads go into the first group."
    )
    return Section("Ranking of the terms", [canvas.picture(caption)])


def _simulated_sections(config: Config, coefficients: Complexes) -> list[Section]:
    transmitter = Transmitter(config)
    before, after = (
        score(transmitter, float_predistorter(transmitter, vector), config.simulation.samples)
        for vector in (config.pass_through(), coefficients)
    )
    return score_sections(before, after)


def _convergence_section(found: Exploration) -> Section:
    canvas, curves = plots.Canvas(height=300), {}
    for label, design in (("as given", found.start), ("best", found.best)):
        if (result := found.confirmation(design)) and not result.divergence:
            samples, evm_percent = np.array(result.history).T
            curves[label] = (samples, evm_percent)
    plots.draw_convergence(canvas.axes[0], curves, "EVM, %", log=True)
    plots.legend(canvas.axes[0])
    return Section(
        "Convergence", [canvas.picture("The simulated loop's mean EVM while the fixed engine trains.")]
    )


def _headlines(found: Exploration, result: Confirmation) -> list[Headline]:
    best, start, own = found.best or found.start, found.start, found.confirmation(found.start) or result
    new, old = result.worst, own.worst
    headlines = [
        Headline("DSP blocks", str(best.dsp), f"{start.dsp} as given"),
        Headline("RF outputs", str(best.rf_outputs), f"{start.rf_outputs} as given"),
    ]
    for figure, (label, unit) in {"evm_percent": ("Worst EVM", "%"), "aclr_db": ("Worst ACLR", "dB")}.items():
        if figure not in found.unsupported:
            now, was = (shown(found, each)[figure] for each in (new, old))
            headlines.append(Headline(label, f"{now} {unit}", f"{was} {unit} as given"))
    if new.nmse_db is not None:
        headlines.append(Headline("Held-out NMSE", f"{new.nmse_db:.1f} dB", f"{old.nmse_db:.1f} dB as given"))
    return headlines


def explore_page(
    config: Config,
    captures: Captures | None,
    request: Request,
    found: Exploration,
    evidence: Evidence | None,
    notes: Sequence[str],
) -> str:
    """`config` is the one that the search started from. `evidence` is the best design's, on captures."""
    count = config.structure.total_amplifiers
    subtitle = (
        f"For {count} {'measured' if captures else 'simulated'} PA{'s' * (count > 1)}: "
        f"{len(found.designs)} designs from {found.candidates} candidate terms, with DSP blocks counted for "
        f"{config.hardware.target}."
    )
    body = [_choice_section(found, request, captures), _front_section(found)]
    body += [_spread_section(found)] if count > 1 else []
    body += [captures_section(config, captures), residual_section(captures)] if captures else []
    headlines = []
    if found.best and (result := found.confirmation(found.best)):
        best = found.best.apply(config)
        coefficients = best.coefficient_values(np.array(result.words))
        headlines = _headlines(found, result)
        body += sharing_sections(best)
        if captures and evidence:
            body += evidence_sections(captures, evidence)
        else:
            body += _simulated_sections(best, coefficients)
        body += [_convergence_section(found)] if result.history else []
    caveats = [FORECAST if captures else THROUGH_A_MODEL] if config.simulation.model_nmse_db else []
    return render_page(config.name, subtitle, body, headlines, [*notes, *caveats])
