"""Turns windows of feedback into basis terms, and keeps two batches of them."""

from amaranth.hdl import Cat, Module, ResetInserter, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import complex_layout, observation_layout
from dpdhw.hdl.lib.ram import Ram, read_port
from dpdhw.hdl.update.geometry import Geometry
from dpdhw.hdl.update.parts import register
from dpdhw.hdl.update.terms import ParallelTerms, SerialTerms


class Loader(wiring.Component):
    """One half fills while the other is read.

    observation: the windows, in the order of the schedule.
    flush: while high, both halves are empty and no beat is taken.
    release: a pulse that frees the half being read.
    available: that half holds a whole batch.
    busy: a batch has been accepted whole, and not yet released.
    terms, sent: read that half, by observation times Q plus term, and by observation.
    sweep_skip, operation_skip: likewise, by gate, whether its observations are to be skipped.
    sweep_bank, operation_bank: likewise its bank, if there are several.
    """

    observation: stream.Interface
    flush: Signal
    release: Signal
    available: Signal
    busy: Signal
    terms: wiring.PureInterface
    sent: wiring.PureInterface
    sweep_skip: wiring.PureInterface
    operation_skip: wiring.PureInterface

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, hardware = geometry, geometry.config.hardware
        self._builder = (SerialTerms if geometry.formats.builds_terms_serially else ParallelTerms)(
            geometry.config
        )
        self._term, self._sample = (
            complex_layout(hardware.basis_format.bits),
            complex_layout(hardware.sample_bits),
        )
        super().__init__(
            {
                "observation": In(stream.Signature(observation_layout(geometry.config))),
                "flush": In(1),
                "release": In(1),
                "available": Out(1),
                "busy": Out(1),
                "terms": In(read_port(geometry.term_bits, self._term)),
                "sent": In(read_port(geometry.observation_bits, self._sample)),
                "sweep_skip": In(read_port(geometry.gate_bits, 1)),
                "operation_skip": In(read_port(geometry.gate_bits, 1)),
            }
            | geometry.bank_read(In, "sweep_bank")
            | geometry.bank_read(In, "operation_bank")
        )

    def elaborate(self, platform: object) -> Module:
        m, geometry = Module(), self._geometry
        control = Module()  # everything that a flush resets
        m.submodules.control = ResetInserter(self.flush)(control)
        builder = self._builder
        m.submodules.builder = ResetInserter(self.flush)(builder)
        terms = Ram(m, "terms", self._term, 2 << geometry.term_bits)
        sent = Ram(m, "sent", self._sample, 2 << geometry.observation_bits)
        skips = Ram(m, "skips", 1, 2 << geometry.gate_bits)

        accepted = self.observation.valid & self.observation.ready
        beat = delay(m, self.observation.payload, name="beat")
        taken = delay(control, accepted & self.observation.payload.last, reset=True, name="taken")
        m.d.comb += [
            builder.valid.eq(delay(m, accepted, reset=True, name="beat_valid")),
            builder.sample.eq(beat.feedback),
            builder.last.eq(taken),
        ]
        reads = [
            (self.terms, terms),
            (self.sent, sent),
            (self.sweep_skip, skips),
            (self.operation_skip, skips),
        ]
        banks = None
        if geometry.banks > 1:
            banks = Ram(m, "banks", len(beat.bank), 2 << geometry.gate_bits)
            reads += [(self.sweep_bank, banks), (self.operation_bank, banks)]
        self._admit(control, accepted, self._keep(control, taken, beat, sent, skips, banks))
        filled = self._keep_terms(control, terms)

        bank, full = Signal(), Signal(range(3))
        control.d.sync += [bank.eq(bank ^ self.release), full.eq(full + filled - self.release)]
        m.d.comb += self.available.eq(full != 0)
        for port, ram in reads:
            m.d.comb += port.data.eq(ram.read(Cat(port.address, bank)))
        return m

    def _keep(
        self, m: Module, taken: Value, beat: data.View, sent: Ram, skips: Ram, banks: Ram | None
    ) -> Value:
        """Store what comes with a window's last beat. Returns a pulse for the last window of a batch."""
        geometry = self._geometry
        bank, number, gate = Signal(), Signal(geometry.observation_bits), Signal(geometry.gate_bits)
        within_gate, skipping = Signal(range(geometry.observations_per_gate + 1)), Signal()
        sent.write(taken, Cat(number, bank), beat.sent)
        skips.write(taken, Cat(gate, bank), skipping | beat.skip)
        if banks:
            banks.write(taken, Cat(gate, bank), beat.bank)
        completes = taken & (number == geometry.observations - 1)
        with m.If(taken):
            m.d.sync += [
                number.eq(number + 1),
                within_gate.eq(within_gate + 1),
                skipping.eq(skipping | beat.skip),
            ]
            with m.If(within_gate == geometry.observations_per_gate - 1):
                m.d.sync += [gate.eq(gate + 1), within_gate.eq(0), skipping.eq(0)]
        with m.If(completes):
            m.d.sync += [number.eq(0), gate.eq(0), bank.eq(~bank)]
        return completes

    def _admit(self, m: Module, accepted: Value, completes: Value) -> None:
        """Rest after each window, while its terms are built, and while no half is free."""
        rest_cycles = self._builder.rest_cycles
        rest, claimed, ready = Signal(range(rest_cycles + 1)), Signal(range(3)), Signal()
        m.d.sync += [claimed.eq(claimed + completes - self.release), ready.eq((rest == 0) & (claimed != 2))]
        with m.If(accepted & self.observation.payload.last):
            m.d.sync += [rest.eq(rest_cycles), ready.eq(0)]
        with m.Elif(rest != 0):
            m.d.sync += rest.eq(rest - 1)
        m.d.comb += [self.observation.ready.eq(ready & ~self.flush), self.busy.eq(claimed != 0)]

    def _keep_terms(self, m: Module, terms: Ram) -> Value:
        """Returns a pulse when a half is full."""
        geometry, count, term = self._geometry, self._geometry.config.structure.term_count, self._builder.term
        bank, first = Signal(), Signal(geometry.term_bits)
        address = Cat(
            register(m, geometry.term_bits, first + term.address, "address"), delay(m, bank, name="bank")
        )
        terms.write(
            delay(m, term.valid, reset=True, name="writing"), address, delay(m, term.data, name="term")
        )
        filled = self._builder.done & (first == (geometry.observations - 1) * count)
        with m.If(filled):
            m.d.sync += [first.eq(0), bank.eq(~bank)]
        with m.Elif(self._builder.done):
            m.d.sync += first.eq(first + count)
        return delay(m, filled, reset=True, name="filled")
