"""The gain of every table for every sample, and the refills that keep the tables up to date."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import wiring

from dpdhw.hdl.datapath.envelope import TruncatedMagnitude, ceiling_cycle
from dpdhw.hdl.datapath.history import SampleHistory
from dpdhw.hdl.datapath.network import Feed
from dpdhw.hdl.datapath.tables.committed import CommittedCoefficients
from dpdhw.hdl.datapath.tables.filler import TableFiller
from dpdhw.hdl.datapath.tables.lookup import TABLES_PER_LOOKUP, BankedConstantGain, ConstantGain, GainLookup
from dpdhw.hdl.datapath.tables.pages import BankPages, OnePagePair
from dpdhw.hdl.datapath.tables.refill import BankRefillControl, RefillControl
from dpdhw.hdl.lib.arithmetic import DelayLine, delay
from dpdhw.hdl.lib.hierarchy import Placer, replica
from dpdhw.hdl.lib.ports import bank_field
from dpdhw.hdl.lib.ram import READ_CYCLES
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.tables import (
    DRAIN_CYCLES,
    ENTRIES,
    FRACTION_BITS,
    LANDING_CYCLES,
    GainTable,
    TableCopy,
    TablePlan,
)

_ENTRY_CYCLES = 2  # from the filler to the tables
_TABLES_PER_REPLICA = 2

_Pages = OnePagePair | BankPages
_Meters = list[list[TruncatedMagnitude]]  # [input][lane], if any table needs them


class Gains(NamedTuple):
    """`of_copy` has the gain in each lane. The others are those of `Sums`."""

    of_copy: Mapping[TableCopy, Sequence[Value]]
    saturated: list[Value]
    status: dict[str, Value]
    empty: Value


class _Stages(NamedTuple):
    """Cycles after a beat is taken."""

    magnitudes: int
    lookup: int
    gains: int


class _Writes(NamedTuple):
    """For each of `plan.copies`, its strobe, and the entry that follows a cycle later."""

    strobes: list[Value]
    entries: list[Any]


class GainTables:
    """Refills the idle page after a commit, and then swaps the pages. With `built_in`, so does the reset.

    The gains come `latency` cycles after the beat, and never before `earliest`.
    """

    def __init__(
        self, plan: TablePlan, reset_words: Sequence[Sequence[int]], *, built_in: bool, earliest: int
    ) -> None:
        self.config, self._plan, self._reset_words, self._built_in = plan.config, plan, reset_words, built_in
        self._banks = self.config.beams.banks
        self.status_ports = dict.fromkeys(("busy", "refill_started", "swapped"), 1)
        self.status_ports |= {f"refill_{name}": bits for name, bits in bank_field(self.config).items()}
        self._lanes = range(self.config.hardware.samples_per_clock)
        self._bounded = SnapshotPlan(self.config).has_tracker
        magnitudes = (
            TruncatedMagnitude.latency_for(self.config.hardware, bounded=self._bounded) * plan.needs_magnitude
        )
        self.latency = magnitudes + 1 + GainLookup.latency if plan.needs_magnitude else earliest
        self._at = _Stages(magnitudes, magnitudes + 1, self.latency)
        assert earliest <= self.latency < DRAIN_CYCLES

    def _fill(self, placer: Placer, feed: Feed) -> tuple[Any, TableFiller, _Writes]:
        m = placer.m
        control = RefillControl if self._banks == 1 else BankRefillControl
        m.submodules.refill = refill = control(self._plan, from_reset=self._built_in)
        m.submodules.committed = held = CommittedCoefficients(self.config, self._reset_words)
        m.submodules.filler = filler = TableFiller(self._plan, held.latency)
        assert filler.latency + _ENTRY_CYCLES < LANDING_CYCLES
        wiring.connect(m, wiring.flipped(feed.write), held.write)
        m.d.comb += [
            refill.commit.eq(feed.commit),
            held.commit.eq(feed.commit),
            held.take.eq(refill.started),
            held.index.eq(filler.index if self._banks == 1 else Cat(filler.index, refill.bank)),
            filler.run.eq(refill.filling),
            filler.coefficient.eq(held.value),
        ]
        if self._banks > 1:
            m.d.comb += refill.written.eq(feed.write.valid)
            m.d.comb += refill.written_bank.eq(feed.write.index[len(filler.index) :])
        writes, entry = _Writes([], []), replica(m, filler.entry.as_value(), "entry")
        for number in range(len(self._plan.copies)):
            if number % _TABLES_PER_REPLICA == 0:
                near = filler.entry.shape()(placer.replica(f"entry{number}", entry))
            writes.strobes.append(delay(m, filler.valid & (filler.copy == number), name=f"write{number}"))
            writes.entries.append(near)
        return refill, filler, writes

    def _magnitudes(self, m: Module, feed: Feed) -> _Meters:
        meters: _Meters = []
        for source in range(self.config.structure.inputs * self._plan.needs_magnitude):
            meters.append(
                [TruncatedMagnitude(self.config.hardware, bounded=self._bounded) for _ in self._lanes]
            )
            for lane, meter in enumerate(meters[-1]):
                m.submodules[f"magnitude{source}_lane{lane}"] = meter
                m.d.comb += meter.sample.eq(feed.samples[source][lane])
            if self._bounded:
                ceiling = feed.ceiling_after(m, ceiling_cycle(self.config.hardware))
                m.d.comb += [meter.ceiling.eq(ceiling) for meter in meters[-1]]
        return meters

    def _constant(self, placer: Placer, name: str, write: Value, gain: Any, pages: _Pages) -> Value:
        at, bits = self._at, self._plan.gain_format.bits
        ports = {"write": write, "gain": gain.as_value(), **pages.written}
        if isinstance(pages, OnePagePair):
            return placer.place(name, ConstantGain, bits, swap=pages.swapped[at.gains], **ports)
        page = delay(placer.m, pages.read, at.gains - at.lookup - READ_CYCLES, name="late_page")
        return placer.place(name, BankedConstantGain, bits, self._banks, page=page, **ports)

    def _gains(
        self, placer: Placer, meters: _Meters, writes: _Writes, valid: DelayLine, pages: _Pages
    ) -> dict[TableCopy, list[Value]]:
        """For each of `plan.copies` and each lane."""
        m, at, plan = placer.m, self._at, self._plan
        bits, history = plan.gain_format.bits, SampleHistory(m, valid, at.magnitudes, "magnitudes")
        held_back = self.config.basis.held_back(len(self._lanes))
        gains: dict[TableCopy, list[Value]] = {copy: [] for copy in plan.copies}

        def tap_of(number: int) -> tuple[GainTable, int]:
            table, amplifier = plan.copies[number]
            return table, self.config.structure.input_of(amplifier)

        for (table, source), run in groupby(range(len(plan.copies)), tap_of):
            numbers = list(run)
            if table.is_constant:
                for n in numbers:
                    gain = self._constant(
                        placer, f"gain{n}", writes.strobes[n], writes.entries[n].gain, pages
                    )
                    gains[plan.copies[n]] = [gain for _ in self._lanes]
                continue
            stream, age = [meter.magnitude for meter in meters[source]], table.term.envelope_delay
            for lane in self._lanes:
                magnitude = history.tap(f"magnitude{source}", stream, lane, age + held_back)
                for first in range(0, len(numbers), TABLES_PER_LOOKUP):
                    pair = numbers[first : first + TABLES_PER_LOOKUP]
                    found = placer.place(
                        f"lookup{pair[0]}_lane{lane}",
                        GainLookup,
                        len(pair),
                        bits,
                        plan.slope_format.bits,
                        self._banks,
                        magnitude=magnitude,
                        bank=pages.read,
                        **pages.written,
                        write=Cat(writes.strobes[n] for n in pair),
                        entry=writes.entries[pair[0]].as_value(),
                    )
                    for place, n in enumerate(pair):
                        gains[plan.copies[n]].append(found.word_select(place, 2 * bits))
        return gains

    def _saturated(
        self, m: Module, meters: _Meters, in_range: Signal, valid: DelayLine, pages: _Pages
    ) -> list[Value]:
        """Whether each arriving sample lies beyond what the tables in use hold."""
        cycle = self._at.magnitudes
        limit = pages.kept(in_range, ENTRIES, cycle) if meters else in_range
        beyond = [
            meter.full | ~(meter.magnitude[FRACTION_BITS:] - limit)[-1] for lanes in meters for meter in lanes
        ]
        return [delay(m, each & valid[cycle], reset=True, name="beyond") for each in beyond]

    def build(self, placer: Placer, feed: Feed, valid: DelayLine) -> Gains:
        m = placer.m
        refill, filler, writes = self._fill(placer, feed)
        swapped = DelayLine(m, refill.swapped, reset=True, name="swapped")
        pages: _Pages
        status = [refill.busy, refill.started, refill.swapped]
        if self._banks == 1:
            pages = OnePagePair(m, swapped, self._at.lookup)
        else:
            pages = BankPages(m, self._banks, feed.bank, refill.bank, swapped, self._at.lookup)
            status.append(refill.bank)
        empty, meters = pages.empty(any_bank=self._built_in), self._magnitudes(m, feed)
        return Gains(
            self._gains(placer, meters, writes, valid, pages),
            self._saturated(m, meters, filler.in_range, valid, pages),
            dict(zip(self.status_ports, status, strict=True)),
            empty,
        )
