"""`section.key=value`, as people type it on a command line."""

import contextlib
import re
import tomllib
from collections.abc import Iterable
from typing import Any

from dpdhw.errors import InputError
from dpdhw.spec.keys import Key, config_keys

_NOT_TOML = object()


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Overrides for `load_config`. The last setting of a key wins."""
    overrides = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not name:
            example = name if name in config_keys() else "training.mu"
            raise InputError(f"--set {setting}: write section.key=value, as in --set {example}=...")
        overrides[name] = parse_value(text, config_keys().get(name))
    return overrides


def parse_value(text: str, key: Key | None) -> Any:
    """A TOML value, or what is left of one after a shell took its quotes. None means the key's default.

    Text that fits nothing is returned as it is, so that validation names it.
    """
    value = _toml(text)
    kinds = key.kinds if key else set()
    if text.lower() in ("none", "default") and key and key.default is None:
        return None
    if kinds == {str}:
        return value if isinstance(value, str) else text
    if tuple in kinds and not isinstance(value, list) and (kinds == {tuple} or "," in text or "[" in text):
        return _list(text)
    if value is _NOT_TOML:
        value = _scalar(text)
    if kinds == {int} and isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _toml(text: str) -> Any:
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return _NOT_TOML
    return table["value"] if len(table) == 1 else _NOT_TOML


def _scalar(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return text


def _list(text: str) -> Any:
    """From 4,6 or (4, 6) or [a.csv, b.csv]."""
    inner = text.replace("(", "[").replace(")", "]") if text.startswith(("(", "[")) else text
    for candidate in (inner, f"[{inner}]"):
        if isinstance(value := _toml(candidate), list):
            return value
    items = inner.removeprefix("[").removesuffix("]")
    return text if re.search(r"[\[\]]", items) else [_scalar(item.strip()) for item in items.split(",")]
