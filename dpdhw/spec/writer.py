"""A config as commented TOML."""

import inspect
import textwrap
from typing import Any

from dpdhw.spec.config import Config
from dpdhw.spec.keys import Key, config_keys, sections, toml_value

_WIDTH = 100
_COMMENT_COLUMN = 32
# By section, the keys that a first core does not need.
_ADVANCED = {
    "structure": "ratio",
    "training": "mu lambda0 rho lambda_limit p_limit dwell",
    "hardware": "basis_bits coefficient_bits coefficient_integer_bits linear_integer_bits update_bits "
    "rounding",
    "feedback": "delay settle interpolator_taps capture_samples drift max_skew gain_limit_db acquisition",
    "guards": "idle_level clip_level mismatch_limit error_limit_db span",
    "beams": "weights bank_table settle",
    "frontend": "pulse_taps",
    "simulation": "burst stop_tolerance rapp polynomial polynomial_terms polynomial_peak model_nmse_db "
    "drift_db drift_deg gain_step gain_step_at gain_step_amplifier gain weights feedback_gain equalise_gains "
    "input_filter output_filter beam_samples antenna_file antenna_frequency load_sensitivity "
    "combined_amplifiers feedback_tilt_db feedback_ripple_db",
}


def is_advanced(key: Key) -> bool:
    return key.name in _ADVANCED.get(key.section, "").split()


def config_toml(config: Config, heading: str = "", advanced: bool = True) -> str:
    """The keys with their meanings, under `heading` as a comment. Loading the text gives `config` again.

    Without `advanced`, an advanced key is written only if it is not at its default.
    """
    table = config.model_dump(mode="json")
    lines = [*_comment(heading), ""] if heading else []
    for section in ("", *sections()):
        if section:
            summary = (inspect.getdoc(sections()[section]) or "").partition("\n\n")[0]
            lines += ["", *_comment(" ".join(summary.split())), f"[{section}]"]
        values = table[section] if section else table
        for key in config_keys().values():
            if key.section == section and (
                advanced or not is_advanced(key) or values[key.name] != key.default
            ):
                lines += _entry(key, values[key.name])
    return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    rows = ("".join(c if c.isprintable() else " " for c in row) for row in text.splitlines())
    return [f"# {line}".rstrip() for row in rows for line in textwrap.wrap(row, _WIDTH - 2) or [""]]


def _entry(key: Key, value: Any) -> list[str]:
    if value is None:
        line = f"# {key.name} = {'...' if key.example is None else toml_value(key.example)}"
    else:
        line = f"{key.name} = {toml_value(value)}"
    description = key.field.description or ""
    if len(line) < _COMMENT_COLUMN and _COMMENT_COLUMN + len(description) <= _WIDTH:
        return [f"{line:{_COMMENT_COLUMN}}# {description}"]
    if len(line) > _WIDTH and isinstance(value, list):
        return [*_comment(description), f"{key.name} = [", *_wrapped_items(value), "]"]
    return [*_comment(description), line]


def _wrapped_items(items: list[Any]) -> list[str]:
    rows = ["   "]
    for text in map(toml_value, items):
        if len(rows[-1]) + len(text) + 2 > _WIDTH and rows[-1].strip():
            rows.append("   ")
        rows[-1] += f" {text},"
    return rows
