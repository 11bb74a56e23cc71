"""The datapath's coefficients: a shadow set that is written one at a time, and the active set."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.datapath.complex_arithmetic import coefficient_operand_layout, operand_fields
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import Placer, own_module, replica
from dpdhw.hdl.lib.ram import long_delay
from dpdhw.spec.hardware import Family

_REPLICAS = 2
MIN_LATENCY = _REPLICAS + 2
_COEFFICIENTS_PER_REPLICA = 16


class Coefficient(wiring.Component):
    """One coefficient of both sets. The three strobes act a cycle late.

    select, value: the shadow set takes the value, which comes a cycle after the strobe.
    restore, reset_value: it takes that constant instead.
    commit: the active set takes the shadow's value.
    o: the active value.
    """

    select: Signal
    commit: Signal
    restore: Signal
    value: Signal
    reset_value: Signal
    o: Signal

    def __init__(self, bits: int) -> None:
        self.module_name = f"coefficient_{bits}"
        strobes = {name: In(1) for name in ("select", "commit", "restore")}
        super().__init__(strobes | {"value": In(bits), "reset_value": In(bits), "o": Out(bits)})

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        select, commit, restore = replica(m, Cat(self.select, self.commit, self.restore), "strobes")
        shadow = Signal.like(self.value, reset_less=True)
        in_use = Signal.like(self.value, reset_less=True)
        with m.If(restore):
            m.d.sync += shadow.eq(self.reset_value)
        with m.Elif(select):
            m.d.sync += shadow.eq(self.value)
        with m.If(commit):
            m.d.sync += in_use.eq(shadow)
        m.d.comb += self.o.eq(in_use)
        return m


def coefficient_bank(
    placer: Placer,
    write: Any,
    commit: Value,
    reset_words: Sequence[Sequence[int]],
    latency: int,
    family: Family,
) -> list[Value]:
    """The active coefficients. After a commit in cycle t, their last old value is that of t + `latency`.

    Writes travel as long as commits, so the two keep their order and neither ever has to wait.
    """
    m, layout = placer.m, coefficient_operand_layout(len(write.value.re))
    # Counted back from the active set: a commit passes two replicas, and a write the shadow set too.
    commit_cycles = latency - _REPLICAS
    write_cycles = commit_cycles - 1
    written = long_delay(m, write.value, write_cycles, family, "written")
    operands = Signal(layout, reset_less=True, name="written_operands")
    m.d.sync += [operands[name].eq(v) for name, v in operand_fields(layout, written.re, written.im).items()]

    # The reset reaches the sets as two pipelined strobes, and so has one load instead of thousands.
    was_reset = Signal(init=1)
    m.d.sync += was_reset.eq(0)
    control = Cat(
        delay(m, write.valid, write_cycles, reset=True, name="write_strobe"),
        delay(m, commit, commit_cycles, reset=True, name="commit_strobe")
        | delay(m, was_reset, name="restored"),
        was_reset,
        long_delay(m, write.index, write_cycles, family, "written_index"),
    )

    active = []
    for index, (re, im) in enumerate(reset_words):
        if index % _COEFFICIENTS_PER_REPLICA == 0:
            near_control = placer.replica(f"control{index}", control)
            near_value = placer.replica(f"written{index}", operands.as_value())
        coefficient = placer.place(
            f"coefficient{index}",
            Coefficient,
            layout.size,
            select=near_control[0] & (near_control[3:] == index),
            commit=near_control[1],
            restore=near_control[2],
            value=near_value,
            reset_value=layout.const(operand_fields(layout, re, im)).as_value(),
        )
        active.append(coefficient)
    return active
