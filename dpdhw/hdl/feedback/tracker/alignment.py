"""Each PA's gain and delay, which the program moves, acquisition seeds and software reads and writes."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.tracker.progress import order_port
from dpdhw.hdl.lib.adaptation_ports import delay_seed
from dpdhw.hdl.lib.amplifier_ram import AmplifierRam
from dpdhw.hdl.lib.arithmetic import delay, delay_to_adder
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.hdl.lib.register_ports import complex_array, register_ports
from dpdhw.spec.feedback import DELAY_BITS, GAIN_FORMAT
from dpdhw.spec.registers.feedback import correction_group
from dpdhw.spec.registers.layout import RegisterGroup
from dpdhw.spec.tracking import DELAY_FRACTION, DELAY_WORD_BITS, IMAGE_FORMAT, PHASE_BITS, TrackingPlan

_UNIT_GAIN = 1 << GAIN_FORMAT.fraction


class Alignment(wiring.Component):
    """Software's writes win over all others.

    registers: those of the gains, the delays and the receivers.
    seed: from acquisition; taken only while `idle`, between two turns.
    order: what either does to a PA's progress, a cycle later.
    written: a pulse; software has changed a gain or a delay.
    amplifier: whose turn it is. `gain`, `drift_gain`, `offset` and `image` follow by READ_CYCLES, and its
        delay, as `whole` samples and a `phase`, by two more.
    next_amplifier: whose snapshot is next; its `next_delay` in whole samples follows as `whole` does.
    result: from the calculator; a pulse stores it as `move_gain` or `move_drift_gain`, or adds its I part to
        a delay as `move_delay`: to the PA's if `own_delay`, and otherwise to the common one.
    ready: the RAMs are filled, after a reset or a write of DELAY.
    """

    def __init__(self, plan: TrackingPlan) -> None:
        self._plan, config = plan, plan.config
        self._count, gain = config.structure.total_amplifiers, complex_layout(GAIN_FORMAT.bits)
        others = ("_LEVEL", "_LIMIT", "EQUALISER_I", "EQUALISER_Q")
        own = [r for r in correction_group(config).registers if not r.name.endswith(others)]
        super().__init__(
            {
                "registers": In(register_ports(RegisterGroup(own))),
                "seed": In(delay_seed(config)),
                "order": Out(order_port(plan)),
                "amplifier": In(index_bits(self._count)),
                "gain": Out(gain),
                "drift_gain": Out(gain),
                "offset": Out(complex_layout(config.hardware.sample_bits)),
                "image": Out(complex_layout(IMAGE_FORMAT.bits)),
                "whole": Out(DELAY_BITS),
                "phase": Out(PHASE_BITS),
                "next_amplifier": In(index_bits(self._count)),
                "next_delay": Out(DELAY_BITS),
                "result": In(complex_layout(plan.word.bits)),
            }
            | dict.fromkeys(("idle", "move_gain", "move_drift_gain", "move_delay", "own_delay"), In(1))
            | dict.fromkeys(("written", "ready"), Out(1))
        )

    def _array(self, m: Module, name: str, word: Any, count: int, fill: int) -> AmplifierRam:
        m.submodules[name.lower()] = ram = AmplifierRam(len(word.as_value()), count, fill)
        m.d.comb += [ram.index.eq(self.amplifier), word.eq(ram.word)]
        return ram

    def _gains(self, m: Module) -> tuple[list[AmplifierRam], Value]:
        """Also returns the PA that the bus addresses."""
        registers, plan = self.registers, self._plan
        moved = Cat(half[-GAIN_FORMAT.bits :] for half in (self.result.re, self.result.im))
        gains = self._array(m, "GAIN", self.gain, self._count, _UNIT_GAIN)
        index, written, word = complex_array(m, registers.GAIN_I, registers.GAIN_Q, gains.bus_word)
        stores = [(gains, self.move_gain, word)]
        if plan.drift_gains:
            drifts = self._array(m, "DRIFT_GAIN", self.drift_gain, plan.drift_gains, _UNIT_GAIN)
            m.d.comb += Cat(registers.DRIFT_GAIN_I.fields, registers.DRIFT_GAIN_Q.fields).eq(drifts.bus_word)
            m.d.comb += drifts.bus_index.eq(registers.DRIFT_GAIN_Q.index)
            stores.append((drifts, self.move_drift_gain, _UNIT_GAIN))
        m.d.comb += gains.bus_index.eq(index)
        for ram, move, by_software in stores:
            m.d.comb += [
                ram.write.eq(written | move),
                ram.write_index.eq(Mux(written, index, self.amplifier)),
            ]
            m.d.comb += ram.write_word.eq(Mux(written, by_software, moved))
        return [ram for ram, _, _ in stores], index

    def _receivers(self, m: Module) -> list[AmplifierRam]:
        rams = []
        for name, port in (("RECEIVER_OFFSET", self.offset), ("RECEIVER_IMAGE", self.image)):
            rams.append(ram := self._array(m, name, port, self._plan.receivers, 0))
            re, im = (getattr(self.registers, f"{name}_{part}") for part in "IQ")
            index, written, word = complex_array(m, re, im, ram.bus_word)
            m.d.comb += [ram.bus_index.eq(index), ram.write_index.eq(index)]
            m.d.comb += [ram.write.eq(written), ram.write_word.eq(word)]
        return rams

    def _delays(self, m: Module, seeded: Value) -> AmplifierRam:
        registers, plan, port = self.registers, self._plan, self.registers.PA_DELAY
        m.submodules.delays = delays = AmplifierRam(DELAY_WORD_BITS, self._count, 0, third_port=True)
        drift = registers.DRIFT_DELAY.fields.value if plan.drift_delay else None

        def total(own: Value, name: str) -> Value:
            if drift is None:
                return delay_to_adder(m, own, 1, name)
            return delay(m, (own + drift)[:DELAY_WORD_BITS], name=name)

        present = total(delays.word, "total")
        for value, ports in (
            (present, (self.phase, self.whole)),
            (total(delays.other_word, "next_total"), (self.next_delay,)),
        ):
            rounded = (value + plan.delay_rounding)[:DELAY_WORD_BITS]
            m.d.sync += Cat(ports).eq(rounded[-len(Cat(ports)) :])

        stepped = Signal(signed(DELAY_WORD_BITS + 2), reset_less=True)
        m.d.sync += stepped.eq(present + self.result.re)
        moves = (
            delay(m, self.move_delay & ~self.written, reset=True, name="moves")
            & ~stepped[DELAY_WORD_BITS:].any()
        )
        own, seed = stepped, self.seed.delay.shift_left(DELAY_FRACTION)
        if drift is not None:
            own, seed = (delay(m, each - drift, name="own") for each in (stepped, seed))
            moves = delay(m, moves & ~self.written, reset=True, name="moves")
            common = delay(m, stepped - delays.word, name="common")
            with m.If(port.written | registers.DELAY.written):
                m.d.sync += drift.eq(0)
            with m.Elif(moves & ~self.own_delay):
                m.d.sync += drift.eq(common)
        m.d.comb += [
            delays.index.eq(self.amplifier),
            delays.other_index.eq(self.next_amplifier),
            delays.bus_index.eq(port.index),
            port.fields.eq(delays.bus_word),
            port.locked.eq(~delays.ready),
            delays.refill.eq(registers.DELAY.written),
            delays.fill_word.eq(registers.DELAY.fields.value.shift_left(DELAY_FRACTION)),
            delays.write.eq(port.written | seeded | moves & self.own_delay),
            delays.write_index.eq(
                Mux(port.written, port.index, Mux(self.idle, self.seed.amplifier, self.amplifier))
            ),
            delays.write_word.eq(Mux(port.written, port.data, Mux(self.idle, seed, own))),
        ]
        return delays

    def elaborate(self, platform: object) -> Module:
        m = Module()
        registers, seed, order = self.registers, self.seed, self.order
        gain, own_delay = registers.GAIN_Q.written, registers.PA_DELAY.written
        taken = seed.valid & seed.ready
        found = taken & ~seed.lost
        rams, gain_index = self._gains(m)
        rams += [
            self._delays(m, found),
            *(self._receivers(m) if self._plan.config.feedback.iq_correction else []),
        ]
        # A seed stands for a cycle first, which its delay needs.
        offered = delay(m, seed.valid & ~taken & self.ready & ~self.written, reset=True, name="offered")
        m.d.comb += [
            self.ready.eq(Cat(ram.ready for ram in rams).all()),
            self.written.eq(gain | own_delay | registers.DELAY.written),
            seed.ready.eq(offered & self.idle & ~self.written),
        ]
        m.d.sync += [
            order.amplifier.eq(
                Mux(gain, gain_index, Mux(own_delay, registers.PA_DELAY.index, seed.amplifier))
            ),
            order.hold.eq(taken & seed.lost),
            order.release.eq(found | gain | own_delay),
            order.pull.eq(found),
            order.renew.eq(found & seed.anew | gain),
        ]
        return m
