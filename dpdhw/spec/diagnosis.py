"""Why a config was refused: the key, the cause and what the user may have meant."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from dpdhw.spec.advice import advice, closest, guess
from dpdhw.spec.keys import config_keys, sections, toml_value
from dpdhw.spec.settings import parse_value

_MOST_PROBLEMS = 8
_LONGEST_QUOTE = 60
# The paper's symbols, and the field's other words.
_OTHER_NAMES = {
    **dict.fromkeys(("s", "pas", "antennas"), "structure.amplifiers"),
    **dict.fromkeys(("streams", "layers"), "structure.inputs"),
    **dict.fromkeys(("order", "memory", "memory_depth"), "basis.terms"),
    **dict.fromkeys(("lambda", "forgetting_factor"), "training.lambda_limit"),
    **dict.fromkeys(("fs", "rate"), "signal.sample_rate"),
    **dict.fromkeys(("device", "part", "family"), "hardware.target"),
    "r": "structure.ratio",
    "n": "structure.groups",
    "cfr": "frontend.peak_level",
}
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u2013", '"""\'\'--')


def explain_invalid(error: ValidationError) -> str:
    """A line for each key at fault."""
    problems: dict[tuple[int | str, ...], str] = {}
    for details in error.errors():
        problems.setdefault(details["loc"][:2], _explain(details))
    lines = list(problems.values())
    if len(lines) > _MOST_PROBLEMS:
        lines[_MOST_PROBLEMS:] = [f"and {len(lines) - _MOST_PROBLEMS} more"]
    return "\n".join(lines)


def explain_unknown(name: str) -> str:
    section, _, last = name.rpartition(".")
    keys = config_keys()
    siblings = [key.name for key in keys.values() if key.section == section]
    if not section:
        siblings += sections()
    elsewhere = [full for full, key in keys.items() if key.name == last.lower()]
    sibling = closest(last, siblings)
    meant = (
        " or ".join(elsewhere)
        or _OTHER_NAMES.get(last.lower())
        or (sibling and f"{section}.{sibling}".lstrip("."))
        or closest(name, keys, cutoff=0.8)
    )
    if meant:
        return f"{name}: unknown key; did you mean {meant}?"
    if section and section not in sections():
        return f"{name}: unknown key; the sections are {', '.join(sections())}"
    return f"{name}: unknown key; {f'[{section}]' if section else 'the top level'} has {', '.join(siblings)}"


def explain_syntax(text: str, error: Exception) -> str:
    """The line that TOML's parser stopped at, and how it should read."""
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))
    if place is None:
        return "not valid TOML: a value is too long or too deeply nested"
    lines = text.rstrip().split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    cause = str(error)[: place.start()]
    found = f"line {number} is not valid TOML ({_lower_first(cause)}): {_short(lines[number - 1].strip())}"
    if "overwrite" in cause or "twice" in cause:
        return f"{found}; it stands twice, so remove one"
    if "Unclosed array" in cause:
        return f"{found}; a comma or a closing ] is missing here or above"
    repaired = _repair(lines[number - 1], re.findall(r"(?m)^\s*\[(\w+)\]", "\n".join(lines[:number])))
    return f"{found}; {repaired}"


def _repair(line: str, headers: list[str]) -> str:
    plain = unicodedata.normalize("NFKC", line).translate(_TYPOGRAPHY).partition("#")[0].strip()
    if plain.startswith("[") and (section := closest(plain.strip("[] "), sections())):
        return f"try [{section}]"
    entry = re.fullmatch(r"([\w.]+)\s*[=:]\s*(.*?)[;,]?", plain)
    key = config_keys().get(".".join([*headers[-1:], entry[1]])) if entry else None
    if entry is None or key is None:
        return 'a line holds [section], key = value or a # comment, with text in "straight quotes"'
    value = parse_value(entry[2].strip("\"'"), key)
    if value is None:
        return f"{key} takes {key.allowed}; for its default, leave the line out"
    if key.accepts(value):
        return f"{key} takes {key.allowed}; try {entry[1]} = {toml_value(value)}"
    return f"{key} takes {key.allowed}; {advice(key, value, f'{entry[1]} = ')}"


def _lower_first(text: str) -> str:
    return text[:1].lower() + text[1:]


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def _explain(details: Mapping[str, Any]) -> str:
    location, value = details["loc"], details["input"]
    name = ".".join(map(str, location[: 2 if location and location[0] in sections() else 1]))
    if details["type"] == "extra_forbidden":
        if isinstance(value, dict) and value and not closest(name, sections()):
            return explain_unknown(f"{name}.{next(iter(value))}")
        return explain_unknown(name)
    if details["type"] == "value_error":
        message = str(details["ctx"]["error"])
        return message if message.partition(":")[0] in config_keys() or not name else f"{name}: {message}"
    key, shown = config_keys().get(name), _short(toml_value(value))
    if key is None:
        first = next((key.name for key in config_keys().values() if key.section == name), "key")
        return f"{name}: {shown} is not a section; write [{name}], and keys such as {first} below it"
    if name == "format" and type(value) is int and value > max(key.choices):
        return (
            f"format: {value} is from a later dpdhw, and this one reads format {key.allowed}; upgrade dpdhw"
        )
    if any(isinstance(step, int) for step in location):
        cause = details["msg"].replace("tuple", "list").replace("Tuple", "list").replace("Input", "it")
        found = f"{name}: the entry {shown} does not fit ({_lower_first(cause)})"
        if key.entry_choices and (entries := guess(key, [value]).value):
            return f"{found}; did you mean {', '.join(map(toml_value, entries))}?"
        return found + f"; the list has the form {_short(toml_value(key.example))}" * bool(key.example)
    noun = "a list of the right length" if details["type"] in ("too_short", "too_long") else key.allowed
    return f"{name}: {shown} is not {noun}; {advice(key, value)}"
