"""Memories, and the queues and long delays made of them."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Module, Signal, Value
from amaranth.lib import fifo, memory, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay, delay_to_adder
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.spec.hardware import Family

READ_CYCLES = 2
_SHORTEST_RING = 8  # a shorter one saves too few flip-flops to pay for its counter


def read_port(address_bits: int, shape: Any) -> wiring.Signature:
    """As the reader sees it: `data` answers `address` after READ_CYCLES."""
    return wiring.Signature({"address": Out(address_bits), "data": In(shape)})


def write_port(address_bits: int, shape: Any) -> wiring.Signature:
    return wiring.Signature({"valid": Out(1), "address": Out(address_bits), "data": Out(shape)})


class _Memory:
    """Its reads pass through a second register, as block RAM needs for speed."""

    def __init__(self, m: Module, name: str, shape: Any, depth: int, **options: Any) -> None:
        self._module, self._name, self._shape = m, name, shape
        self._bits = len(Value.cast(Signal(shape)))
        m.submodules[name] = self._memory = memory.Memory(shape=self._bits, depth=max(depth, 2), **options)

    def read(self, address: Any, enable: Any = 1) -> Any:
        m, port = self._module, self._memory.read_port()
        word = Signal(self._shape, reset_less=True, name=f"{self._name}_word")
        m.d.comb += [port.addr.eq(address), port.en.eq(enable)]
        with m.If(enable):
            m.d.sync += word.eq(port.data)
        return word


class Rom(_Memory):
    """A constant table. Export writes it as a case statement, as some tools ignore initial values."""

    def __init__(self, m: Module, name: str, shape: Any, words: Sequence[int]) -> None:
        super().__init__(m, name, shape, len(words), init=words)


class Ram(_Memory):
    """A word is undefined until it is written, though simulation shows 0.

    So is a word read in the cycle that writes it, which spares synthesis the bypass logic. Where the two may
    `collide`, the read gives the old word. A word may have equal `parts`, which are written separately:
    `valid` then has a bit for each.
    """

    def __init__(
        self, m: Module, name: str, shape: Any, depth: int, *, collide: bool = False, parts: int = 1
    ) -> None:
        super().__init__(m, name, shape, depth, init=(), attrs={} if collide else {"no_rw_check": 1})
        self._parts = parts

    def write(self, valid: Any, address: Any, word: Any) -> None:
        port = self._memory.write_port(granularity=self._bits // self._parts)
        self._module.d.comb += [port.en.eq(valid), port.addr.eq(address), port.data.eq(word)]

    def serve(self, port: Any) -> None:
        """Attach a `read_port` or a `write_port`."""
        if hasattr(port, "valid"):
            self.write(port.valid, port.address, port.data)
        else:
            self._module.d.comb += port.data.eq(self.read(port.address))


class Fifo(fifo.SyncFIFOBuffered):
    """It never reads the word that it is writing. Told so, Yosys builds no bypass around the block RAM."""

    def elaborate(self, platform: object) -> Module:
        m = super().elaborate(platform)
        m.submodules.storage.attrs["no_rw_check"] = 1
        return m


def long_delay(m: Module, value: Any, cycles: int, family: Family, name: str) -> Any:
    """`delay`, as a ring in RAM on ECP5, which has no shift-register LUTs. `name` must be unique."""
    if family != "ecp5":
        return delay_to_adder(m, value, cycles, name)
    if cycles < _SHORTEST_RING:
        return delay(m, value, cycles, name=name)
    bits = index_bits(cycles - READ_CYCLES + 1)
    # Only the distance between the two addresses matters, so neither needs a reset.
    reading, writing = (
        Signal(bits, reset_less=True, name=f"{name}_{role}") for role in ("reading", "writing")
    )
    m.d.sync += [reading.eq(reading + 1), writing.eq(reading + (cycles - READ_CYCLES + 1))]
    ring = Ram(m, f"{name}_ring", value.shape(), 1 << bits)
    ring.write(1, writing, value)
    return ring.read(reading)
