"""The coefficients of the table datapath: as written, as last committed, and as the filler reads them.

Each coefficient has three slots in one RAM, and each of the three sets points at one of them. A write takes
a slot that neither of the other sets points at, so a commit or a refill only copies pointers.
"""

from collections.abc import Sequence

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.fixed import Format
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import Placer, own_module, replica
from dpdhw.hdl.lib.ports import coefficient_write
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, Rom
from dpdhw.hdl.lib.selector import select, select_latency
from dpdhw.spec.config import Config

_SLOT_BITS = 2
_RESET_VALUE = 3  # points at the ROM
_COEFFICIENTS_PER_REPLICA = 16


class Pointers(wiring.Component):
    """The slots of one coefficient. All three strobes may come in one cycle.

    write: the written set moves to a free slot.
    commit: the committed set follows it, with this cycle's write.
    take: the filler's set follows the committed one, without this cycle's commit.
    o: from the next cycle, the written set's slot, and above it the filler's.
    """

    module_name = "coefficient_pointers"

    def __init__(self) -> None:
        super().__init__({"write": In(1), "commit": In(1), "take": In(1), "o": Out(2 * _SLOT_BITS)})

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        written = Signal(_SLOT_BITS, init=_RESET_VALUE)
        committed, taken = Signal.like(written, name="committed"), Signal.like(written, name="taken")
        in_use = [(committed == slot) | (taken == slot) for slot in (0, 1)]
        latest = Mux(self.write, Mux(in_use[0], Mux(in_use[1], 2, 1), 0), written)
        m.d.sync += written.eq(latest)
        with m.If(self.commit):
            m.d.sync += committed.eq(latest)
        with m.If(self.take):
            m.d.sync += taken.eq(committed)
        m.d.comb += self.o.eq(Cat(written, taken))
        return m


class CommittedCoefficients(wiring.Component):
    """Holds a committed set still for the filler, while writes and commits go on in every cycle.

    write, commit: as the datapath's.
    take: a pulse that holds the set of the last commit before this cycle, or else the reset values.
    index, value: a coefficient of the held set, `latency` cycles after its index.
        The last writes of that set may be as many cycles on their way to the RAM.
    """

    def __init__(self, config: Config, reset_words: Sequence[Sequence[int]]) -> None:
        self._format, self._reset_words = Format(config.hardware.coefficient_bits, 0), reset_words
        self._banked = config.banked_coefficients
        self._selecting = select_latency(self._banked.size)
        self.latency = self._selecting + READ_CYCLES + 1
        write = coefficient_write(config)
        super().__init__(
            {
                "write": In(write),
                "commit": In(1),
                "take": In(1),
                "index": In(write.members["index"].shape),
                "value": Out(write.members["value"].shape),
            }
        )

    def _pointers(self, placer: Placer) -> list[Value]:
        """They show a write two cycles later."""
        control = Cat(self.write.valid, self.commit, self.take, self.write.index)
        pointers: list[Value] = [Const(0, 2 * _SLOT_BITS)] * self._banked.size
        for placed, index in enumerate(self._banked.numbers.ravel().tolist()):
            if placed % _COEFFICIENTS_PER_REPLICA == 0:
                near = replica(placer.m, control, f"control{index}", reset=True)
            write = near[0] & (near[3:] == index)
            pointers[index] = placer.place(
                f"pointers{index}", Pointers, write=write, commit=near[1], take=near[2]
            )
        return pointers

    def elaborate(self, platform: object) -> Module:
        m = Module()
        write, shape, pointers = self.write, self.value.shape(), self._pointers(Placer(m, platform))
        slots = Ram(m, "slots", shape, 1 << _SLOT_BITS + len(self.index))
        reset_values = Rom(m, "reset_values", shape, [self._format.pack(word) for word in self._reset_words])

        pointed, stored = 2, 2 + self._selecting
        index = delay(m, write.index, pointed, name="written_index")
        value = replica(m, delay(m, write.value.as_value(), pointed - 1, name="written_value"), "value")
        slot = select(m, [each[:_SLOT_BITS] for each in pointers], index, "written_slot")
        slots.write(
            delay(m, write.valid, stored, reset=True, name="written"),
            Cat(slot, delay(m, index, stored - pointed, name="stored_index")),
            delay(m, value, stored - pointed, name="stored_value"),
        )

        slot = select(m, [each[_SLOT_BITS:] for each in pointers], self.index, "taken_slot")
        index = delay(m, self.index, self._selecting, name="read_index")
        unwritten = delay(m, slot == _RESET_VALUE, READ_CYCLES, name="unwritten")
        own = index if self._banked.banks == 1 else index[: self._banked.own_bits]
        word = Mux(unwritten, reset_values.read(own), slots.read(Cat(slot, index)))
        m.d.comb += self.value.eq(delay(m, word, name="word"))
        return m
