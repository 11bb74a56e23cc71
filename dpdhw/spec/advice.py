"""What a user meant by a value that its key refuses.

The nearest valid value is seldom that: it drops PAs, or turns a guard off. So a value is offered only where
the refused one reads as another spelling of it, or as the same quantity in another unit.
"""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from dpdhw.spec.keys import Key, toml_value
from dpdhw.spec.settings import parse_value

_LONGEST_WORD = 60
_TRUTHS = dict.fromkeys(("true", "yes", "y", "on", "1", "enable", "enabled"), True) | dict.fromkeys(
    ("false", "no", "n", "off", "0", "disable", "disabled"), False
)
_NUMBER_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SAMPLE_STEPS = 1 << 15
_SHARES_OF_THE_RATE = ("simulation.bandwidth", "simulation.channel_bandwidth")
_TIMES = ("feedback.delay", "feedback.max_delay", "feedback.max_skew", "feedback.settle", "feedback.slack")
_FORGETTING_FACTORS = ("training.lambda0", "training.lambda_limit")
# Each choice, and what else the field calls it.
_SYNONYMS = {
    "xc7": r"xc7.*|7.?series|(artix|kintex|virtex|spartan|zynq).?7\d*",
    "xcup": r"xc[zkva]u.*|.*ultrascale.*|zynq.?mp|rfsoc|mpsoc",
    "ecp5": r"lfe5.*",
    "floor": r"trunc.*",
    "half_even": r"convergent|even",
    "tables": r"luts?|look.?up.*",
    "switched": r"one|single|shared|mux.*",
    "own": r"true|async.*|separate|independent",
    "direct": r"dla",
    "indirect": r"ila",
    "none": r"false|off",
    "I": r"1",
    "II": r"2",
    "III": r"3",
}


class Guess(NamedTuple):
    """`value` is None where the reason is all that can be said."""

    value: Any
    reason: str = ""


