"""Which columns make up which signal."""

from collections import defaultdict

from dpdhw.captures.formats.codes import alternates, runs_smoothly
from dpdhw.captures.formats.contents import Column, Contents
from dpdhw.captures.formats.names import Meaning, Polar, Role, meaning_of
from dpdhw.captures.options import CaptureOptions
from dpdhw.captures.signals.interleaving import deinterleaved
from dpdhw.captures.signals.selection import listing, refuse_sweeps, selected, without_axes
from dpdhw.captures.signals.signal import Signal
from dpdhw.errors import InputError

_HALVES = (("I", "Q"), ("magnitude", "phase"))


def find_signals(contents: Contents, role: Role, options: CaptureOptions) -> list[Signal]:
    """Those that the options select for `role`, or else all."""
    refuse_sweeps(contents)
    selection = options.selection(role)
    columns = selected(contents, selection, role) if selection else without_axes(contents.columns)
    if options.interleaved:
        columns = [
            column if column.is_complex else deinterleaved(contents, column, options) for column in columns
        ]
    signals = [Signal(contents.origin, column.meaning, (column,)) for column in columns if column.is_complex]
    named, reals = _paired_by_name(contents, [column for column in columns if not column.is_complex])
    signals += named
    if signals and not selection:
        # Beside a signal that is plainly one, a stray real column is something else, such as a temperature.
        sides = [c for c in reals if c.meaning.role and sum(other.name == c.name for other in reals) > 1]
        lone = [c for c in reals if c not in sides and _is_the_other_side(c, signals)]
        signals += [_real(contents, column, is_sure=not column.meaning.part) for column in lone]
        reals = sides
    if options.is_real(role) or all(column.sampling.is_real for column in reals):
        if any(alternates(column.values) and not column.sampling.is_real for column in reals):
            raise InputError(
                f"{contents.origin}: its values run I, Q, I, Q; say --interleaved in place of --real"
            )
        signals += [_real(contents, column, is_sure=True) for column in reals]
    elif len(reals) == 1:
        signals.append(_lone(contents, reals[0], role))
    else:
        signals += _paired_by_order(contents, reals, role, bool(selection))
    if not signals:
        raise InputError(f"{contents.origin} holds no samples")
    if selection or contents.is_collection:
        return sorted(signals, key=lambda signal: columns.index(signal.parts[0]))
    return sorted(signals, key=lambda signal: signal.meaning.numbers)


def _paired_by_name(contents: Contents, reals: list[Column]) -> tuple[list[Signal], list[Column]]:
    halves: dict[Meaning, dict[str | None, list[Column]]] = defaultdict(lambda: defaultdict(list))
    for column in reals:
        halves[column.meaning.whole][column.meaning.half].append(column)
    signals: list[Signal] = []
    for first, second in _HALVES:
        # A magnitude and phase beside I and Q only repeat them.
        cartesian = {signal.meaning.role for signal in signals}
        signals += [
            Signal(contents.origin, meaning, pair, is_polar=first == "magnitude")
            for meaning, found in halves.items()
            if meaning.role not in cartesian and not (cartesian and meaning.role is None)
            for pair in zip(found[first], found[second], strict=False)
        ]
    used = {part for signal in signals for part in signal.parts}
    return signals, [column for column in reals if column not in used]


def _is_the_other_side(column: Column, signals: list[Signal]) -> bool:
    """As a real x is beside a complex y, and an input_power is not."""
    meaning = column.meaning
    if not meaning.role or meaning.half not in (None, "I"):
        return False
    if any(signal.meaning.role in (meaning.role, None) for signal in signals):
        return False
    return any(
        set(meaning.family) <= set(signal.meaning.family)
        and (len(column.values) == len(signal.parts[0].values) or runs_smoothly(column.values))
        for signal in signals
    )


def _real(contents: Contents, column: Column, is_sure: bool) -> Signal:
    doubt = (
        f"{contents.origin} holds no Q{f' for {column.name}' if column.name else ''}, so it is read as a "
        "real-valued signal; if Q is in another file, give both, named alike but for I and Q"
    )
    return Signal(contents.origin, column.meaning, (column,), doubt=None if is_sure else doubt)


def _lone(contents: Contents, column: Column, role: Role) -> Signal:
    if column.fault:
        raise InputError(column.fault)
    if column.meaning.half in ("Q", "phase") or (column.meaning.polar and not (column.values < 0).any()):
        raise InputError(
            f"{contents.origin}: {column.name} is half of a signal; give I and Q, or magnitude and phase"
        )
    if runs_smoothly(column.values):
        return _real(contents, column, is_sure=False)
    raise InputError(
        f"{contents.origin} holds one real value for each sample; say --interleaved if they run I, Q, I, Q, "
        f"or --real {role} if the signal has no Q. I and Q in two files are joined if their names say so, "
        "as out_i.txt and out_q.txt do"
    )


def _polar_half(column: Column) -> Polar | None:
    return "phase" if "phase" in column.name.lower() else column.meaning.polar


def _paired_by_order(contents: Contents, reals: list[Column], role: Role, is_selected: bool) -> list[Signal]:
    pairs = list(zip(reals[::2], reals[1::2], strict=False))
    if len(reals) % 2 or not (is_selected or contents.ordered or all(i.name == q.name for i, q in pairs)):
        raise InputError(
            f"{contents.origin}: cannot tell I from Q among the real values ({listing(contents)}); name them "
            f"with --{role}-select I,Q, or say --interleaved if each runs I, Q, I, Q, or --real {role} "
            "if each is a signal with no Q"
        )
    signals = []
    for first, second in pairs:
        kinds = (first.meaning.polar, second.meaning.polar)
        if "magnitude" in kinds:  # beside it, in_phase is the input's phase and not I
            kinds = (_polar_half(first), _polar_half(second))
        is_polar = set(kinds) == {"magnitude", "phase"}
        is_mixed = {first.meaning.role, second.meaning.role} == {"input", "output"}
        is_unmatched = not is_polar and ("phase" in kinds or (any(kinds) and not is_selected))
        if is_unmatched or (is_polar and is_mixed):
            raise InputError(
                f"{contents.origin}: cannot tell which magnitude and phase belong together among "
                f"{listing(contents)}; name them alike, as in Magnitude_out and Phase_out"
            )
        meaning = first.meaning if first.meaning.role == second.meaning.role else meaning_of("")
        parts = (second, first) if kinds[0] == "phase" else (first, second)
        signals.append(Signal(contents.origin, meaning, parts, is_polar))
    return signals
