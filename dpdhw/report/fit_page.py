"""The page that `dpdhw fit` writes."""

from collections.abc import Sequence

import numpy as np

from dpdhw.captures.loading import Captures
from dpdhw.captures.scoring import overall_db
from dpdhw.engines.evidence import Evidence
from dpdhw.engines.open_loop import OpenLoopRun
from dpdhw.report import plots, sections
from dpdhw.report.fit_residual import residual_section
from dpdhw.report.page import Block, Headline, Section, Table, render_page
from dpdhw.spec.config import Config

_MEASURED, _SIMULATED, _FORECAST = "without DPD (measured)", "with DPD (simulated)", "with DPD (forecast)"
THROUGH_A_MODEL = (
    "Results with DPD are simulated through a forward model of each PA; they were not measured on the "
    "amplifier, and are no more accurate than that model."
)
FORECAST = (
    "EVM and ACLR with DPD are forecasts for the written coefficients: simulated through a model of each "
    "measured PA, plus the error that the model leaves. `dpdhw tune` measures them, and usually "
    "improves on them."
)


def captures_section(config: Config, captures: Captures) -> Section:
    """Where the samples came from, how they were aligned, and how well the forward models follow them."""
    models = config.simulation.model_nmse_db or ()
    rows = [
        (
            pa,
            label,
            f"{train.usable.sum():,}",
            f"{test.usable.sum():,}",
            f"{found.delay:.2f}",
            found.gain_text.replace(" ", "\N{NO-BREAK SPACE}"),
            f"{model:.1f}",
        )
        for pa, (label, train, test, found, model) in enumerate(
            zip(captures.labels, captures.train, captures.test, captures.alignments, models, strict=True)
        )
    ]
    header = ("PA", "Files", "Training", "Held out", "Delay, samples", "Gain", "Model's NMSE, dB")
    rate = captures.sample_rate
    width = (
        f"{captures.bandwidth * rate / 1e6:.4g} MHz wide at {rate / 1e6:.6g} MS/s"
        if rate
        else f"{captures.bandwidth:.3g} of the sample rate wide"
    )
    text = (
        f"The channel is {width}, and full scale is {config.hardware.full_scale:g}. Each forward model has "
        f"{len(config.simulation.polynomial_terms)} terms between two filters, and is scored on "
        f"{captures.held_out_name}."
    )
    return Section("Captures", [Table(header, rows), text])


def evidence_sections(captures: Captures, evidence: Evidence) -> list[Section]:
    """AM/AM and AM/PM, spectra and the figures of each PA, on the held-out captures."""
    outputs = {_MEASURED: evidence.measured, _SIMULATED: evidence.simulated}
    pairs = {label: (evidence.sent, signal) for label, signal in outputs.items()}
    return [
        sections.characteristics_section(pairs, "The held-out outputs, aligned and divided by their gain."),
        sections.spectra_section(
            outputs | {"input": evidence.sent[:1]},
            captures.channels,
            "The held-out input, and the PAs' answers to it. The simulated ones lack what the models miss.",
            captures.sample_rate,
        ),
        _figures_section(captures, evidence),
    ]


def _figures_section(captures: Captures, evidence: Evidence) -> Section:
    before, after = evidence.linearity(evidence.measured), evidence.forecast
    columns = {
        "NMSE, dB": evidence.nmse_db,
        "Least squares, dB": evidence.batch_nmse_db,
        "Gain only, dB": evidence.gain_only_nmse_db,
        "EVM before, %": before["evm_gain_removed_percent"],
        "EVM, forecast, %": after["evm_gain_removed_percent"],
        "ACLR of the input, dB": evidence.linearity(evidence.sent)["aclr_db"],
        "ACLR before, dB": before["aclr_db"],
        "ACLR, forecast, dB": after["aclr_db"],
    }
    known = {name: values for name, values in columns.items() if values}
    rows = [
        (pa, *(f"{value:.2f}" for value in row)) for pa, row in enumerate(zip(*known.values(), strict=True))
    ]
    blocks: list[Block] = [
        Table(("PA", *known), rows),
        "NMSE is the post-inverse's, and is measured: the polynomial of a PA's output against its input. "
        "EVM has the linear gain removed. " + _aclr_text(captures, evidence),
    ]
    if len(rows) > 1 and evidence.shows_evm:
        canvas = plots.Canvas(2 if before["aclr_db"] else 1, height=300)
        figures = (("evm_gain_removed_percent", "EVM, %"), ("aclr_db", "ACLR, dB"))
        for axes, (key, label) in zip(canvas.axes, figures, strict=False):
            plots.draw_per_amplifier(axes, {_MEASURED: before[key] or [], _FORECAST: after[key] or []}, label)
        plots.legend(canvas.axes[0])
        blocks.insert(0, canvas.picture("Each PA on its held-out capture."))
    return Section("NMSE, EVM and ACLR per PA", blocks)


def _aclr_text(captures: Captures, evidence: Evidence) -> str:
    if evidence.shows_aclr:
        return sections.aclr_note(captures.channels, captures.sample_rate)
    return f"No ACLR is given: {evidence.unsupported['aclr_db']}."


def sharing_sections(config: Config) -> list[Section]:
    """They say nothing of a core in which every PA has its own coefficients."""
    if config.structure.is_fully_featured:
        return []
    return [sections.structure_section(config), sections.lemma_section(config)]


def convergence_section(run: OpenLoopRun) -> Section:
    canvas = plots.Canvas(height=300)
    axes = canvas.axes[0]
    curve = np.minimum(run.curve_nmse_db, 10)
    plots.draw_convergence(axes, {"NMSE": (run.curve_samples, curve)}, "Held-out NMSE, dB")
    axes.set_xlim(run.curve_samples[0] / 1.1, run.curve_samples[-1] * 1.1)
    axes.set_xscale("log")
    caption = "The coefficients as training went, scored on an excerpt of the held-out samples."
    return Section("Convergence", [canvas.picture(caption)])


def fit_page(
    config: Config,
    captures: Captures,
    run: OpenLoopRun,
    evidence: Evidence,
    engine: str,
    notes: Sequence[str],
) -> str:
    count = len(captures.train)
    subtitle = (
        f"Digital predistortion for {count} measured PA{'s' * (count > 1)}. Trained on the {engine} engine "
        f"with {run.samples:,} samples per PA, and scored on {captures.held_out_name}."
    )
    plain, batch = overall_db(evidence.gain_only_nmse_db), overall_db(evidence.batch_nmse_db)
    headlines = [
        Headline(
            "Held-out NMSE", f"{overall_db(evidence.nmse_db):.1f} dB", f"{plain:.1f} dB with a gain alone"
        ),
        Headline("Least squares", f"{batch:.1f} dB", "the same terms, in floating point"),
    ]
    before, after = evidence.linearity(evidence.measured)["aclr_db"], evidence.forecast["aclr_db"]
    if before and after:
        headlines.append(
            Headline("ACLR, forecast", f"{max(after):.1f} dB", f"{max(before):.1f} dB without DPD")
        )
    body = [
        captures_section(config, captures),
        residual_section(captures),
        *evidence_sections(captures, evidence),
        convergence_section(run),
        *sharing_sections(config),
    ]
    headlines += sections.structure_headlines(config)[:1]
    return render_page(
        config.name, subtitle, body, headlines, [*notes, _aclr_text(captures, evidence), FORECAST]
    )