def closest(word: str, options: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The option that `word` most likely misspells."""
    folded = {option.lower(): option for option in options}
    matches = difflib.get_close_matches(word.strip().lower()[:_LONGEST_WORD], folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def _choice(value: Any, choices: Sequence[str]) -> str | None:
    word = unicodedata.normalize("NFKC", str(value)).strip().lower()[:_LONGEST_WORD]
    for choice in choices:
        same_characters = sorted(re.findall(r"[^\W_]", word)) == sorted(choice.lower().replace("_", ""))
        if same_characters or (choice in _SYNONYMS and re.fullmatch(_SYNONYMS[choice], word)):
            return choice
    # "128QAM" is no misspelling of "16QAM", nor "IV" of "I".
    alike = [choice for choice in choices if re.findall(r"\d", choice) == re.findall(r"\d", word)]
    return closest(word, alike, cutoff=0.75) if len(word) > 3 else None


def _quantity(key: Key, value: Any) -> tuple[float, str] | None:
    """The number in a value such as "100 MHz", "0,9" or "12,000", and its unit in lower case."""
    if not isinstance(value, str):
        is_number = type(value) in (int, float) and abs(value) < 1e30
        return (value, "") if is_number else None
    text = value.strip().lower()
    if text in _NUMBER_WORDS:
        return _NUMBER_WORDS.index(text), ""
    if re.fullmatch(r"[1-9]\d{0,2}([,' ]\d{3})+", text):
        if float in key.kinds and len(re.findall(r"\D", text)) == 1 and "," in text:
            return None  # 1,500 may be one and a half
        text = re.sub(r"\D", "", text)
    match = re.fullmatch(r"([-+]?(?:\d{1,20}[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,2})?) *([^\d\s.,]*)", text)
    return (float(match[1].replace(",", ".")), match[2]) if match else None


def _in_hertz(key: Key, number: float, unit: str) -> Iterator[Guess]:
    if prefix := re.fullmatch(r"([kmg]?)(?:hz|s/s|sps)?", unit) if unit else None:
        yield Guess(round(number * _PREFIXES[prefix[1]], 3), "write hertz as a bare number")
    elif not unit and number > 0 and isinstance(key.example, int | float):
        scale = min(_PREFIXES.values(), key=lambda each: abs(math.log(number * each / key.example)))
        if scale > 1:
            yield Guess(round(number * scale, 3), "it is in hertz")


def _in_full_scale(number: float, unit: str) -> Iterator[Guess]:
    reason = "it is a magnitude in units of full scale"
    if unit in ("db", "dbfs") or (not unit and number < 0):
        yield Guess(float(f"{10 ** (min(number, 100) / 20):.3g}"), f"{reason}, not in dB")
    elif unit == "%" or (not unit and 10 <= number <= 100):
        yield Guess(number / 100, f"{reason}, not in percent")
    elif not unit and number > 100:
        yield Guess(round(number / _SAMPLE_STEPS, 4), f"{reason}, not in steps of a 16-bit sample")
    else:
        yield Guess(None, reason)


def _from_number(key: Key, number: float, unit: str) -> Iterator[Guess]:
    name = str(key)
    if key.is_in_hertz:
        yield from _in_hertz(key, number, unit)
    elif name in _SHARES_OF_THE_RATE and (number > 1 or unit.endswith("hz")) and unit != "%":
        in_hertz = "or give signal.sample_rate and signal.bandwidth in hertz"
        yield Guess(None, f"it is a share of the sample rate: divide by your sample rate, {in_hertz}")
    elif key.name.endswith("_level") or name in ("guards.output_limit", "simulation.rms"):
        yield from _in_full_scale(number, unit)
    elif name in _TIMES and (re.fullmatch(r"[num\u00b5\u03bc]?s", unit) or 0 < number < 0.01):
        yield Guess(None, "it counts samples or beats, not seconds: multiply by their rate")
    elif name == "feedback.delay" and not unit:
        yield Guess(round(number) if number >= 0 else None, "calibration finds the delay and its fraction")
    elif name in _FORGETTING_FACTORS and 0 < number <= 0.1 and not unit:
        yield Guess(round(1 - number, 12), "it is the factor itself, not 1 minus it")
    elif name in ("guards.error_limit_db", "feedback.gain_limit_db") and unit in ("", "db", "dbfs"):
        yield Guess(-number, "mind the sign")
    elif unit == "%" or (name in _FORGETTING_FACTORS and not unit and number > 2):
        yield Guess(round(number / 100, 12), "it is a fraction, not in percent")
    elif not unit and int in key.kinds:
        enough = [choice for choice in key.choices if isinstance(choice, int) and choice >= number > 0]
        if enough or key.name.startswith("max_"):
            yield Guess(min(enough, default=math.ceil(number)))
        elif abs(number - round(number)) < 0.11:
            yield Guess(round(number))


def _guesses(key: Key, value: Any) -> Iterator[Guess]:
    if (
        isinstance(value, str)
        and str not in key.kinds
        and not isinstance(parse_value(value, key), str | list)
    ):
        yield Guess(parse_value(value, key), "the quotes make it text")
    if bool in key.kinds and isinstance(value, str | int):
        yield Guess(_TRUTHS.get(str(value).strip().lower()))
    if words := [choice for choice in key.choices if isinstance(choice, str)]:
        yield Guess(_choice(value, words))
    elif key.kinds == {str} and type(value) in (int, float):
        yield Guess(str(value), "text needs quotes")
    if tuple in key.kinds:
        entries = parse_value(value, key) if isinstance(value, str) else value
        entries = entries if isinstance(entries, list | tuple) else [entries]
        if key.entry_choices:
            everything = [str(entry).lower() for entry in entries] in (["all"], ["true"])
            yield Guess(list(key.entry_choices) if everything else None)
            entries = [_choice(entry, key.entry_choices) for entry in entries]
        yield from (Guess(each) for each in (list(entries), [list(entries)]) if entries)
    elif isinstance(value, list) and len(value) == 1:
        yield Guess(value[0])
    if key.kinds & {int, float} and (quantity := _quantity(key, value)):
        number, unit = quantity
        if not unit or (unit.startswith("db") and key.name.endswith("_db")) or unit.rstrip("s") in key.name:
            yield Guess(int(number) if int in key.kinds and number == int(number) else number)
        yield from _from_number(key, number, unit)


def guess(key: Key, value: Any) -> Guess:
    """What `value` most likely stands for. Where no reading of it is valid, only a reason, if any."""
    guesses = list(_guesses(key, value))
    for found, reason in guesses:
        whole = int(found) if int in key.kinds and isinstance(found, float) and found.is_integer() else found
        if found is not None and key.accepts(whole):
            return Guess(whole, reason)
    return next((each for each in guesses if each.value is None and each.reason), Guess(None))


def advice(key: Key, value: Any, assignment: str = "") -> str:
    """The end of a message that refuses `value`. `assignment`, such as "mu = ", precedes an offered value."""
    found, reason = guess(key, value)
    if found is not None:
        return f"{reason}; " * bool(reason) + f"try {assignment}{toml_value(found)}"
    if reason:
        return reason
    if key.default is not None:
        return f"its default is {toml_value(key.default)}"
    return "it may be left out" if key.example is None else f"an example is {toml_value(key.example)}"
