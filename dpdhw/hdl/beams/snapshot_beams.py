"""Remembers which beam each snapshot was sent on, and looks up the gain that undoes it."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.beams.lookup import beam_use
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.built_in_table import BuiltInTable
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.hdl.lib.ram import Ram
from dpdhw.hdl.lib.register_ports import complex_array, register_ports
from dpdhw.spec.beams import BEAM_GAIN_FORMAT, BEAM_SETTLE_BITS
from dpdhw.spec.config import Config
from dpdhw.spec.registers.beams import beam_gain_registers, gain_entries, gain_words
from dpdhw.spec.registers.layout import RegisterGroup
from dpdhw.spec.snapshots import SnapshotPlan

_OVERRUN = 12  # beats that may have left between a snapshot's last and the news that it is stored


def beam_label(config: Config) -> data.StructLayout:
    """What travels with a beat."""
    return data.StructLayout({"index": config.beams.index_bits, "use": beam_use(config)})


def observed_beam(config: Config) -> data.StructLayout:
    """`learn` is low also if the beam changed within the snapshot, or too shortly before it."""
    return data.StructLayout({"use": beam_use(config), "gain": complex_layout(BEAM_GAIN_FORMAT.bits)})


class SnapshotBeams(wiring.Component):
    """Its slots follow those of the output's recorder.

    sent, label: the handshake of an output beat, and that beat's label.
    stored, clear: the recorder has filled its next slot; and it starts again with slot 0.
    slot, amplifier, beam: that snapshot's beam as that PA sees it, five cycles later.
    ready: the table has its reset values.
    """

    def __init__(self, plan: SnapshotPlan) -> None:
        self._plan, config = plan, plan.config
        super().__init__(
            {
                "registers": In(register_ports(RegisterGroup(beam_gain_registers(config)))),
                "label": In(beam_label(config)),
                "slot": In(range(plan.slots)),
                "amplifier": In(index_bits(config.structure.total_amplifiers)),
                "beam": Out(observed_beam(config)),
                "ready": Out(1),
            }
            | dict.fromkeys(("sent", "stored", "clear"), In(1))
        )

    def _steady(self, m: Module) -> Signal:
        """The label of the latest beats, which is not to be learnt from until it has stood long enough."""
        sent, label = delay(m, self.sent, reset=True, name="sent"), delay(m, self.label, name="label")
        settle = self.registers.BEAM_SETTLE.fields.value
        needed = delay(m, settle + self._plan.beats + _OVERRUN, name="needed")
        latest, steady, left = Signal.like(label), Signal.like(label), Signal(BEAM_SETTLE_BITS + 2)
        with m.If(sent & (label.as_value() != latest.as_value())):
            m.d.sync += [latest.eq(label), left.eq(needed)]
        with m.Elif(sent & ~left[-1]):
            m.d.sync += left.eq(left - 1)
        m.d.comb += [steady.eq(latest), steady.use.learn.eq(latest.use.learn & left[-1])]
        return steady

    def elaborate(self, platform: object) -> Module:
        m, config, registers = Module(), self._plan.config, self.registers
        labels, filling = Ram(m, "labels", self.label.shape(), self._plan.slots), Signal.like(self.slot)
        labels.write(self.stored, filling, self._steady(m))
        m.d.sync += filling.eq(Mux(self.clear, 0, filling + self.stored))
        label = labels.read(self.slot)

        weights = config.beams.built_in_weights(config.structure.total_amplifiers)
        words = [BEAM_GAIN_FORMAT.pack(word) for word in gain_entries(config).spread(gain_words(weights))]
        gains = BuiltInTable(m, "gains", 2 * BEAM_GAIN_FORMAT.bits, words)
        shown = gains.read(registers.BEAM_GAIN_Q.index)
        index, written, word = complex_array(m, registers.BEAM_GAIN_I, registers.BEAM_GAIN_Q, shown)
        gains.write(written, index, word)
        # A beam that is not learnt from may lie beyond the table.
        entry = delay(m, Cat(self.amplifier, Mux(label.use.learn, label.index, 0)), name="entry")
        m.d.comb += [
            self.beam.use.eq(label.use),
            self.beam.gain.eq(gains.read(entry)),
            self.ready.eq(gains.ready),
        ]
        return m
