"""The predistorter: a network of products or of tables, rounding, saturation and the streams."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.errors import InputError
from dpdhw.fixed import Words
from dpdhw.hdl.datapath.history import after_lead
from dpdhw.hdl.datapath.network import MAX_PORT_BITS, Feed, Network, Sums
from dpdhw.hdl.datapath.products import ProductNetwork
from dpdhw.hdl.datapath.rounding import SumRounder
from dpdhw.hdl.datapath.tables.network import TableNetwork
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.credit_queue import CreditQueue
from dpdhw.hdl.lib.hierarchy import Placer, own_module
from dpdhw.hdl.lib.ports import bank_field, coefficient_write, complex_layout
from dpdhw.spec.config import Config
from dpdhw.spec.snapshots import CEILING_BITS, SnapshotPlan

_FLAGS_PER_GATE = 16


def _check_port_width(config: Config) -> None:
    hardware, outputs = config.hardware, config.structure.rf_outputs
    most = MAX_PORT_BITS // (2 * hardware.sample_bits * hardware.samples_per_clock)
    if outputs > most:
        raise InputError(
            f"structure.amplifiers: {outputs} RF outputs at hardware.samples_per_clock = "
            f"{hardware.samples_per_clock} do not fit one Verilog port of {MAX_PORT_BITS} bits; try at most "
            f"{most * config.structure.shares[0]} PAs in one core, or fewer samples a clock"
        )


def _reset_words(config: Config, coefficients: Words | None) -> tuple[tuple[int, ...], ...]:
    words = (
        config.coefficient_words(config.pass_through()) if coefficients is None else np.asarray(coefficients)
    )
    shape, word = (config.structure.coefficient_count, 2), config.coefficient_formats[0]
    if (
        words.shape != shape
        or words.dtype.kind not in "iu"
        or words.min() < word.lowest
        or words.max() > word.highest
    ):
        raise InputError(
            f"coefficients: expected integers of {word.bits} bits in the shape {shape}, "
            "as config.coefficient_words() gives them"
        )
    return tuple(map(tuple, words.tolist()))


def _any(m: Module, flags: Sequence[Value]) -> Value:
    """Their OR, some cycles later, in gates narrow enough for any number of outputs."""
    while len(flags) > 1:
        groups = (flags[n : n + _FLAGS_PER_GATE] for n in range(0, len(flags), _FLAGS_PER_GATE))
        flags = [delay(m, Cat(group).any(), reset=True, name="any_clamped") for group in groups]
    return Cat(flags).any()


class Datapath(wiring.Component):
    """Predistorts a stream, a beat in every cycle while `o` takes them. Lane 0 holds the oldest sample.

    A reset empties it, zeroes the history and restores `coefficients` (register words in the order of
    Definition 1; by default exact pass-through). Tables take no beat until those are filled in.

    i: beats [input][lane]. With look-ahead, the last `basis.lead_beats` wait inside for their successors.
    o: beats [RF output][lane]. At full rate, the answer to a beat taken in cycle t comes in t + `latency`.
    write: fills the shadow set, and may be used in every cycle.
    commit: in cycle t, takes the writes up to and including t. With products they act on all beats taken
        after t, on all outputs and lanes.
    bypass: read with each beat; the beat that this one releases is copied to every output.
    basis_saturated, output_saturated: stay high until `clear_flags`; a new event wins over it.

    With `beams.banks` only:
    bank: read with each beat; the bank that answers it. `write.index` has its bank in the top bits.
    refill_bank: with tables, the one bank that a refill is for, from `refill_started` to `swapped`.

    With the tracker only:
    ceiling: the most that |s|^2 counts as in the terms. A commit takes it for all later beats, also with
        tables, so it must stand for some cycles more.
    bounds: tie it high to use `ceiling`. Otherwise leave both open.

    With tables only:
    refill_started: a pulse; the tables are refilled from the last commit before it.
    swapped: a pulse in cycle t; that set acts on all beats taken after t.
    busy: from the cycle after a commit until its `swapped`.
    """

    i: stream.Interface
    o: stream.Interface
    write: Any
    commit: Signal
    bypass: Signal
    clear_flags: Signal
    basis_saturated: Signal
    output_saturated: Signal

    module_name = "datapath"

    def __init__(self, config: Config, coefficients: Words | None = None) -> None:
        self._MustUse__silence = True  # or a refusal would come with Amaranth's warning of an unused object
        _check_port_width(config)
        self.config, self.reset_words = config, _reset_words(config, coefficients)
        self._built_in = coefficients is not None
        self.network: Network = (
            TableNetwork(config, self.reset_words, built_in=self._built_in)
            if config.hardware.datapath == "tables"
            else ProductNetwork(config, self.reset_words)
        )
        self._MustUse__silence = False
        self.lead_beats = config.basis.lead_beats(config.hardware.samples_per_clock)
        self._pipeline = self.network.latency + SumRounder.latency
        self.latency = self.lead_beats + self._pipeline + CreditQueue.latency

        beat = data.ArrayLayout(
            complex_layout(config.hardware.sample_bits), config.hardware.samples_per_clock
        )
        super().__init__(
            {
                "i": In(stream.Signature(data.ArrayLayout(beat, config.structure.inputs))),
                "o": Out(stream.Signature(data.ArrayLayout(beat, config.structure.rf_outputs))),
                "write": In(coefficient_write(config)),
                "commit": In(1),
                "bypass": In(1),
                "clear_flags": In(1),
                "basis_saturated": Out(1),
                "output_saturated": Out(1),
                **{name: Out(bits) for name, bits in self.network.status_ports.items()},
                **{name: In(bits) for name, bits in bank_field(config).items()},
                **(
                    {"ceiling": In(CEILING_BITS), "bounds": In(1)} if SnapshotPlan(config).has_tracker else {}
                ),
            }
        )

    def _rounded(self, placer: Placer, sums: Sums, bypass: Value) -> list[Value]:
        """The outputs of `SumRounder`, in the order of a beat."""
        structure, hardware = self.config.structure, self.config.hardware
        shift = self.network.fraction - hardware.sample_format.fraction
        bypass = delay(placer.m, bypass, self._pipeline - 1, name="bypass")
        return [
            placer.place(
                f"output{output}_lane{lane}",
                SumRounder,
                len(totals[output]) // 2,
                shift,
                hardware.sample_bits,
                hardware.rounding,
                total=totals[output],
                bypass=bypass,
                sample=sums.samples[lane][structure.input_of(output * structure.shares[0])],
            )
            for output in range(structure.rf_outputs)
            for lane, totals in enumerate(sums.totals)
        ]

    def _bank(self, m: Module, taken: Signal) -> Value:
        """That of the beat which the one being taken releases."""
        if self.config.beams.banks == 1:
            return Cat()
        bank = self.bank
        for _ in range(self.lead_beats):
            earlier = Signal.like(bank, name="earlier_bank")
            with m.If(taken):
                m.d.sync += earlier.eq(bank)
            bank = earlier
        return bank

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        placer, taken = Placer(m, platform), Signal()
        m.submodules.queue = queue = CreditQueue(self.o.payload.shape().size, self._pipeline)
        sums = self.network.build(
            placer,
            Feed(
                taken,
                self.i.payload,
                self.write,
                self.commit,
                self._bank(m, taken),
                getattr(self, "ceiling", None),
                getattr(self, "bounds", 0),
            ),
        )
        ready: Value = queue.room
        bypass: Value = self.bypass
        if sums.empty is not None and self._built_in:
            ready &= ~sums.empty
        elif sums.empty is not None:
            bypass |= sums.empty

        results = self._rounded(placer, sums, bypass)
        answered = after_lead(m, sums.valid, self.lead_beats, "answered")
        valid = delay(m, answered, SumRounder.latency, reset=True, name="valid")
        m.d.comb += [
            self.i.ready.eq(ready),
            taken.eq(self.i.valid & self.i.ready),
            queue.entered.eq(after_lead(m, taken, self.lead_beats, "entered")),
            queue.valid.eq(valid),
            queue.payload.eq(Cat(result[:-1] for result in results)),
            self.o.payload.eq(queue.o.payload),
            self.o.valid.eq(queue.o.valid),
            queue.o.ready.eq(self.o.ready),
            *(getattr(self, name).eq(value) for name, value in sums.status.items()),
        ]
        for flag, events in (
            (self.basis_saturated, sums.saturated),
            (self.output_saturated, [result[-1] & valid for result in results]),
        ):
            m.d.sync += flag.eq(_any(m, events) | flag & ~self.clear_flags)
        return m
