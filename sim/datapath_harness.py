"""Holds the datapath's Verilog to its model, one clock edge at a time."""

from collections import deque
from itertools import cycle

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge

from dpdhw.cosim import bench
from dpdhw.fixed import Format
from dpdhw.model.datapath.predistorter import DatapathModel
from dpdhw.spec.loader import load_config
from dpdhw.spec.tables import TablePlan

ARGUMENTS = bench.arguments()
CONFIG = load_config(ARGUMENTS["config"])
LATENCY = ARGUMENTS["latency"]
SAMPLE = CONFIG.hardware.sample_format
COEFFICIENT = Format(CONFIG.hardware.coefficient_bits, 0)
COUNT = CONFIG.structure.coefficient_count
BANKED = CONFIG.banked_coefficients
BEAT = (CONFIG.structure.inputs, CONFIG.hardware.samples_per_clock, 2)
LEAD = CONFIG.basis.lead_beats(CONFIG.hardware.samples_per_clock)
BUILT_IN = ARGUMENTS["reset_words"] is not None
REFILL = TablePlan(CONFIG).refill_cycles if CONFIG.hardware.datapath == "tables" else 0


class Harness:
    """Feeds the model whatever the ports accept, by the rules in the datapath's docstring."""

    def __init__(self, dut):
        self.dut, self.random = dut, np.random.default_rng(1)
        self.cycle, self.waits = 0, []
        self.source = bench.Source(dut, dut.i_valid, dut.i_ready, dut.i_payload)
        self.sink = bench.Sink(dut, dut.o_valid, dut.o_ready, dut.o_payload)
        for port in (
            dut.write_valid,
            dut.write_index,
            dut.write_value,
            dut.commit,
            dut.bypass,
            dut.clear_flags,
        ):
            port.value = 0
        if BANKED.banks > 1:
            dut.bank.value = 0
        self._forget()

    def _forget(self):
        self.model = DatapathModel(CONFIG, ARGUMENTS["reset_words"], whole_beats=True)
        if BANKED.banks > 1:
            self.model.coefficients = np.array([self.model.coefficients] * BANKED.banks)
        self.shadow = self.model.coefficients.copy()
        self.written, self.wanted = set(), set(range(BANKED.banks * BUILT_IN))
        self.expected, self.taken = deque(), deque()
        self.committed = self.shadow.copy() if BUILT_IN else None
        self.filling, self.refill_start, self.swaps = None, None, 0
        self.last_commit = (0, set())

    def _refill(self):
        """Predicts the three outputs of a datapath with tables from the commits alone."""
        dut, age = self.dut, None if self.filling is None else self.cycle - self.refill_start
        assert (dut.refill_started.value, dut.swapped.value) == (age == 0, age == REFILL)
        assert dut.busy.value == (self.committed is not None or self.filling is not None)
        if age == REFILL:
            self.model.coefficients, self.filling = self.filling, None
            self.swaps += 1
        if dut.commit.value:
            self.committed = self.shadow.copy()
        if self.filling is None and self.committed is not None:
            self.filling, self.committed, self.refill_start = self.committed, None, self.cycle + 1

    def _refill_banks(self):
        """The order is the datapath's own. Each refill must be wanted, and take its time."""
        dut, bank = self.dut, int(self.dut.refill_bank.value)
        assert dut.busy.value == (bool(self.wanted) or self.filling is not None) or dut.refill_started.value
        if dut.refill_started.value:
            assert bank in self.wanted and self.filling is None
            self.filling, self.refill_start = (bank, self.committed[bank]), self.cycle
            if not (self.last_commit[0] == self.cycle - 1 and bank in self.last_commit[1]):
                self.wanted.remove(bank)
        assert dut.swapped.value == (self.filling is not None and self.cycle == self.refill_start + REFILL)
        if dut.swapped.value:
            assert bank == self.filling[0]
            self.model.coefficients[bank], self.filling = self.filling[1], None
            self.swaps += 1
        if dut.commit.value:
            self.committed, self.last_commit = self.shadow.copy(), (self.cycle, self.written)
            self.wanted, self.written = self.wanted | self.written, set()

    def _take_write(self):
        bank, index = divmod(int(self.dut.write_index.value), 1 << BANKED.own_bits)
        if bank < BANKED.banks:
            self.written.add(bank)
            if index < COUNT:
                word = COEFFICIENT.unpack(int(self.dut.write_value.value))
                self.shadow.reshape(BANKED.banks, COUNT, 2)[bank, index] = word

    async def start(self):
        await bench.start(self.dut)
        cocotb.start_soon(self._watch())
        return self

    async def _watch(self):
        dut = self.dut
        while True:
            await RisingEdge(dut.clk)
            self.cycle += 1
            bank = 0
            if BANKED.banks > 1:
                bank, dut.bank.value = int(dut.bank.value), int(self.random.integers(BANKED.banks))
            if dut.rst.value:
                self._forget()
                continue
            if dut.o_valid.value and dut.o_ready.value:
                beat = self.expected.popleft()
                assert SAMPLE.unpack(int(dut.o_payload.value), beat.shape).tolist() == beat.tolist()
                self.waits.append(self.cycle - self.taken.popleft())
            if dut.i_valid.value and dut.i_ready.value:
                self.model.bypass = bool(dut.bypass.value)
                self.taken.append(self.cycle)
                beat = self.model.process(SAMPLE.unpack(int(dut.i_payload.value), BEAT), bank)
                self.expected.extend([beat] if beat.size else [])
            if dut.write_valid.value:
                self._take_write()
            if REFILL:
                self._refill() if BANKED.banks == 1 else self._refill_banks()
            elif dut.commit.value:
                self.model.coefficients = self.shadow.copy()

    def stall(self, source, sink):
        self.source.stalls, self.sink.stalls = bench.stalls(source), bench.stalls(sink)

    def words(self, format_, shape, level):
        """Uniform up to `level` of full scale; above 1, more and more of them are the two extremes."""
        span = level * format_.highest
        return np.clip(
            np.rint(self.random.uniform(-span, span, shape)), format_.lowest, format_.highest
        ).astype(int)

    def send(self, beats, level):
        samples = self.words(SAMPLE, (beats, *BEAT), level)
        self.source.send(SAMPLE.pack(beat) for beat in samples)
        return samples

    async def load(self, words):
        dut = self.dut
        numbers = BANKED.numbers[:, : len(words)].ravel().tolist()
        for index, word in zip(numbers, cycle(words)):
            dut.write_valid.value, dut.write_index.value, dut.write_value.value = (
                1,
                index,
                COEFFICIENT.pack(word),
            )
            dut.commit.value = index == numbers[-1]
            await RisingEdge(dut.clk)
        dut.write_valid.value = dut.commit.value = 0

    async def meddle(self, cycles, level, commits=0.2):
        """Writes, commits and bypasses at random, also in the same and in neighbouring cycles."""
        dut = self.dut
        for _ in range(cycles):
            dut.write_valid.value, dut.commit.value, dut.bypass.value = (
                self.random.random(3) < (0.6, commits, 0.1)
            ).tolist()
            dut.write_index.value = int(self.random.integers(1 << len(dut.write_index)))
            dut.write_value.value = COEFFICIENT.pack(self.words(COEFFICIENT, 2, level))
            await RisingEdge(dut.clk)
        dut.write_valid.value = dut.commit.value = dut.bypass.value = 0

    async def drain(self):
        await bench.until(
            self.dut, lambda: not self.source.queue and not self.expected, 20_000, "the last beat"
        )
        await ClockCycles(self.dut.clk, LATENCY if LEAD else 4)
        assert not self.dut.o_valid.value
        flags = bool(self.dut.basis_saturated.value), bool(self.dut.output_saturated.value)
        assert flags == (self.model.basis_saturated, self.model.output_saturated)

    async def check_full_rate(self):
        """From the reset on."""
        samples = self.send(3 * LATENCY, 1.2)
        await self.drain()
        assert self.waits == [LATENCY] * (len(samples) - LEAD)
        assert (
            self.cycle
            <= BUILT_IN * BANKED.banks * (REFILL + 6 * (BANKED.banks > 1))
            + len(samples)
            + LATENCY * (1 + bool(LEAD))
            + 10
        )
        if not BUILT_IN:
            fan_out = CONFIG.structure.rf_outputs // CONFIG.structure.inputs
            copies = [SAMPLE.pack(np.repeat(beat, fan_out, axis=0)) for beat in samples]
            assert self.sink.beats == copies[: len(self.waits)]


# Small enough that a sum of all terms seldom saturates, so that its low bits are compared too.
MODEST = 0.05 / len(CONFIG.basis.terms) ** 0.5
