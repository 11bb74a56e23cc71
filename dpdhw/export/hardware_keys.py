"""The keys of a config that shape its hardware, from which the delivered files can be made again."""

import re
from typing import Any

from dpdhw.spec.config import Config
from dpdhw.spec.keys import toml_value
from dpdhw.spec.writer import config_toml

_CHANNEL_KEYS = {"bandwidth", "channel_bandwidth", "carriers"}


def carrier_keys(config: Config) -> dict[str, dict[str, Any]]:
    """By section, what a front end or an equaliser is made for, out of [signal] and [simulation]."""
    if not (config.frontend.present or config.feedback.equaliser_taps):
        return {}
    if config.signal.is_nr:
        return {"signal": config.signal.hardware_keys()}
    channel = config.simulation.model_dump(mode="json", include=_CHANNEL_KEYS, exclude_none=True)
    rate = config.signal.sample_rate
    return ({"signal": {"sample_rate": rate}} if rate else {}) | {"simulation": channel}


def hardware_lines(config: Config) -> list[str]:
    """As TOML, without comments."""
    sections = re.split(r"(?m)^(?=\[)", config_toml(config))
    text = "".join(section for section in sections if not section.startswith(("[signal]", "[simulation]")))
    lines = [line for line in (key.partition("#")[0].rstrip() for key in text.splitlines()) if line]
    for section, keys in carrier_keys(config).items():
        lines += [f"[{section}]", *(f"{key} = {toml_value(value)}" for key, value in keys.items())]
    return lines
