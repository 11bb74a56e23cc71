"""Why a config was refused: the key, the cause and a valid value nearby."""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from dpdhw.spec.keys import Key, config_keys, sections, toml_value
from dpdhw.spec.settings import parse_value

_MOST_PROBLEMS = 8
_LONGEST_QUOTE = 60
_PAPER_SYMBOLS = {"s": "structure.amplifiers", "r": "structure.ratio", "n": "structure.groups"}
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u2013", '"""\'\'--')


def closest(word: str, options: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The option that `word` most likely misspells."""
    folded = {option.lower(): option for option in options}
    matches = difflib.get_close_matches(word.strip().lower()[:_LONGEST_QUOTE], folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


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
    guess = (
        next(iter(elsewhere), None)
        or _PAPER_SYMBOLS.get(last.lower())
        or (sibling and f"{section}.{sibling}".lstrip("."))
        or closest(name, keys, cutoff=0.8)
    )
    if guess:
        return f"{name}: unknown key; did you mean {guess}?"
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
    if value is None or not _accepts(key, value):
        value = _nearby(key, value)
    return f"{key} takes {key.allowed}" + ("" if value is None else f"; try {entry[1]} = {toml_value(value)}")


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
        example = "" if key.example is None else f"; a valid value is {_short(toml_value(key.example))}"
        return f"{name}: the entry {shown} does not fit ({_lower_first(cause)}){example}"
    nearby = _nearby(key, value)
    noun = "a list of the right length" if details["type"] in ("too_short", "too_long") else key.allowed
    return f"{name}: {shown} is not {noun}; " + (
        "leave it out" if nearby is None else f"try {toml_value(nearby)}"
    )


def _accepts(key: Key, value: Any) -> bool:
    try:
        TypeAdapter(key.field.rebuild_annotation()).validate_python(value, strict=True)
    except ValidationError:
        return False
    return not isinstance(value, float) or math.isfinite(value)


def _nearby(key: Key, value: Any) -> Any:
    """The valid value closest to `value`, or else the key's example."""
    if isinstance(value, str):
        if choice := closest(value, (choice for choice in key.choices if isinstance(choice, str))):
            return choice
        value = parse_value(value if tuple in key.kinds else value.replace(",", "."), key)
    candidates = [value, [value], *(value if isinstance(value, list) and len(value) == 1 else [])]
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        numbers = [choice for choice in key.choices if isinstance(choice, int)]
        clamped = min(max(value, key.bounds.get("ge", value)), key.bounds.get("le", value))
        candidates += [*sorted(numbers, key=lambda n: abs(n - value)), clamped, round(clamped)]
    return next((c for c in candidates if c is not None and _accepts(key, c)), key.example)
