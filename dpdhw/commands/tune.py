"""`dpdhw tune`: linearise on a bench, around the user's own function."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dpdhw.captures.channels import find_channels, stated_in
from dpdhw.captures.options import CaptureOptions, Source, check_count
from dpdhw.captures.pairing import Found, read_signals
from dpdhw.coefficients import FILE_NAME, coefficients_text
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes, to_pairs
from dpdhw.output import output_folder, publish
from dpdhw.progress import note, warn
from dpdhw.report.tune_page import aclr_text, rounds_table, tune_page
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.tuning.bench import Measure, core_output, outputs_of
from dpdhw.tuning.journal import Journal
from dpdhw.tuning.loop import Entry, Tuning
from dpdhw.tuning.rounds import Round, Task
from dpdhw.tuning.user_function import load_function

_PAGE_FILE = "tune.html"
_MOST_ROUNDS = 999
_FEWEST_SAMPLES = 1024
_ROUNDING_SLACK = 1.001
_POORLY_FILLED = 0.25
_SPECTRUM_SAMPLES = 1 << 16


@dataclass(frozen=True)
class TuneResult:
    """`coefficients` is the path of the best measured round's file. The first `resumed` rounds were saved."""

    config: Config
    tuning: Tuning
    best: Round
    resumed: int
    warnings: tuple[str, ...]
    coefficients: Path
    report: Path

    @property
    def ok(self) -> bool:
        """False if rounds with predistortion were measured, and none was better than the first."""
        return self.best.number > 1 or len(self.tuning.history) == 1

    def to_json(self) -> dict[str, Any]:
        task, history = self.tuning.task, self.tuning.history
        first = self.tuning.first or self.best
        return {
            "best_round": self.best.number,
            **self.best.figures.to_json(),
            "without_dpd": first.figures.to_json(),
            "aclr_definition": task.channels.to_json(task.sample_rate),
            "unsupported": self.best.figures.unsupported,
            "gain": to_pairs([each.alignment.gain for each in first.responses]).tolist(),
            "rounds": [entry.to_json() for entry in history],
            "resumed_rounds": self.resumed,
            "warnings": list(self.warnings),
            "coefficients": str(self.coefficients),
            "report": str(self.report),
        }

    def summary(self) -> str:
        task, count = self.tuning.task, self.config.structure.total_amplifiers
        lines = [
            f"{self.config.name}: {count} PA{'s' * (count > 1)}, {self.config.structure.term_count} terms, "
            f"{len(self.tuning.history)} rounds{f', {self.resumed} of them resumed' * bool(self.resumed)}",
            *rounds_table(self.tuning).lines(),
            f"  Measured{', on the worst PA' * (count > 1)}. {aclr_text(task, self.best)}",
        ]
        if not self.ok:
            lines.append("  No round was better than the first, so the coefficients pass the signal through.")
        return "\n".join([*lines, f"  coefficients: {self.coefficients}", f"  report:       {self.report}"])


def _read_signal(config: Config, options: CaptureOptions, source: Source, found: Found) -> Complexes:
    rows, inputs = read_signals(source, "input", options, found), config.structure.inputs
    if len(rows) != inputs or len({len(row) for row in rows}) > 1:
        raise InputError(
            f"--signal: it holds {len(rows)} signal{'s' * (len(rows) > 1)}, and the core takes {inputs} of "
            "one length; pick with --input-select, or change structure.inputs"
        )
    signal, scale = np.array(rows), config.hardware.full_scale
    if signal.shape[1] < _FEWEST_SAMPLES or not signal.any(axis=1).all():
        raise InputError(f"--signal: tuning needs at least {_FEWEST_SAMPLES:,} samples that are not silent")
    # The limit is in units of full scale, so that scale is never chosen for the user, as `fit` does.
    peak = float(abs(signal).max())
    if peak > _ROUNDING_SLACK * scale:
        raise InputError(
            f"--signal: it peaks at {peak:.4g}, beyond hardware.full_scale = {scale:g}; scale it down, "
            f"or try --set hardware.full_scale={1.25 * peak:.3g} if the bench can send that"
        )
    if peak < _POORLY_FILLED * scale:
        found.warnings.append(
            f"the signal reaches only {peak / scale:.2g} of hardware.full_scale, which costs precision and "
            f"the coefficients' range; {1.5 * peak:.2g} would fit it"
        )
    return signal


