"""From a preset, a file or a table to a validated config."""

import contextlib
import json
import os
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from dpdhw.errors import InputError
from dpdhw.spec.advice import closest
from dpdhw.spec.cautions import cautions
from dpdhw.spec.config import Config
from dpdhw.spec.diagnosis import explain_invalid, explain_syntax, explain_unknown
from dpdhw.spec.keys import config_keys, sections
from dpdhw.spec.presets import PRESETS
from dpdhw.spec.structure import Structure
from dpdhw.text import read_text

ConfigSource = Config | str | os.PathLike[str] | Mapping[str, Any]
TomlTable = dict[str, Any]

_MAX_CHARACTERS = 1 << 22
_FILE_KEYS = (("signal", "file"), ("simulation", "antenna_file"))
# What pasting from a web page or a DOS tool leaves behind.
_INVISIBLE = str.maketrans("\u00a0\u202f\u3000", "   ", "\u200b\ufeff\x1a")


def load_config(source: ConfigSource = "paper", overrides: Mapping[str, Any] | None = None) -> Config:
    """Load a preset's name, a TOML file, a core's manifest, a table or a config, and apply `overrides`.

    `overrides` maps "section.key" to a value, or to None for the key's default. Raises InputError, and
    warns where a key is ignored, changed or has a side effect.
    """
    origin, is_built = "", False
    if isinstance(source, Config):
        if not overrides:
            return source
        table, is_built = source.model_dump(mode="json", exclude_unset=True), True
    elif isinstance(source, Mapping):
        table = _plain(source)
    elif isinstance(source, str) and source in PRESETS:
        table = _plain(PRESETS[source])
    elif isinstance(source, str | os.PathLike):
        (table, is_built), origin = _read(os.fspath(source)), f"{source}: "
        _anchor_files(table, Path(os.path.expanduser(source)).parent)
    else:
        raise InputError(f'{source!r} is no config; give a file, a table or a preset such as "paper"')
    for name, value in (overrides or {}).items():
        _override(table, name, _plain(value))
    _anchor_files(table, Path())
    _complete_structure(table)
    try:
        config = Config.model_validate(table)
    except ValidationError as error:
        problems = explain_invalid(error).split("\n")
        # A value from `overrides` is not the file's fault.
        lines = [p if p.partition(":")[0] in (overrides or {}) else origin + p for p in problems]
        raise InputError("\n".join(lines)) from None
    # A Config and a manifest were warned of when they were made, and dpdhw derives many configs from one.
    for name, caution in cautions(config) if overrides or not is_built else ():
        if name in (overrides or {}):
            warnings.warn(f"{name}: {caution}", stacklevel=2)
        elif not is_built:
            warnings.warn(f"{origin}{name}: {caution}", stacklevel=2)
    return config


def _plain(value: Any) -> Any:
    """A deep copy, in the types that TOML has."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value


def _read(source: str) -> tuple[TomlTable, bool]:
    """A file's keys, and whether it is a manifest."""
    path = Path(os.path.expanduser(source))
    if not source or (not os.path.exists(path) and source == path.stem):
        guess = f"{source}.toml" if os.path.exists(f"{source}.toml") else closest(source, PRESETS)
        raise InputError(
            f"{source or repr(source)}: no such file or preset; {f'did you mean {guess}? ' if guess else ''}"
            f"{'The' if guess else 'the'} presets are {', '.join(PRESETS)}"
        )
    text = read_text(path, _MAX_CHARACTERS).translate(_INVISIBLE)
    if text.lstrip().startswith("{"):
        return _from_manifest(text, source), True
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: {explain_syntax(text, error)}") from None
    if all(section == {} for section in table.values()):
        raise InputError(f"{source} is empty or sets no key; `dpdhw init` writes a config to start from")
    return table, False


def _from_manifest(text: str, source: str) -> TomlTable:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(table := json.loads(text).get("config"), dict) and table:
            return table
    raise InputError(f"{source} is neither a TOML config nor a core's manifest; `dpdhw init` writes a config")


def _anchor_files(table: TomlTable, folder: Path) -> None:
    """So that the config names the same files wherever it is used or written."""
    for section, key in _FILE_KEYS:
        keys = table.get(section)
        if isinstance(keys, dict) and isinstance(keys.get(key), str) and keys[key]:
            keys[key] = os.path.abspath(folder / os.path.expanduser(keys[key]))


def _override(table: TomlTable, name: str, value: Any) -> None:
    if name in sections():
        example = next((full for full in config_keys() if full.startswith(f"{name}.")), "name")
        raise InputError(f"{name} is a section; set one of its keys, such as {example}")
    if name not in config_keys():
        raise InputError(explain_unknown(name))
    key = config_keys()[name]
    section = table.setdefault(key.section, {}) if key.section else table
    if isinstance(section, dict):  # anything else is refused by validation
        section[key.name] = value
        if value is None:
            del section[key.name]


def _complete_structure(table: TomlTable) -> None:
    """Where `nu` or `groups` is left out and the paper's value cannot work, take the nearest that does."""
    structure, basis, training = (table.get(name, {}) for name in ("structure", "basis", "training"))
    if not all(isinstance(section, dict) for section in (structure, basis, training)):
        return
    default = Structure()
    terms = basis.get("terms")
    count = len(terms) if isinstance(terms, list) and terms else default.term_count
    first = max(1, round(count * default.groups[0] / default.term_count))
    choices = [(default.nu, [first, count - first]), (default.nu, [count]), (0, [count])]
    if training.get("method") == "ff" or structure.get("amplifiers") == 1:
        choices = choices[-1:]
    # If nothing fits, the simplest choice leaves the user's own values as the only thing to blame.
    for nu, groups in choices:
        table["structure"] = {"nu": nu, "groups": groups, **structure}
        with contextlib.suppress(ValidationError):
            Structure.model_validate(table["structure"])
            return
