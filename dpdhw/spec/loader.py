"""From a preset, a file or a table to a validated config."""

import copy
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dpdhw.errors import InputError
from dpdhw.spec.config import Config
from dpdhw.spec.presets import PRESETS

ConfigSource = Config | str | os.PathLike[str] | Mapping[str, Any]


def load_config(source: ConfigSource = "paper", overrides: Mapping[str, Any] | None = None) -> Config:
    """Load a preset's name, a TOML file, a table or a config, then apply {"section.key": value} overrides."""
    if isinstance(source, Config):
        if not overrides:
            return source
        table = source.model_dump(exclude_unset=True)
    elif isinstance(source, Mapping):
        table = copy.deepcopy(dict(source))
    elif source in PRESETS:
        table = copy.deepcopy(PRESETS[str(source)])
    else:
        table = tomllib.loads(Path(source).read_text())
    for key, value in (overrides or {}).items():
        section, _, name = key.rpartition(".")
        (table.setdefault(section, {}) if section else table)[name] = value
    try:
        return Config.model_validate(table)
    except ValidationError as error:
        raise InputError(str(error)) from None
