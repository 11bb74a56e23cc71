"""From a probe's text, in any radix, to numbers."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dpdhw.captures.formats.codes import is_smoother
from dpdhw.captures.formats.contents import Column
from dpdhw.captures.formats.names import BUS_RANGE

WORD_BITS = 16
_EXACT_BITS = 52  # that a float holds; a wider bus becomes a row of words
_SIGN_AND_MAGNITUDE = ("SMAG", "SIGNED MAGNITUDE", "SIGNED_MAGNITUDE")
RADIX_BASES = {
    **dict.fromkeys(("BIN", "BINARY"), 2),
    **dict.fromkeys(("OCT", "OCTAL"), 8),
    **dict.fromkeys(("SIGNED", "UNSIGNED", "DECIMAL", "REAL", *_SIGN_AND_MAGNITUDE), 10),
    **dict.fromkeys(("HEX", "HEXADECIMAL"), 16),
}
_UNKNOWN = re.compile(r"(?i)(?!0x[\da-f])[\da-f]*[xzu][\da-fxzu]*h?")
_SUFFIXES = {2: "bB", 8: "oOqQ", 10: "", 16: "hH"}
_NEARLY_ALL = 0.95  # of the cells
_SOME = 0.05
_FEWEST_FOR_OCTAL = 24  # cells without an 8 or a 9


@dataclass
class Probe:
    name: str
    radix: str | None = None  # as Vivado states it; SignalTap states none
    blocks: list[str] = field(default_factory=list)  # of cells, a line each


def width_of(name: str) -> int | None:
    ranges = BUS_RANGE.findall(name)
    return abs(int(ranges[-1][0]) - int(ranges[-1][1])) + 1 if ranges else None


def decoded(origin: str, probe: Probe, lines: np.ndarray) -> Column:
    """NaN stands for an X. `lines` has the line number of each row."""
    width = width_of(probe.name) or 0
    base = RADIX_BASES.get(probe.radix) if probe.radix else _likely_base(probe)
    if base is None:
        advice = f"{origin}: {probe.name} has the radix {probe.radix}; export it as signed decimal or hex"
        return Column(probe.name, np.zeros(len(lines)), advice)
    parse: Callable[[str], float] = float if base == 10 and width <= _EXACT_BITS else partial(int, base=base)
    blocks: list[np.ndarray] = []
    fault: str | None = None
    row = 0
    for text in probe.blocks:
        cells = text.replace("\N{MINUS SIGN}", "-").split("\n")
        try:
            numbers = list(map(parse, cells))
        except ValueError:
            numbers = [_number(cell, parse, base) for cell in cells]
        blocks.append(_words(numbers, width) if width > _EXACT_BITS else _floats(numbers))
        for at in np.flatnonzero(~np.isfinite(blocks[-1]).reshape(len(cells), -1).all(axis=1)):
            if not (fault or _UNKNOWN.fullmatch(cells[at].strip())):
                place = f"{origin}, line {lines[row + at]}, {probe.name}"
                fault = f"{place}: {cells[at].strip()[:40]!r} is no number in radix {base}"
        row += len(cells)
    values = np.concatenate(blocks)
    if np.isnan(values).all():
        fault = fault or f"{origin}: {probe.name} is X in every row"
    if probe.radix in _SIGN_AND_MAGNITUDE and 0 < width <= _EXACT_BITS:
        values = _behind_sign_and_magnitude(values, width)
    return Column(probe.name, values, fault)


def _likely_base(probe: Probe) -> int:
    """A signal runs through all the digits of its radix."""
    cells = {cell for text in probe.blocks for cell in text.lower().replace(" ", "").split("\n")[::7]}
    cells = {cell for cell in cells if not _UNKNOWN.fullmatch(cell)}

    def share(pattern: str) -> float:
        return sum(re.fullmatch(pattern, cell) is not None for cell in cells) / max(len(cells), 1)

    if share("(0b)?[01]+b?") > _NEARLY_ALL:
        return 2
    if share("[-+].*|.*[.].*") > _SOME:
        return 10
    if share(".*[a-fhx].*") > _SOME:
        return 16
    # Eights and nines turn up in more than a third of decimal numbers with two digits or more.
    return 8 if share("(0o)?[0-7]+[oq]?") == 1 and share("..+") * len(cells) >= _FEWEST_FOR_OCTAL else 10


def _number(cell: str, parse: Callable[[str], float], base: int) -> float:
    try:
        return parse(cell.strip().rstrip(_SUFFIXES[base]))
    except ValueError:
        return math.nan


def _floats(numbers: list[float]) -> np.ndarray:
    try:
        return np.array(numbers, np.float64)
    except OverflowError:
        return np.full(len(numbers), np.inf)


def _words(numbers: list[float], width: int) -> np.ndarray:
    """The lowest first."""
    count = -(-width // WORD_BITS)
    known = np.array([isinstance(number, int) for number in numbers])
    mask = (1 << count * WORD_BITS) - 1
    packed = b"".join((n & mask if isinstance(n, int) else 0).to_bytes(2 * count, "little") for n in numbers)
    return np.where(known[:, np.newaxis], np.frombuffer(packed, "<u2").reshape(-1, count), np.float32("nan"))


def _behind_sign_and_magnitude(shown: np.ndarray, width: int) -> np.ndarray:
    """The radix is only a way to show the bits, which are most often two's complement."""
    signed = np.where(np.signbit(shown), -shown - 2.0 ** (width - 1), shown)
    known = ~np.isnan(shown)
    return signed if is_smoother(signed[known], shown[known]) else shown
