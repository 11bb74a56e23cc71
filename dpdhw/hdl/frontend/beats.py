"""Beats in a pipeline that never stalls, and the samples that came before them.

Arithmetic runs in every cycle. Only the memory of earlier samples moves with `valid`, and a reset zeroes it.
"""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import DelayLine, delay
from dpdhw.hdl.lib.hierarchy import replica
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram
from dpdhw.spec.frontend.stages import StagePlan

RING_CYCLES = READ_CYCLES + 1
_BITS_PER_ENABLE = 160  # flip-flops that one register drives


def beats(bits: int, lanes: int) -> wiring.Signature:
    return wiring.Signature({"valid": Out(1), "payload": Out(data.ArrayLayout(complex_layout(bits), lanes))})


class Pipeline(wiring.Component):
    """One stage, for one input. It has no backpressure, which `Chain` adds.

    i: beats of `plan.rate`, with words of `plan.bits`.
    o: the beats that each of them releases, from `cycles` later; their samples are `plan.delay` late.
    saturated: a pulse for each beat in which a word was clamped.
    """

    i: Any
    o: Any
    saturated: Signal

    def __init__(self, plan: StagePlan, cycles: int, name: str, ports: dict[str, wiring.Member]) -> None:
        self.cycles, self.module_name = cycles, name
        self._description = repr(plan)  # by which export tells two stages of one name apart
        streams = {
            "i": In(beats(plan.bits, plan.rate.lanes)),
            "o": Out(beats(plan.bits, plan.output_rate.lanes)),
        }
        super().__init__({**streams, "saturated": Out(1), **ports})


class Window:
    """The lanes of a beat, which is there at `valid[age]`, and any number of samples before them."""

    def __init__(self, m: Module, lanes: Sequence[Any], valid: DelayLine, age: int, name: str) -> None:
        self._module, self._valid, self._age, self._name = m, valid, age, name
        self._lanes, self._newest_first = len(lanes), list(reversed(lanes))
        self._driven = _BITS_PER_ENABLE

    def _hold(self, held: Any, value: Any) -> None:
        m = self._module
        if not self._age:
            with m.If(self._valid[0]):
                m.d.sync += held.eq(value)
            return
        if self._driven >= _BITS_PER_ENABLE:
            name, self._driven = f"{self._name}{len(self._newest_first)}", 0
            self._moves = replica(m, self._valid[self._age - 1], f"{name}_moves", reset=True)
            self._running = replica(m, Const(1), f"{name}_running", reset=True)
        self._driven += len(Value.cast(held))
        with m.If(~self._running):
            m.d.sync += Value.cast(held).eq(0)
        with m.Elif(self._moves):
            m.d.sync += held.eq(value)

    def at(self, lane: int, samples_before: int = 0) -> Any:
        index, taps = self._lanes - 1 - lane + samples_before, self._newest_first
        while len(taps) <= index:
            held = Signal(taps[0].shape(), reset_less=self._age > 0, name=f"{self._name}{len(taps)}")
            self._hold(held, taps[-self._lanes])
            taps.append(held)
        return taps[index]


def ring(m: Module, word: Any, valid: DelayLine, ages: tuple[int, int], count: int, name: str) -> Any:
    """A long delay in RAM. Of the two `ages` of a beat, `word` is there at the first.

    At the second, the result is the word of `count` beats before, or 0 if there was none since the reset.
    """
    written, wanted = ages
    reading = wanted - RING_CYCLES
    assert written - reading < count, "the word would be read before it is written"
    bits = index_bits(count + max(reading - written, 0) + 1)
    ram = Ram(m, f"{name}_ring", word.shape(), 1 << bits)
    head = Signal(bits, name=f"{name}_head")
    tail = Signal(bits, init=(1 << bits) - count, name=f"{name}_tail")
    filled = Signal(name=f"{name}_filled")
    ram.write(valid[written], head, word)
    with m.If(valid[written]):
        m.d.sync += head.eq(head + 1)
    with m.If(valid[reading]):
        m.d.sync += Cat(tail, filled).eq(tail + 1 | filled << bits)
    result = Signal(word.shape(), reset_less=True, name=name)
    stored = Value.cast(ram.read(tail))
    m.d.sync += Value.cast(result).eq(Mux(delay(m, filled, READ_CYCLES, name=f"{name}_known"), stored, 0))
    return result