def _channels(
    config: Config, options: CaptureOptions, found: Found, rate: float | None, sent: Complexes
) -> Channels:
    """The options' or the file's; or else the config's, if it states channels for such a signal."""
    start = max(0, min(int(np.argmax(abs(sent))) - _SPECTRUM_SAMPLES // 2, len(sent) - _SPECTRUM_SAMPLES))
    own = find_channels(options, found, rate, sent[start:][:_SPECTRUM_SAMPLES])
    return config.channels if stated_in(config.channels, own, options) else own


def _save_coefficients(folder: Path, tuning: Tuning, best: Round) -> Path:
    config, first = tuning.task.config, tuning.first or best
    text = coefficients_text(
        config,
        config.coefficient_values(best.words),
        command="tune",
        round=best.number,
        gain=to_pairs([each.alignment.gain for each in first.responses]).tolist(),
    )
    return publish(folder, {FILE_NAME: text})[FILE_NAME]


def _resume(tuning: Tuning, journal: Journal, rounds: int) -> None:
    for words, outputs in journal.saved(rounds):
        try:
            tuning.record(words, outputs)
        except InputError:  # the first round was refused then too, and the bench may have been mended
            return
    if tuning.history:
        note(f"resuming after round {len(tuning.history)}, which needs the bench as it was; -o starts afresh")


def _measure_round(tuning: Tuning, journal: Journal, measure: Measure) -> Entry:
    config, words = tuning.task.config, tuning.propose()
    drive = core_output(config, words, tuning.task.signal)[0]
    outputs = outputs_of(
        measure((drive[0] if len(drive) == 1 else drive).copy()), config.structure.total_amplifiers
    )
    journal.add(len(tuning.history) + 1, words, drive, outputs)
    return tuning.record(words, outputs)


def tune(
    config: ConfigSource = "measured",
    output_dir: str | Path | None = None,
    *,
    signal: Source | None = None,
    measure: Measure | str | None = None,
    gain: str | complex | Sequence[complex] | None = None,
    rounds: int = 10,
    sample_rate: float | None = None,
    bandwidth: float | None = None,
    occupied_bandwidth: float | None = None,
    carriers: int | None = None,
    input_select: str | None = None,
    centre: float | None = None,
) -> TuneResult:
    """Send `signal` through the core's datapath to `measure`, `rounds` times, and refit after each.

    `measure(drive)` gets one array for one RF output or a row for each, and returns the PAs' outputs
    likewise, neither aligned nor scaled. What it raises is passed on; the same call then resumes.
    """
    config = load_config(config)
    folder = output_folder(config, output_dir)
    check_count("--rounds", rounds, 1, _MOST_ROUNDS)
    if signal is None:
        raise InputError("--signal is missing: give the samples to predistort")
    if not (isinstance(measure, str) or callable(measure)):
        raise InputError("--measure is missing: give the function that drives the bench, as module:function")
    source = np.asarray(signal) if isinstance(signal, list | tuple) else signal
    options = CaptureOptions(
        source,
        gain="peak" if gain is None else gain,
        sample_rate=sample_rate,
        bandwidth=bandwidth,
        occupied_bandwidth=occupied_bandwidth,
        carriers=carriers,
        input_select=input_select,
        centre=centre,
    )
    found, gains = Found(), tuple(options.gains(config.structure.total_amplifiers))
    samples = _read_signal(config, options, source, found)
    rate = sample_rate or next(iter(found.sample_rates), None)
    tuning = Tuning(Task(config, samples, _channels(config, options, found, rate, samples[0]), gains, rate))
    for warning in found.warnings:
        warn(warning)
    function = load_function(measure, "--measure") if isinstance(measure, str) else measure
    journal = Journal(folder, config, samples, gains)
    _resume(tuning, journal, rounds)
    resumed = len(tuning.history)
    try:
        while len(tuning.history) < rounds:
            note(_measure_round(tuning, journal, function).describe(rounds))
            if tuning.best:
                _save_coefficients(folder, tuning, tuning.best)
    except BaseException as error:
        if tuning.best:
            error.add_note(
                f"{len(tuning.history)} rounds are kept in {folder}, with the coefficients of round "
                f"{tuning.best.number}; the same command resumes."
            )
            with contextlib.suppress(InputError):
                _publish(folder, tuning, found.warnings, resumed)
        raise
    result = _publish(folder, tuning, found.warnings, resumed)
    journal.finish(len(tuning.history))
    return result


def _publish(folder: Path, tuning: Tuning, earlier: Sequence[str], resumed: int) -> TuneResult:
    assert tuning.first and tuning.best
    for warning in tuning.warnings:
        warn(warning)
    warnings = (*earlier, *tuning.warnings)
    coefficients = _save_coefficients(folder, tuning, tuning.best)
    page = publish(folder, {_PAGE_FILE: tune_page(tuning, tuning.first, tuning.best, warnings)})[_PAGE_FILE]
    return TuneResult(tuning.task.config, tuning, tuning.best, resumed, warnings, coefficients, page)
