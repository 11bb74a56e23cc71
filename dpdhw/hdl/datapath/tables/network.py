"""The table network: each tap's sample times a gain that is looked up by a magnitude."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from amaranth.hdl import Module, Signal, Value
from amaranth.lib import data

from dpdhw.hdl.datapath.complex_arithmetic import (
    ComplexMultiplier,
    coefficient_operand_layout,
    complex_multiplier_latency,
    conjugate,
    operand,
    term_operand_layout,
)
from dpdhw.hdl.datapath.forest import Addend, Spreader, forest_latency, forest_sums
from dpdhw.hdl.datapath.history import SampleHistory
from dpdhw.hdl.datapath.network import Feed, Sums
from dpdhw.hdl.datapath.tables.gains import Gains, GainTables
from dpdhw.hdl.lib.arithmetic import DelayLine, delay
from dpdhw.hdl.lib.hierarchy import Placer
from dpdhw.hdl.lib.ports import complex_layout
from dpdhw.hdl.lib.ram import long_delay
from dpdhw.spec.basis import CONJUGATE, DC, LINEAR, Term
from dpdhw.spec.config import Config
from dpdhw.spec.structure import Node
from dpdhw.spec.tables import GainTable, TablePlan

_SAMPLE_CYCLES = 2  # from the history to the multipliers: the tap, and a replica
_PREPARING_CYCLES = 2  # before the history: the conjugate, and the two sums

_Taps = Callable[
    [int, int, Term], Any
]  # `_prepared`, for an input, a lane and a term, a cycle after `samples`


class _Stages(NamedTuple):
    """Cycles after a beat is taken."""

    samples: int  # they enter the history
    gains: int
    operands: int
    sums: int


def _prepared(m: Module, sample: Any) -> Any:
    """One cycle later, with a multiplier's sums. Made before the history, they serve all taps."""
    layout = coefficient_operand_layout(len(sample.re))
    prepared = Signal(data.StructLayout({"sample": sample.shape(), "operand": layout}), reset_less=True)
    m.d.sync += [
        prepared.sample.eq(sample),
        prepared.operand.eq(operand(m, layout, sample.re, sample.im, "sums")),
    ]
    return prepared


class TableNetwork:
    """A `Network` that is empty from the reset until its tables first swap."""

    def __init__(self, config: Config, reset_words: Sequence[Sequence[int]], *, built_in: bool) -> None:
        self.config, self._plan, hardware = config, TablePlan(config), config.hardware
        self._tables = GainTables(
            self._plan, reset_words, built_in=built_in, earliest=_PREPARING_CYCLES + _SAMPLE_CYCLES
        )
        self.status_ports: Mapping[str, int] = self._tables.status_ports
        self.fraction = self._plan.gain_format.fraction + hardware.sample_format.fraction
        self._lanes = range(hardware.samples_per_clock)
        self._bits = self._plan.gain_format.bits, hardware.sample_bits
        self._multiplying = complex_multiplier_latency(*self._bits, hardware.target)
        # A Xilinx block takes the gain's I - Q into its pre-adder. On ECP5 that needs a cycle of its own.
        operands = self._tables.latency + (hardware.target == "ecp5")
        adding = forest_latency([(table.group, self._multiplying) for table in self._plan.tables])
        self._at = _Stages(operands - _SAMPLE_CYCLES, self._tables.latency, operands, operands + adding)
        self.latency = self._at.sums

    def _totals(self, placer: Placer, lane: int, tap: _Taps, gains: Gains) -> list[Value]:
        m, structure, hardware = placer.m, self.config.structure, self.config.hardware
        numbers, spreader = {copy: n for n, copy in enumerate(self._plan.copies)}, Spreader(placer)

        def product(table: GainTable, amplifier: int) -> Addend:
            gain = complex_layout(self._bits[0])(gains.of_copy[table, amplifier][lane])
            name, waiting = f"{numbers[table, amplifier]}_lane{lane}", self._at.operands - self._at.gains
            if table.term == DC:
                wide = Signal(complex_layout(sum(self._bits) + 1), name=f"dc{name}")
                gain = delay(m, gain, waiting + self._multiplying, name="dc")
                m.d.comb += [wide[h].eq(gain[h].shift_left(self._bits[1] - 1)) for h in ("re", "im")]
                value = wide.as_value()
            else:
                key = structure.input_of(amplifier), table.term
                # The multiplier needs two sums of its `coefficient`, so the sample stands there.
                sample = spreader.near(
                    key, tap(key[0], lane, table.term).operand.as_value(), f"operand{name}"
                )
                gain = operand(m, term_operand_layout(self._bits[0]), gain.re, gain.im, "gain")
                ports = {"term": delay(m, gain, waiting, name="gain"), "coefficient": sample}
                value = placer.place(
                    f"coef_mul_{name}", ComplexMultiplier, *self._bits, 0, hardware.target, **ports
                )
            return Addend(self._multiplying, 1 << sum(self._bits) - 1, value)

        def products_of(node: Node) -> list[Addend]:
            return [
                product(table, node.amplifiers[0]) for table in self._plan.tables if table.group == node.group
            ]

        return forest_sums(placer, structure, lane, products_of)

    def _taps(self, m: Module, feed: Feed, valid: DelayLine) -> _Taps:
        cycle, family = self._at.samples, self.config.hardware.target
        history = SampleHistory(m, valid, cycle, "samples")
        held_back = self.config.basis.held_back(len(self._lanes))

        @cache
        def early(source: int, lane: int) -> Any:
            return long_delay(
                m, feed.samples[source][lane], cycle - _PREPARING_CYCLES, family, f"sample{source}_lane{lane}"
            )

        @cache
        def stream(source: int, name: str) -> list[Any]:
            beat = [early(source, lane) for lane in self._lanes]
            return [
                _prepared(m, conjugate(m, s) if name == "conjugate" else delay(m, s, name=name)) for s in beat
            ]

        @cache
        def tap(source: int, lane: int, term: Term) -> Any:
            name = "conjugate" if term == CONJUGATE else "sample"
            return history.tap(f"{name}{source}", stream(source, name), lane, term.delay + held_back)

        return tap

    def build(self, placer: Placer, feed: Feed) -> Sums:
        m, at = placer.m, self._at
        valid = DelayLine(m, feed.taken, reset=True, name="valid")
        gains = self._tables.build(placer, feed, valid)
        tap, inputs = self._taps(m, feed, valid), range(self.config.structure.inputs)
        totals = [self._totals(placer, lane, tap, gains) for lane in self._lanes]
        samples = [
            [
                delay(m, tap(n, lane, LINEAR).sample.as_value(), at.sums - at.samples, name="bypassed")
                for n in inputs
            ]
            for lane in self._lanes
        ]
        return Sums(valid[at.sums], totals, samples, gains.saturated, gains.status, gains.empty)
