"""The sections that show what a predistorter did to simulated PAs."""

import numpy as np

from dpdhw.engines.closed_loop import TrainingRun
from dpdhw.engines.scoring import Score
from dpdhw.engines.whole_core import CoreRun
from dpdhw.report import plots, signal_plots
from dpdhw.report.page import Section, Table
from dpdhw.report.sections import AFTER, BEFORE, characteristics_section
from dpdhw.report.verdict import evm_limit_percent
from dpdhw.signals.measurement import Measurement
from dpdhw.signals.peaks import peaks_of
from dpdhw.spec.config import Config
from dpdhw.spec.nr import ACLR_LIMIT_DB

_CURVE_SAMPLES = 1 << 16  # per PA
_COLUMNS = {
    "lower_aclr_db": "ACLR lower, dB",
    "upper_aclr_db": "ACLR upper, dB",
    "second_aclr_db": "Second channel, dB",
    "gap_aclr_db": "Between carriers, dB",
    "evm_percent": "EVM, %",
}


def score_sections(before: Score, after: Score) -> list[Section]:
    """What says nothing for this core is left out."""
    config, sections = after.transmitter.config, []
    structure, old, new = config.structure, before.measured, after.measured
    if old and new:
        sections += [_spectrum_section(config, old, new), _modulation_section(after, old, new)]
        sections += [_per_amplifier_section(config, old, new)] if len(new.rows) > 1 else []
    pairs = {label: score.excerpt(_CURVE_SAMPLES) for label, score in ((BEFORE, before), (AFTER, after))}
    caption = "The PAs' outputs, divided by the wanted gain, against the predistorter's input."
    sections.append(characteristics_section(pairs, caption))
    if structure.total_amplifiers * config.simulation.combined_amplifiers > structure.inputs:
        sections.append(_beam_section(before, after))
    return sections


def _spectrum_section(config: Config, before: Measurement, after: Measurement) -> Section:
    canvas = plots.Canvas()
    results = {BEFORE: before, AFTER: after}
    signal_plots.draw_measured_spectra(canvas.axes[0], results, config.channels, config.signal.sample_rate)
    plots.legend(canvas.axes[0])
    caption = (
        "The PAs' outputs while the transmitter is on. The shaded bands are the adjacent channels, and the "
        "limit holds for the mean power in each."
    )
    if len(after.rows) > plots.MOST_LINES:
        caption += f" At most {plots.MOST_LINES} PAs are drawn, spread evenly over the array."
    return Section("Spectrum", [canvas.picture(caption)])


def _modulation_section(score: Score, before: Measurement, after: Measurement) -> Section:
    config, source, drive = score.transmitter.config, score.source, score.drive
    shown = [(BEFORE, before), (AFTER, after)]
    worst = [each.rows[signal_plots.worst_row(each, "evm_percent")] for _, each in shown]
    has_points = all(row.constellation is not None for row in worst)
    canvas = plots.Canvas(3, height=340, width_ratios=(1, 1, 1.2)) if has_points else plots.Canvas(width=560)
    curves = {}
    if source and config.frontend.peak_level:
        plain = source.ideal_output[0][source.on.repeat(source.interpolation)]
        curves["before CFR"] = (peaks_of([plain], config.channels.span), plots.colour(2))
    if drive:
        curves["into the DPD"] = (drive.rows[0].peaks, "black")
    for number, ((label, _), row) in enumerate(zip(shown, worst, strict=True)):
        curves[f"PA {label}"] = (row.peaks, plots.colour(number))
        if has_points:
            signal_plots.draw_constellation(canvas.axes[number], row, number, f"EVM {label}")
    signal_plots.draw_ccdf(canvas.axes[-1], curves)
    plots.legend(canvas.axes[-1], 2 if has_points else 4)
    which = "The PA with the worst EVM" if len(after.rows) > 1 else "The PA"
    symbols = "its equalised symbols, and " * has_points
    caption = (
        f"{which}: {symbols}how often its power exceeds each level. A linear PA keeps its input's curve."
    )
    return Section("Constellation and CCDF" if has_points else "CCDF", [canvas.picture(caption)])


def _per_amplifier_section(config: Config, before: Measurement, after: Measurement) -> Section:
    canvas = plots.Canvas(2, height=280)
    panels = (("aclr_db", "ACLR, dB", ACLR_LIMIT_DB), ("evm_percent", "EVM, %", evm_limit_percent(config)))
    for axes, (key, label, limit) in zip(canvas.axes, panels, strict=True):
        series = {
            name: values for name, each in ((BEFORE, before), (AFTER, after)) if (values := each.each(key))
        }
        plots.draw_limit(axes, limit)
        plots.draw_per_amplifier(axes, series, label, log=key == "evm_percent")
    plots.legend(canvas.axes[0])
    columns = {
        label: [f"{value:.{2 if key == 'evm_percent' else 1}f}" for value in values]
        for key, label in _COLUMNS.items()
        if (values := after.each(key))
    }
    table = Table(
        ("PA", *columns), [[pa, *row] for pa, row in enumerate(zip(*columns.values(), strict=True))]
    )
    return Section("Each PA", [canvas.picture("Each PA's own output. The table is with DPD."), table])


def _beam_section(before: Score, after: Score) -> Section:
    canvas = plots.Canvas()
    patterns = {f"distortion {BEFORE}": before.beam, f"distortion {AFTER}": after.beam}
    plots.draw_beam(canvas.axes[0], patterns)
    plots.legend(canvas.axes[0])
    caption = (
        "The far field of a line of antennas, half a wavelength apart, relative to the signal's main lobe."
    )
    return Section("Beam pattern", [canvas.picture(caption)])


def convergence_section(config: Config, run: TrainingRun) -> Section:
    if isinstance(run, CoreRun) and run.learning:
        return _start_up_section(config, run)
    history, canvas = run.history, plots.Canvas(height=300)
    curves = {
        "EVM": (history.samples, history.evm_percent),
        "gain removed": (history.samples, history.evm_gain_removed_percent),
    }
    plots.draw_convergence(canvas.axes[0], curves, "EVM, %", log=True, first_colour=1)
    plots.legend(canvas.axes[0])
    caption = "The error against the predistorter's input while it trains: the PAs' mean, and their range."
    return Section("Convergence", [canvas.picture(caption)])


def _start_up_section(config: Config, run: CoreRun) -> Section:
    assert run.learning
    curve, rate = run.learning.curve, config.signal.sample_rate
    scale, unit = (1e3 / rate, "ms") if rate else (1e-6, "million samples")
    panels = [("ACLR, dB", curve.aclr_db), ("Error in band, %", curve.evm_percent)][curve.aclr_db is None :]
    canvas = plots.Canvas(len(panels), height=300)
    for axes, (label, values) in zip(canvas.axes, panels, strict=True):
        if values is curve.aclr_db:
            plots.draw_limit(axes, ACLR_LIMIT_DB)
        axes.axvspan(
            0, run.learning.start_time * scale, color=plots.NEUTRAL, alpha=0.1, lw=0, label="calibration"
        )
        curves = {AFTER: (curve.time * scale, np.asarray(values))}
        plots.draw_convergence(axes, curves, label, log=values is curve.evm_percent, first_colour=1)
        axes.set_xlabel(f"Time from reset, {unit}")
    plots.legend(canvas.axes[0])
    caption = (
        "Short readings while the Verilog adapts: the PAs' mean, and their range. They scatter with the "
        "peaks that each one holds. The error is against the predistorter's input."
    )
    return Section("Start-up", [canvas.picture(caption)])
