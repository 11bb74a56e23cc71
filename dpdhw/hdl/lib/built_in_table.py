"""A table that software may rewrite."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Module, Mux, Signal, Value

from dpdhw.hdl.lib.arithmetic import DelayLine, delay
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, Rom


class BuiltInTable:
    """A RAM that takes `words` after a reset, and is then `ready`."""

    def __init__(self, m: Module, name: str, bits: int, words: Sequence[int]) -> None:
        self._module, self.ready = m, Signal(name=f"{name}_ready")
        self._ram = Ram(m, name, bits, len(words), collide=True)
        self._filled, reading = Signal(index_bits(len(words)), name=f"{name}_filled"), Signal(init=1)
        with m.If(self._filled == len(words) - 1):
            m.d.sync += reading.eq(0)
        with m.Else():
            m.d.sync += self._filled.eq(self._filled + 1)
        self._filling = DelayLine(m, reading, reset=True, name=f"{name}_filling")
        self._built_in = Rom(m, f"{name}_built_in", bits, words).read(self._filled)
        m.d.sync += self.ready.eq(~reading & ~self._filling[READ_CYCLES] & ~self._filling[1])

    def write(self, valid: Value, index: Value, word: Value) -> None:
        """Call it once. The word is stored a cycle later."""
        m, filling = self._module, self._filling[READ_CYCLES]
        self._ram.write(
            delay(m, valid | filling, reset=True, name="writing"),
            delay(m, Mux(filling, delay(m, self._filled, READ_CYCLES, name="filled"), index), name="index"),
            delay(m, Mux(filling, self._built_in, word), name="word"),
        )

    def read(self, index: Value, enable: Any = 1) -> Any:
        return self._ram.read(index, enable)
