"""The taps of each receiver's equaliser. The tracker's program applies them."""

from typing import Any

from amaranth.hdl import Cat, Module, Value

from dpdhw.hdl.lib.built_in_table import BuiltInTable
from dpdhw.hdl.lib.ports import complex_layout
from dpdhw.hdl.lib.register_ports import complex_array
from dpdhw.spec.config import Config
from dpdhw.spec.registers.equaliser import EQUALISER_FORMAT, equaliser_entries, equaliser_reset_words


class EqualiserTaps:
    """tap: number `index` of that PA's receiver, READ_CYCLES later. ready: the RAM has its reset values."""

    def __init__(self, m: Module, config: Config, registers: Any, amplifier: Value, index: Value) -> None:
        entries, layout = equaliser_entries(config), complex_layout(EQUALISER_FORMAT.bits)
        words = [EQUALISER_FORMAT.pack(word) for word in equaliser_reset_words(config)]
        table, im = BuiltInTable(m, "equaliser", layout.size, words), registers.EQUALISER_Q
        entry, written, word = complex_array(m, registers.EQUALISER_I, im, table.read(im.index))
        table.write(written, entry, word)
        self.tap = layout(table.read(Cat(index[: entries.own_bits], *[amplifier] * (entries.banks > 1))))
        self.ready = table.ready
