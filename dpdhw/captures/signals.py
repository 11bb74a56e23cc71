"""From a table's columns to complex signals."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dpdhw.captures.names import Meaning, Role, meaning_of
from dpdhw.captures.table import Column, Table
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes

_LARGEST = 1e30


@dataclass(frozen=True)
class Signal:
    """One complex column, or the I and Q columns of one signal."""

    origin: str
    meaning: Meaning
    parts: tuple[Column, ...]

    @property
    def name(self) -> str:
        return "/".join(dict.fromkeys(part.name for part in self.parts if part.name))

    def samples(self) -> Complexes:
        """Checked: finite, and neither all zero nor constant."""
        place = f"{self.origin} ({self.name})" if self.meaning.role or self.meaning.rest else self.origin
        for part in self.parts:
            if part.fault:
                raise InputError(part.fault)
        first, *second = (part.values for part in self.parts)
        if second and len(first) != len(second[0]):
            raise InputError(
                f"{place} is truncated: I has {len(first):,} values and Q has {len(second[0]):,}"
            )
        with np.errstate(invalid="ignore"):
            samples = np.array(first, dtype=np.complex128, copy=True if second else None)
            if second:
                samples.imag = second[0]
            bad = np.flatnonzero(~(abs(samples) < _LARGEST))
        if len(bad):
            value = samples[bad[0]]
            what = "NaN" if np.isnan(value) else "infinite" if np.isinf(value) else "absurdly large"
            raise InputError(
                f"{place}: sample {bad[0] + 1:,} (index {bad[0]}) is {what}"
                + (f", and {len(bad) - 1:,} more are bad; is --file-format right?" if len(bad) > 1 else "")
            )
        if not (abs(samples) > 1 / _LARGEST).any():
            raise InputError(f"{place}: all {len(samples):,} samples are zero; was the signal on?")
        if (samples == samples[0]).all():
            raise InputError(f"{place}: all {len(samples):,} samples are {samples[0]:g}, which is no signal")
        return samples


def find_signals(table: Table, role: Role, selection: str | None, interleaved: bool) -> list[Signal]:
    """Those that `selection` names, or else all. `role` says which option a message should name."""
    columns = _selected(table, selection, role) if selection else _without_axes(table.columns)
    if interleaved:
        columns = [column if column.is_complex else _deinterleaved(table, column) for column in columns]
    signals = [Signal(table.origin, meaning_of(c.name), (c,)) for c in columns if c.is_complex]
    reals = [column for column in columns if not column.is_complex]
    named, unnamed = _paired_by_name(table, reals)
    signals += named
    # Beside a signal that is plainly one, a stray real column is something else, such as a temperature.
    if signals and not selection:
        unnamed = [
            c for c in unnamed if meaning_of(c.name).role and sum(o.name == c.name for o in unnamed) > 1
        ]
    signals += _paired_by_order(table, unnamed, role, bool(selection))
    if not signals:
        raise InputError(f"{table.origin} holds no samples")
    return signals if selection else sorted(signals, key=lambda signal: signal.meaning.numbers)


def listing(table: Table) -> str:
    """The columns, as --input-select takes them."""
    names = [column.name or str(number) for number, column in enumerate(table.columns, 1)]
    names = list(dict.fromkeys(names))
    return ", ".join(name[:30] for name in names[:12]) + (", ..." if len(names) > 12 else "")


def _selected(table: Table, selection: str, role: Role) -> list[Column]:
    columns = []
    for entry in (entry.strip() for entry in selection.split(",")):
        found = [column for column in table.columns if column.name == entry] or [
            column for column in table.columns if f"{column.name}.".lower().startswith(f"{entry}.".lower())
        ]
        if entry.isdecimal() and not found and 1 <= int(entry[:9]) <= len(table.columns):
            found = [table.columns[int(entry) - 1]]
        if not (entry and found):
            raise InputError(f"--{role}-select: {table.origin} has no {entry!r}; it has {listing(table)}")
        columns += found
    return columns


def _counts_up(values: np.ndarray) -> bool:
    """Time that was printed with few digits repeats its values, but never falls."""
    head = values[:100_000]
    return len(head) > 2 and head[-1] > head[0] and bool(np.all(head[1:] >= head[:-1]))


def _without_axes(columns: list[Column]) -> list[Column]:
    def is_axis(column: Column) -> bool:
        meaning = meaning_of(column.name)
        if column.is_complex or meaning.part:
            return False
        return _counts_up(column.values) or (
            meaning.is_axis and sum(c.name == column.name for c in columns) == 1
        )

    return [column for column in columns if not is_axis(column)]


def _deinterleaved(table: Table, column: Column) -> Column:
    if len(column.values) % 2:
        raise InputError(f"{table.origin} is truncated: value {len(column.values):,} is an I without its Q")
    return Column(column.name, column.values.astype(np.float64).view(np.complex128), column.fault)


def _paired_by_name(table: Table, reals: list[Column]) -> tuple[list[Signal], list[Column]]:
    parts: dict[Meaning, dict[str, list[Column]]] = defaultdict(lambda: {"I": [], "Q": []})
    for column in reals:
        meaning = meaning_of(column.name)
        if meaning.part:
            parts[Meaning(None, meaning.role, meaning.rest)][meaning.part].append(column)
    signals = [
        Signal(table.origin, meaning, pair)
        for meaning, found in parts.items()
        for pair in zip(found["I"], found["Q"], strict=False)
    ]
    used = {id(part) for signal in signals for part in signal.parts}
    return signals, [column for column in reals if id(column) not in used]


def _paired_by_order(table: Table, reals: list[Column], role: Role, selected: bool) -> list[Signal]:
    if not selected and any(meaning_of(column.name).is_polar for column in reals):
        raise InputError(
            f"{table.origin}: {listing(table)} look like magnitude and phase; save I and Q, "
            f"or name them with --{role}-select"
        )
    pairs = list(zip(reals[::2], reals[1::2], strict=False))
    if len(reals) % 2 or not (selected or table.ordered or all(i.name == q.name for i, q in pairs)):
        raise InputError(
            f"{table.origin}: cannot tell I from Q among the real values ({listing(table)}); name them with "
            f"--{role}-select I,Q, or say --interleaved if a column runs I, Q, I, Q, ..."
        )
    signals = []
    for pair in pairs:
        first, second = (meaning_of(column.name) for column in pair)
        signals.append(Signal(table.origin, first if first.role == second.role else meaning_of(""), pair))
    return signals
