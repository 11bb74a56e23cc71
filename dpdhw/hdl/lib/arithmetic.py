"""Rounding, saturation and pipelining, as every block uses them. `dpdhw.fixed` is the software twin."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value

from dpdhw.fixed import Rounding
from dpdhw.hdl.lib.hierarchy import replica

SATURATE_CYCLES = 2


def shift_round(value: Value, shift: int, rounding: Rounding = "half_even") -> Value:
    """Divide by 2**shift and round; a negative shift multiplies. The result cannot wrap."""
    if shift <= 0:
        return value.shift_left(-shift)
    kept = value.shift_right(shift)
    if rounding == "floor":
        return kept
    half = value.shift_right(shift - 1)[:1]
    if rounding == "half_up":
        return kept + half
    return kept + (half & Cat(value[: shift - 1], kept[:1]).any())


def overflows(value: Value, bits: int) -> Value:
    """Whether the value lies outside a two's-complement word of `bits` bits."""
    top = value[bits - 1 :]
    return top.any() & ~top.all() if value.shape().signed else top.any()


def _clamp(beyond: Value, negative: Value, low: Value) -> Value:
    return Mux(beyond, Cat((~negative).replicate(len(low) - 1), negative), low).as_signed()


def saturate(value: Value, bits: int) -> Value:
    """Clamp to a two's-complement word of `bits` bits."""
    if not value.shape().signed:
        value = Cat(value, 0).as_signed()
    return value if len(value) <= bits else _clamp(overflows(value, bits), value[-1], value[:bits])


def saturate_in_stages(
    m: Module, value: Value, bits: int, name: str, lift: tuple[Value, int] | None = None
) -> tuple[Value, Value]:
    """`saturate` for a wide signed value, and whether it was clamped, both SATURATE_CYCLES later.

    With `lift`, a flag and a shift, the value first moves up if the flag is set. That takes no more LUTs.
    """
    beyond, held = overflows(value, bits), delay(m, value, name=f"{name}_held")
    extended = Cat(held, held[-1].replicate(bits))
    low = extended[:bits]
    if lift:
        flag, shift = lift
        beyond = Mux(flag, overflows(value, bits - shift), beyond)
        low = Mux(delay(m, flag, name=f"{name}_lifted"), extended.shift_left(shift)[:bits], low)
    beyond = delay(m, beyond, name=f"{name}_beyond")
    return delay(m, _clamp(beyond, held[-1], low), name=name), delay(m, beyond, name=f"{name}_clamped")


def delay(m: Module, value: Any, cycles: int = 1, *, reset: bool = False, name: str = "delayed") -> Any:
    """The value `cycles` clocks later, in its own shape or layout. Ask for `reset` on control bits only."""
    for _ in range(cycles):
        later = Signal(value.shape(), reset_less=not reset, name=name)
        m.d.sync += later.eq(value)
        value = later
    return value


def delay_to_adder(m: Module, value: Any, cycles: int, name: str) -> Any:
    """`delay`, with its last register kept as a flip-flop. `name` must be unique.

    Synthesis folds three registers or more into a Xilinx shift-register LUT, whose output comes 1.2 ns later
    than a flip-flop's: too late for a carry chain.
    """
    return replica(m, delay(m, value, cycles - 1, name=name), name) if cycles else value


class DelayLine:
    """One value at several ages, from shared registers: `line[n]` is the value n clocks ago.

    A value that joins a pipeline late gives the `age` that it has there.
    """

    def __init__(
        self, m: Module, value: Any, *, reset: bool = False, name: str = "delayed", age: int = 0
    ) -> None:
        self._module, self._reset, self._name = m, reset, name
        self._taps = [None] * age + [value]

    def __getitem__(self, cycles: int) -> Any:
        if cycles < 0:
            raise IndexError(f"{self._name} is needed {-cycles} cycles before it exists")
        while len(self._taps) <= cycles:
            name = f"{self._name}_d{len(self._taps)}"
            self._taps.append(delay(self._module, self._taps[-1], reset=self._reset, name=name))
        return self._taps[cycles]


def tree_levels(count: int) -> int:
    """The cycles that `sum_tree` takes for `count` values."""
    return (count - 1).bit_length()


def sum_tree(m: Module, values: Sequence[Value], name: str = "sum") -> Value:
    """The exact sum, by registered two-input adders."""
    while len(values) > 1:
        pairs = [values[n : n + 2] for n in range(0, len(values), 2)]
        values = [delay(m, sum(pair[1:], pair[0]), name=name) for pair in pairs]
    return values[0]


def round_and_saturate(
    m: Module, value: Value, shift: int, bits: int, rounding: Rounding, name: str = "result"
) -> tuple[Value, Value]:
    """The narrowed value and whether it was clamped, both two cycles later."""
    rounded = delay(m, shift_round(value, shift, rounding), name=f"{name}_rounded")
    return delay(m, saturate(rounded, bits), name=name), delay(
        m, overflows(rounded, bits), name=f"{name}_clamped"
    )
