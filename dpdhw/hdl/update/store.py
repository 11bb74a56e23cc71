"""The coefficients, with guard bits below the words that the datapath gets."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.fixed import Format, Words
from dpdhw.hdl.lib.arithmetic import SATURATE_CYCLES, DelayLine, delay, saturate_in_stages
from dpdhw.hdl.lib.ports import coefficient_write, complex_layout, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, Rom, read_port
from dpdhw.hdl.update.parts import both
from dpdhw.spec.config import Config
from dpdhw.spec.update_formats import COEFFICIENT_GUARD_BITS


def step_bits(config: Config) -> int:
    """A step of a quarter of this range saturates any coefficient, so none needs more."""
    return config.hardware.coefficient_bits + COEFFICIENT_GUARD_BITS + 3


class CoefficientStore(wiring.Component):
    """`words` are the coefficients after a reset. An index is Definition 1's, under its bank's bits.

    read: a coefficient as the datapath has it.
    step_index: READ_CYCLES before `step_valid`. One coefficient's steps are STEP_INTERVAL apart, or more.
    step_valid, step: subtracted from that coefficient.
    load: sets a coefficient, while no step is under way.
    write: the result of each step, WRITE_CYCLES after it.
    saturated: with a write that was clamped.
    seeding: high after a reset, until the store holds `words`.
    """

    read: wiring.PureInterface
    step_index: Signal
    step_valid: Signal
    step: data.View
    load: wiring.PureInterface
    write: wiring.PureInterface
    saturated: Signal
    seeding: Signal

    WRITE_CYCLES = 1 + SATURATE_CYCLES + 1
    STEP_INTERVAL = READ_CYCLES + WRITE_CYCLES + 1

    def __init__(self, config: Config, words: Words) -> None:
        self._bits, self._words = config.hardware.coefficient_bits, words
        self._banked = banked = config.banked_coefficients
        super().__init__(
            {
                "read": In(read_port(banked.bits, complex_layout(self._bits))),
                "step_index": In(banked.bits),
                "step_valid": In(1),
                "step": In(complex_layout(step_bits(config))),
                "load": In(coefficient_write(config)),
                "write": Out(coefficient_write(config)),
                "saturated": Out(1),
                "seeding": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, stored_bits = Module(), self._bits + COEFFICIENT_GUARD_BITS
        layout = complex_layout(stored_bits)
        ram = Ram(m, "coefficients", layout, self._banked.size)
        operand, old = ram.read(self.read.address), ram.read(self.step_index)
        moved = {
            part: saturate_in_stages(
                m, delay(m, old[part] - self.step[part], name="moved"), stored_bits, "stepped"
            )
            for part in ("re", "im")
        }
        valid = DelayLine(m, self.step_valid, reset=True, name="stepping")
        stepping = valid[self.WRITE_CYCLES - 1]
        step_index = delay(m, self.step_index, READ_CYCLES + self.WRITE_CYCLES - 1, name="step_index")
        loading, load_index, load_value = self._loads(m)

        def next_word(part: str) -> Value:
            # A loaded word starts mid-way to the next, so that the smallest step does not change it at once.
            loaded = Cat(Const(1 << COEFFICIENT_GUARD_BITS - 1, COEFFICIENT_GUARD_BITS), load_value[part])
            return delay(m, Mux(stepping, moved[part][0], loaded), name="word")

        word = both(m, layout, next_word, "next_word")
        index = delay(m, Mux(stepping, step_index, load_index), name="index")
        ram.write(delay(m, stepping | loading, reset=True, name="writing"), index, word)
        m.d.sync += self.saturated.eq(stepping & (moved["re"][1] | moved["im"][1]))
        m.d.sync += self.write.valid.eq(stepping)
        with m.If(stepping):
            m.d.sync += self.write.index.eq(step_index)
            m.d.sync += [self.write.value[part].eq(moved[part][0][-self._bits :]) for part in moved]
        m.d.comb += [self.read.data[part].eq(operand[part][-self._bits :]) for part in moved]
        return m

    def _loads(self, m: Module) -> tuple[Value, Value, data.View]:
        """The reset values first, then whatever comes to `load`."""
        count, layout = self._banked.size, complex_layout(self._bits)
        rom = Rom(m, "reset_values", layout, [Format(self._bits, 0).pack(word) for word in self._words])
        index, reading = Signal(index_bits(count)), Signal(init=1)
        with m.If(index == count - 1):
            m.d.sync += reading.eq(0)
        with m.Else():
            m.d.sync += index.eq(index + 1)
        own = index if self._banked.banks == 1 else index[: self._banked.own_bits]
        seeds = DelayLine(m, reading, reset=True, name="seed")
        seed = seeds[READ_CYCLES]
        m.d.comb += self.seeding.eq(reading | seeds[1] | seed)
        value = Signal(layout, reset_less=True, name="load_value")
        m.d.sync += value.eq(Mux(seed, rom.read(own), self.load.value))
        return (
            delay(m, seed | self.load.valid, reset=True, name="loading"),
            delay(
                m,
                Mux(seed, delay(m, index, READ_CYCLES, name="seed_index"), self.load.index),
                name="load_index",
            ),
            value,
        )
