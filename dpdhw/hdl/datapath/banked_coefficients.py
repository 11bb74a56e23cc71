"""The coefficients of a product network with several banks, in RAM, and read anew for every beat."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.datapath.complex_arithmetic import coefficient_operand_layout, operand_fields
from dpdhw.hdl.datapath.network import Feed
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import Placer, own_module, replica
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, long_delay
from dpdhw.spec.hardware import Family

_REPLICAS = 2
_READING = 1 + READ_CYCLES + 1
MIN_BANKED_LATENCY = _REPLICAS + _READING + 2  # so that a reset has come through before the first beat
_COEFFICIENTS_PER_REPLICA = 16


class BankedCoefficient(wiring.Component):
    """Each bank has two words: one in use, and one for writes. All but the two values act a cycle late.

    select, write_bank, value: that bank's idle word takes the value, which comes two cycles after the strobe.
    commit: the banks that were written, up to this cycle, swap their words.
    restore, reset_value: every bank is that constant again.
    bank, o: that bank's value from before this cycle's commit, 1 + _READING cycles later.
    """

    def __init__(self, bits: int, banks: int) -> None:
        self.banks, self.module_name = banks, f"banked_coefficient_{bits}"
        super().__init__(
            dict.fromkeys(("select", "commit", "restore"), In(1))
            | dict.fromkeys(("write_bank", "bank"), In(range(banks)))
            | {"value": In(bits), "reset_value": In(bits), "o": Out(bits)}
        )

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        select, commit, restore = replica(m, Cat(self.select, self.commit, self.restore), "strobes")
        write_bank, bank = replica(m, self.write_bank, "written_bank"), replica(m, self.bank, "read_bank")
        in_use, written, changed = (
            Signal(self.banks, reset_less=True, name=name) for name in ("in_use", "written", "changed")
        )
        due = written | Cat(select & (write_bank == number) for number in range(self.banks))
        m.d.sync += written.eq(due)
        with m.If(commit):
            m.d.sync += [in_use.eq(in_use ^ due), changed.eq(changed | due), written.eq(0)]
        with m.If(restore):
            m.d.sync += [changed.eq(0), written.eq(0)]

        words = Ram(m, "words", len(self.value), 2 * self.banks)
        idle = delay(m, Cat(~in_use.bit_select(write_bank, 1), write_bank), name="idle")
        words.write(delay(m, select, name="writes"), idle, self.value)
        word = words.read(delay(m, Cat(in_use.bit_select(bank, 1), bank), name="address"))
        is_changed = delay(m, changed.bit_select(bank, 1), _READING - 1, name="is_changed")
        m.d.comb += self.o.eq(delay(m, Mux(is_changed, word, self.reset_value), name="chosen"))
        return m


def banked_coefficients(
    placer: Placer, feed: Feed, reset_words: Sequence[Sequence[int]], banks: int, latency: int, family: Family
) -> list[Value]:
    """The coefficients of each beat's bank, `latency` cycles after it was taken."""
    m, write = placer.m, feed.write
    layout, waiting = coefficient_operand_layout(len(write.value.re)), latency - _READING - _REPLICAS
    value: Any = long_delay(m, write.value, waiting + 1, family, "written")
    operands = Signal(layout, reset_less=True, name="written_operands")
    m.d.sync += [operands[name].eq(v) for name, v in operand_fields(layout, value.re, value.im).items()]
    was_reset = Signal(init=1)
    m.d.sync += was_reset.eq(0)
    strobes = delay(m, Cat(write.valid, feed.commit), waiting, reset=True, name="strobes")
    places = delay(m, Cat(write.index, feed.bank), waiting, name="places")
    bank_bits = len(feed.bank)

    active = []
    for index, (re, im) in enumerate(reset_words):
        if index % _COEFFICIENTS_PER_REPLICA == 0:
            near_strobes = placer.replica(f"control{index}", Cat(strobes, was_reset))
            near_places = placer.replica(f"places{index}", places)
            near_value = placer.replica(f"written{index}", operands.as_value())
        coefficient = placer.place(
            f"coefficient{index}",
            BankedCoefficient,
            layout.size,
            banks,
            select=near_strobes[0] & (near_places[: -2 * bank_bits] == index),
            commit=near_strobes[1],
            restore=near_strobes[2],
            write_bank=near_places[-2 * bank_bits : -bank_bits],
            bank=near_places[-bank_bits:],
            value=near_value,
            reset_value=layout.const(operand_fields(layout, re, im)).as_value(),
        )
        active.append(coefficient)
    return active
