"""The page that `dpdhw tune` writes."""

from collections.abc import Sequence

import numpy as np

from dpdhw.report import plots, sections
from dpdhw.report.page import Headline, Section, Table, Verdict, render_page
from dpdhw.report.sections import ACLR_LABELS, AFTER, BEFORE
from dpdhw.tuning.loop import Tuning
from dpdhw.tuning.rounds import Figures, Round, Task


def _known(figures: Figures) -> dict[str, list[float]]:
    """By their headings."""
    levels = {ACLR_LABELS[name]: values for name, values in figures.leakage.items() if values}
    return {"EVM, %": figures.evm_percent, **levels}


def _text(heading: str, value: float) -> str:
    return f"{value:.3f}" if heading.endswith("%") else f"{value:.1f}"


def aclr_text(task: Task, best: Round) -> str:
    """The ACLR's definition, or why there is none."""
    reason = best.figures.unsupported.get("aclr_db")
    return f"No ACLR is given: {reason}." if reason else sections.aclr_note(task.channels, task.sample_rate)


def rounds_table(tuning: Tuning) -> Table:
    """The worst PA's figures in each round."""
    known = [_known(entry.figures) if entry.figures else {} for entry in tuning.history]
    headings = list(dict.fromkeys(heading for figures in known for heading in figures))
    best, rows = tuning.best.number if tuning.best else 0, []
    for entry, figures in zip(tuning.history, known, strict=True):
        remark = {1: "no DPD", best: "best"}.get(entry.number, "" if figures else "unusable")
        cells = [_text(heading, max(figures[heading])) if heading in figures else "-" for heading in headings]
        rows.append([f"{entry.number}{f' ({remark})' * bool(remark)}", *cells, f"{entry.peak:.4g}"])
    return Table(("Round", *headings, "Peak drive"), rows, [best - 1])


def _rounds_section(tuning: Tuning, best: Round) -> Section:
    task, headings = tuning.task, list(_known(best.figures))[:2]
    canvas = plots.Canvas(len(headings), height=300)
    for axes, heading in zip(canvas.axes, headings, strict=True):
        points = {e.number: v for e in tuning.history if e.figures and (v := _known(e.figures).get(heading))}
        curve = (list(points), np.array(list(points.values())))
        plots.draw_convergence(axes, {heading: curve}, heading, log=heading.endswith("%"), first_colour=1)
        axes.plot(best.number, np.mean(points[best.number]), "*", color="black", markersize=10)
        axes.set(xlabel="Round", xlim=(0.5, len(tuning.history) + 0.5))
        plots.whole_ticks(axes)
    several = len(best.responses) > 1
    caption = f"Each round{': mean and range of the PAs' * several}. The star is the best."
    limit = task.config.guards.output_limit * task.config.hardware.full_scale
    text = (
        "The table has the worst PA's figures. " * several + "EVM has the loop's phase and delay removed. "
        f"{aclr_text(task, best)} The drive's limit is {limit:g}."
    )
    failed = [Verdict(False, "No round was better than the first.")] * (
        best.number == 1 < len(tuning.history)
    )
    return Section("Rounds", [*failed, canvas.picture(caption), rounds_table(tuning), text])


def _amplifiers_section(first: Round, best: Round) -> Section:
    columns = {
        heading.replace(",", f" {when},", 1): (heading, values)
        for when, each in ((BEFORE, first), (AFTER, best))
        for heading, values in _known(each.figures).items()
        if heading != ACLR_LABELS["beam_aclr_db"]
    }
    rows = [
        (
            each.pa,
            each.alignment.gain_text.replace(" ", "\N{NO-BREAK SPACE}"),
            f"{each.alignment.delay:.2f}",
            *(_text(heading, values[each.pa]) for heading, values in columns.values()),
        )
        for each in first.responses
    ]
    text = "Gain and delay are those of the first round. Every round is held to that gain."
    return Section("EVM and ACLR per PA", [Table(("PA", "Gain", "Delay, samples", *columns), rows), text])


def tune_page(tuning: Tuning, first: Round, best: Round, notes: Sequence[str]) -> str:
    task, count = tuning.task, len(best.responses)
    subtitle = (
        f"Digital predistortion for {count} PA{'s' * (count > 1)} on a bench: round {best.number} of "
        f"{len(tuning.history)}. Every figure is measured, on the {task.signal.shape[1]:,} samples that "
        "tuning used."
    )
    before, headlines = _known(first.figures), []
    for heading, values in _known(best.figures).items():
        name, unit = heading.split(", ")
        detail = f"{_text(heading, max(before[heading]))} {unit} {BEFORE}" if heading in before else ""
        headlines.append(Headline(name, f"{_text(heading, max(values))} {unit}", detail))
    pairs = {BEFORE: first.excerpts, AFTER: best.excerpts}
    spectra = {label: outputs for label, (_, outputs) in pairs.items()} | {"signal": best.excerpts[0][:1]}
    body = [
        _rounds_section(tuning, best),
        _amplifiers_section(first, best),
        sections.spectra_section(spectra, task.channels, "The PAs' outputs.", task.sample_rate),
        sections.characteristics_section(pairs, "The outputs, aligned and divided by their gain."),
        sections.structure_section(task.config),
    ]
    return render_page(task.config.name, subtitle, body, headlines, notes)
