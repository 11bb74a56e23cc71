"""The stage before the datapath, which finds each beat's bank."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.built_in_table import BuiltInTable
from dpdhw.hdl.lib.ram import READ_CYCLES
from dpdhw.hdl.lib.register_ports import register_ports
from dpdhw.hdl.lib.stage import stage_ports
from dpdhw.spec.config import Config
from dpdhw.spec.registers.beams import bank_group, bank_words
from dpdhw.spec.streams import predistorter_input


def beam_use(config: Config) -> data.StructLayout:
    """What BEAM_BANK said of a beat."""
    return data.StructLayout({"bank": config.beams.bank_bits, "learn": 1})


class BankLookup(wiring.Component):
    """It moves only while `o.ready`, which must not wait for `o.valid`.

    use: with the beat on `o`.
    ready: the table has its reset values. No beat is taken before.
    """

    latency = READ_CYCLES

    def __init__(self, config: Config) -> None:
        self._config, self._group, stream = config, bank_group(config), predistorter_input(config)
        super().__init__(
            stage_ports(stream, stream)
            | {"registers": In(register_ports(self._group)), "use": Out(beam_use(config)), "ready": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m, beams, entries = Module(), self._config.beams, self.registers.BEAM_BANK
        layout, bits = entries.fields.shape(), len(entries.data)
        unknown = [1 << bits] * ((1 << beams.index_bits) - beams.count)
        table = BuiltInTable(m, "banks", bits + 1, bank_words(beams.built_in_banks) + unknown)
        written = layout(entries.data)
        mask = sum(field.mask for field in self._group.registers[0].fields)
        table.write(entries.written, entries.index, entries.data & mask)
        if beams.banks > 1:
            m.d.sync += entries.locked.eq(written.bank >= beams.banks)

        moves, found = self.o.ready, table.read(self.i_sideband[1:], self.o.ready)
        beat, valid = Cat(self.i.payload, self.i_sideband), self.i.valid & table.ready
        for _ in range(self.latency):
            later, later_valid = Signal(len(beat), reset_less=True, name="beat"), Signal(name="valid")
            with m.If(moves):
                m.d.sync += [later.eq(beat), later_valid.eq(valid)]
            beat, valid = later, later_valid
        m.d.comb += [
            self.i.ready.eq(moves & table.ready),
            self.o.valid.eq(valid),
            Cat(self.o.payload, self.o_sideband).eq(beat),
            *(self.use[name].eq(layout(found[:bits])[name]) for name, _ in layout),
            entries.fields.eq(table.read(entries.index)),
            self.ready.eq(table.ready),
        ]
        named_unknown = valid & moves & found[-1] & self.o_sideband[0]
        m.d.comb += self.registers.flags.beam_unknown.eq(delay(m, named_unknown, reset=True, name="unknown"))
        return m
