"""Which rows hold a sample, where a design's valid strobes were recorded beside its data."""

import re
from dataclasses import replace
from difflib import SequenceMatcher

import numpy as np

from dpdhw.captures.formats.contents import Column
from dpdhw.captures.formats.names import BUS_RANGE, words_of

_VALID = re.compile(r"\w*valid|vld|dv|dval|strobe|stb")
_READY = re.compile(r"t?ready|rdy")
_ENABLE = re.compile(r"en|ena|enable|ce|clken|we|wren|clk|clock")
_KEPT_CHANGES = 0.95


def strobed(origin: str, columns: list[Column]) -> list[Column]:
    """The columns of data with their valid rows only. A strobe keeps its place, with no rows."""
    masks = valid_rows(columns)
    return [keep_rows(origin, c, masks[c]) if c in masks else Column(c.name, np.empty(0)) for c in columns]


def keep_rows(origin: str, column: Column, rows: np.ndarray | None) -> Column:
    if rows is None:
        return column
    fault = None if rows.any() else f"{origin}: no row of {column.name} is valid, as its strobe is never high"
    return replace(column, values=column.values[rows], fault=column.fault or fault)


def valid_rows(columns: list[Column]) -> dict[Column, np.ndarray | None]:
    """For each column that is no strobe, a mask of its valid rows, or None for all."""
    valids, readies, enables = (
        [column for column in columns if _is_strobe(column, words)] for words in (_VALID, _READY, _ENABLE)
    )
    data = [column for column in columns if column not in (*valids, *readies, *enables)]
    signals = [column for column in data if column.meaning.part or column.meaning.role]
    # An enable, or another bus's strobe, may mean anything. It counts if the data only repeat in between.
    spare = next(
        (high for high in map(_high, valids + enables) if signals and all(_holds(c, high) for c in signals)),
        None,
    )
    masks = {valid: _high(valid) & _ready(valid, readies) for valid in valids}
    owners = {column: _own_strobe(column, valids) for column in data}
    return {
        column: masks[own] if own else spare if column in signals else None for column, own in owners.items()
    }


def _leaf_words(column: Column) -> list[str]:
    return words_of(re.split("[/|]", BUS_RANGE.sub("", column.name))[-1])


def _is_strobe(column: Column, words: re.Pattern[str]) -> bool:
    values = column.values
    if values.ndim > 1 or not any(
        words.fullmatch(word) and word != "invalid" for word in _leaf_words(column)
    ):
        return False
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _high(strobe: Column) -> np.ndarray:
    """An unknown level counts as active, so that its row is seen to be lost."""
    return strobe.values != (1 if _leaf_words(strobe)[-1] == "n" else 0)


def _ready(valid: Column, readies: list[Column]) -> np.ndarray | bool:
    """The other half of a handshake has the same name, but for the one word."""

    def bus(strobe: Column) -> str:
        return re.sub("valid|vld|ready|rdy", "", BUS_RANGE.sub("", strobe.name).lower())

    return next(
        (_high(r) for r in readies if bus(r) == bus(valid) and len(r.values) == len(valid.values)), True
    )


def _own_strobe(column: Column, valids: list[Column]) -> Column | None:
    """Of the strobes that do not belong to the other side, the one with the nearest name."""
    role, words = column.meaning.role, set(column.meaning.rest)
    return max(
        (
            v
            for v in valids
            if len(v.values) == len(column.values) and (not role or v.meaning.role in (role, None))
        ),
        key=lambda valid: (
            valid.meaning.role == role,
            len(words.intersection(valid.meaning.rest)),
            SequenceMatcher(None, valid.name, column.name).find_longest_match().size,
        ),
        default=None,
    )


def _holds(column: Column, rows: np.ndarray) -> bool:
    """Whether leaving out the other rows loses no value, and makes a difference."""

    def changes(values: np.ndarray) -> int:
        return int(np.count_nonzero(abs(np.diff(values, axis=0)) > 0))

    if len(rows) != len(column.values) or rows.all():
        return False
    return changes(column.values[rows]) >= _KEPT_CHANGES * changes(column.values)
