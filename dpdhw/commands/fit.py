"""`dpdhw fit`: train on recordings of real amplifiers."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dpdhw.captures import CaptureOptions
from dpdhw.captures.diagnosis import Diagnosis
from dpdhw.captures.forward_model import forward_models, with_forward_models
from dpdhw.captures.loading import Captures, load_captures
from dpdhw.captures.matching import match_config
from dpdhw.captures.options import check_count
from dpdhw.captures.scoring import overall_db
from dpdhw.coefficients import FILE_NAME, coefficients_text
from dpdhw.commands.fit_verdict import Verdict, input_note, judge, limiter_note
from dpdhw.engines.evidence import Evidence, gather_evidence
from dpdhw.engines.interface import EngineName
from dpdhw.engines.open_loop import OpenLoopRun, train_on_captures
from dpdhw.fixed import to_pairs
from dpdhw.output import output_folder, publish
from dpdhw.progress import warn
from dpdhw.report.fit_page import fit_page
from dpdhw.report.sections import aclr_note
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.spec.writer import config_toml

_CONFIG_FILE, _PAGE_FILE = "fit.toml", "fit.html"
_LISTED_AMPLIFIERS = 16


@dataclass(frozen=True)
class FitResult:
    """`config` suits the captures and holds their forward models. Unless `ok`, the paths are None."""

    config: Config
    engine: EngineName
    captures: Captures
    run: OpenLoopRun
    evidence: Evidence
    verdict: Verdict
    warnings: tuple[str, ...]
    coefficients: Path | None = None
    config_file: Path | None = None
    report: Path | None = None

    @property
    def ok(self) -> bool:
        """Whether every PA's coefficients do at least about as well as a plain gain."""
        return self.verdict.failure is None

    def to_json(self) -> dict[str, Any]:
        evidence, captures, alignments = self.evidence, self.captures, self.captures.alignments
        per_amplifier = [nmse if math.isfinite(nmse) else None for nmse in evidence.nmse_db]
        return {
            "engine": self.engine,
            "nmse_db": None if None in per_amplifier else overall_db(evidence.nmse_db),
            "nmse_db_per_amplifier": per_amplifier,
            "batch_nmse_db": overall_db(evidence.batch_nmse_db),
            "gain_only_nmse_db": overall_db(evidence.gain_only_nmse_db),
            "scored_on": "test files" if captures.has_test_files else "holdout",
            "gain": to_pairs([alignment.gain for alignment in alignments]).tolist(),
            "delay_samples": [alignment.delay for alignment in alignments],
            "dc_offset": to_pairs([alignment.offset for alignment in alignments]).tolist(),
            "input_dc_offset": to_pairs([alignment.input_offset for alignment in alignments]).tolist(),
            "mirrored": [alignment.mirrored for alignment in alignments],
            "carrier_offset": [alignment.carrier_offset for alignment in alignments],
            "clock_offset_ppm": [1e6 * alignment.clock_offset for alignment in alignments],
            "findings": _findings_json(captures.diagnoses),
            "test_findings": _findings_json(captures.test_diagnoses),
            "full_scale": self.config.hardware.full_scale,
            "drive_peak": evidence.drive_peak if self.ok else None,
            "samples": self.run.samples,
            "updates": self.run.updates,
            "diverged": self.verdict.diverged,
            "failure": self.verdict.failure,
            "model_nmse_db": list(self.config.simulation.model_nmse_db or ()),
            "measured_without_dpd": evidence.linearity(evidence.measured),
            "simulated_with_dpd": evidence.forecast if self.ok else None,
            "unsupported": evidence.unsupported,
            "aclr_definition": captures.channels.to_json(captures.sample_rate),
            "warnings": list(self.warnings),
            "coefficients": self.coefficients and str(self.coefficients),
            "config": self.config_file and str(self.config_file),
            "report": self.report and str(self.report),
        }

    def summary(self) -> str:
        evidence, count = self.evidence, len(self.captures.train)
        lines = [
            f"{self.config.name}: {count} PA{'s' * (count > 1)}, {self.config.structure.term_count} terms, "
            f"{self.engine} engine, {self.run.samples:,} samples per PA",
            f"  post-inverse NMSE in dB, on {self.captures.held_out_name}:",
            "    PA  trained  least squares  gain only  PA model     delay  gain",
        ]
        columns = (evidence.nmse_db, evidence.batch_nmse_db, evidence.gain_only_nmse_db)
        rows = zip(
            *columns, self.config.simulation.model_nmse_db or (), self.captures.alignments, strict=True
        )
        for pa, (nmse, batch, plain, model, alignment) in enumerate(list(rows)[:_LISTED_AMPLIFIERS]):
            lines.append(
                f"  {pa:4}{nmse:9.2f}{batch:15.2f}{plain:11.2f}{model:10.2f}{alignment.delay:10.2f}  "
                f"{alignment.gain_text}"
            )
        if count > _LISTED_AMPLIFIERS:
            lines.append(f"  ... the worst of all {count} is {max(evidence.nmse_db):.2f} dB")
        if self.verdict.failure:
            return "\n".join([*lines, f"  {self.verdict.failure}"])
        before, after = evidence.linearity(evidence.measured)["aclr_db"], evidence.forecast["aclr_db"]
        if before and after:
            lines += [
                f"  ACLR{' of the worst PA' * (count > 1)}: {max(before):.1f} dB measured without DPD, "
                f"{max(after):.1f} dB with it, forecast through the PA model",
                f"  {aclr_note(self.captures.channels, self.captures.sample_rate)}",
            ]
            lines += [f"  {line}" for line in input_note(evidence, after)]
        else:
            lines.append(f"  No ACLR is given: {evidence.unsupported['aclr_db']}.")
        lines += [
            *(f"  {line}" for line in limiter_note(self.config, evidence)),
            f"  coefficients: {self.coefficients}",
            f"  config:       {self.config_file} (with the PA models, for `dpdhw train` and `soak`)",
            f"  report:       {self.report}",
        ]
        return "\n".join(lines)


def _findings_json(diagnoses: tuple[Diagnosis, ...]) -> list[list[dict[str, Any]]]:
    return [
        [
            {"kind": each.kind, "text": each.text, "places": list(map(list, each.places))}
            for each in one.findings
        ]
        for one in diagnoses
    ]


def fit(
    config: ConfigSource = "measured",
    output_dir: str | Path | None = None,
    *,
    captures: CaptureOptions,
    engine: EngineName = "float",
    samples: int | None = None,
) -> FitResult:
    """Train on at most `samples` instants of each capture (100,000 by default), and score on held-out ones.

    Writes the coefficients, a config with a forward model of each PA, and a report.
    """
    config = load_config(config)
    folder = output_folder(config, output_dir)
    check_count("--samples", samples, 1)
    loaded = load_captures(captures, config.basis.terms, config.signal)
    config, notes = match_config(config, loaded)
    warnings = [*loaded.warnings, *notes]
    for warning in warnings:
        warn(warning)
    run = train_on_captures(config, loaded, engine, samples)
    models = forward_models(loaded, config.basis.terms)
    config = with_forward_models(config, loaded, models)
    with np.errstate(all="ignore"):
        evidence = gather_evidence(config, loaded, models, run.coefficients)
        verdict = judge(config, loaded, run, evidence)
    for warning in verdict.warnings:
        warn(warning)
        warnings.append(warning)
    result = FitResult(config, engine, loaded, run, evidence, verdict, tuple(warnings))
    if not result.ok:
        return result
    report = result.to_json()
    provenance = {key: report[key] for key in ("engine", "samples", "nmse_db", "gain", "delay_samples")}
    heading = (
        "Written by `dpdhw fit`. [simulation] holds a model of each measured PA, after alignment and gain."
    )
    if loaded.channels.centre:
        heading += " Its signal lies at 0 Hz, and the recorded one did not: signal.file sends that."
    files = {
        FILE_NAME: coefficients_text(config, run.coefficients, command="fit", **provenance),
        _CONFIG_FILE: config_toml(config, heading, advanced=False),
        _PAGE_FILE: fit_page(
            config, loaded, run, evidence, engine, warnings + limiter_note(config, evidence)
        ),
    }
    paths = publish(folder, files)
    return replace(
        result, coefficients=paths[FILE_NAME], config_file=paths[_CONFIG_FILE], report=paths[_PAGE_FILE]
    )
