"""One bench for any chain of the front end's stages: its Verilog against its model, under stalls."""

import copy
import pickle
import random

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge

from dpdhw.cosim import bench
from dpdhw.fixed import Format
from dpdhw.model.frontend.chain import ChainModel
from dpdhw.spec.frontend.pulse import PULSE_FORMAT
from dpdhw.spec.frontend.stages import CancellerPlan

EVENTS = ("cancelled", "skipped", "windowed")


class Harness:
    def __init__(self, dut):
        self.dut, arguments = dut, bench.arguments()
        self.plans = pickle.loads(bytes.fromhex(arguments["plans"]))
        self.inputs, self.latency = arguments["inputs"], arguments["latency"]
        first, last = self.plans[0], self.plans[-1]
        self.format = Format(first.sample_bits, first.sample_bits - 1)
        self.lanes, self.output_lanes, self.period = (
            first.rate.lanes,
            last.output_rate.lanes,
            first.rate.period,
        )
        self.canceller = next((plan for plan in self.plans if isinstance(plan, CancellerPlan)), None)
        self.events = [event for event in EVENTS if hasattr(dut, event)]
        self.rng = np.random.default_rng(random.getrandbits(32))

    async def start(self):
        dut = self.dut
        for port in ("pulse_address", "pulse_write", "pulse_data", "pulse_load", "i_valid"):
            if hasattr(dut, port):
                getattr(dut, port).value = 0
        await bench.start(dut)
        self.source = bench.Source(dut, dut.i_valid, dut.i_ready, (dut.i_payload, dut.i_sideband))
        self.sink = bench.Sink(dut, dut.o_valid, dut.o_ready, (dut.o_payload, dut.o_sideband))
        await self.reset()
        cocotb.start_soon(self._count())
        return self

    async def reset(self):
        self.source.clear()
        self.model = ChainModel(self.plans, self.inputs)
        self.set(level=self.format.word(0.5), bypass=0, hold=self.canceller.hold if self.canceller else 0)
        await bench.reset(self.dut)
        await RisingEdge(self.dut.clk)
        self.sink.beats.clear()
        self.counts = dict.fromkeys([*self.events, "saturated"], 0)

    async def _count(self):
        ports = {name: getattr(self.dut, name) for name in self.counts}
        while True:
            await RisingEdge(self.dut.clk)
            for name, port in ports.items():
                self.counts[name] += int(port.value)

    def set(self, **settings):
        self.model.set(**settings)
        for name, value in settings.items():
            if hasattr(self.dut, name):
                getattr(self.dut, name).value = value

    def stall(self, source, sink):
        self.source.stalls, self.sink.stalls = bench.stalls(source), bench.stalls(sink)

    def noise(self, beats, rms):
        """Smoothed a little, so that peaks have some width."""
        white = self.rng.normal(size=(self.inputs, beats * self.lanes + 1, 2)) @ [1, 1j]
        return self.format.quantise(rms / 2 * (white[:, 1:] + white[:, :-1]))

    def extremes(self, beats):
        runs = self.rng.choice(
            [self.format.lowest, self.format.highest], (self.inputs, beats * self.lanes, 2)
        )
        return runs[:, np.cumsum(self.rng.random(beats * self.lanes) < 0.6) - 1]

    def send(self, words):
        beats = words.reshape(self.inputs, -1, self.lanes, 2).swapaxes(0, 1)
        marks = self.rng.integers(1 << len(self.dut.i_sideband), size=len(beats))
        self.source.send(zip(map(self.format.pack, beats), marks.tolist(), strict=True))
        return marks

    async def receive(self, words):
        beats = await self.sink.take(words.shape[1] * self.model.factor // self.output_lanes)
        shape = (self.inputs, self.output_lanes, 2)
        samples = np.concatenate([self.format.unpack(payload, shape) for payload, _ in beats], axis=1)
        return samples, np.array([mark for _, mark in beats])

    async def check(self, words):
        """Returns the output, which is the model's, as are the side band, the counts and the flag."""
        await ClockCycles(self.dut.clk, 4)  # for new settings to arrive
        marks = self.send(words)
        (samples, sideband), expected = await self.receive(words), self.model.process(words, marks)
        wrong = np.argwhere(samples != expected[0])
        assert not len(wrong), f"{len(wrong)} wrong words, from [input, time, part] = {wrong[0]}"
        assert (sideband == expected[1]).all()
        await ClockCycles(self.dut.clk, 8)
        assert not self.sink.beats
        for event in self.events:
            assert self.counts[event] == self.model.count(event), event
        assert bool(self.counts["saturated"]) == self.model.saturated
        self.counts["saturated"], self.model.saturated = 0, False
        return samples

    async def store(self, pulse):
        dut = self.dut
        await self.loaded()
        for address, entry in enumerate(pulse):
            dut.pulse_address.value, dut.pulse_data.value = address, PULSE_FORMAT.pack(entry)
            dut.pulse_write.value = 1
            await RisingEdge(dut.clk)
        dut.pulse_write.value = 0

    async def load(self):
        self.dut.pulse_load.value = 1
        await RisingEdge(self.dut.clk)
        self.dut.pulse_load.value = 0
        await RisingEdge(self.dut.clk)

    async def loaded(self):
        await bench.until(self.dut, lambda: not self.dut.pulse_loading.value, 5000, "the pulse's load")

    def any_pulse(self):
        return self.rng.integers(
            PULSE_FORMAT.lowest, PULSE_FORMAT.highest + 1, (len(self.canceller.pulse), 2)
        )


@cocotb.test()
async def any_input_under_stalls(dut):
    h = await Harness(dut).start()
    for stalls, rms in (((0, 0), 0.25), ((0.4, 0), 0.4), ((0, 0.7), 0.3), ((0.3, 0.3), 0.05)):
        h.stall(*stalls)
        h.set(level=int(rms * 1.5 * h.format.highest), hold=int(h.rng.integers(1, 9)))
        await h.check(h.noise(300 // h.period + 30, rms))
    assert all(h.counts[event] for event in h.events), h.counts
    for settings in (
        {"level": 0, "hold": 0},
        {"bypass": 1},
        {"level": 2 * h.format.highest, "hold": 15, "bypass": 0},
    ):
        h.set(**settings)
        await h.check(h.extremes(60))
    h.stall(0, 0)
    silence = await h.check(h.noise(3 * h.model.delay // h.model.factor // h.lanes + 2, 0))
    assert not silence[:, -h.output_lanes :].any()


@cocotb.test()
async def full_rate_and_latency_after_a_reset_in_mid_stream(dut):
    h = await Harness(dut).start()
    h.stall(0, 0.5)
    h.send(h.extremes(400))
    await bench.until(dut, lambda: len(h.sink.beats) > 40, 2000, "some beats")
    h.stall(0, 0)
    await h.reset()

    taken, given = [], []

    async def note(times, *strobes):
        async for _ in bench.cycles_with(dut, *strobes):
            times.append(bench.cycles())

    cocotb.start_soon(note(taken, dut.i_valid, dut.i_ready))
    cocotb.start_soon(note(given, dut.o_valid, dut.o_ready))
    words = h.noise(2 * h.latency // h.period, 0)
    words[:, 0, 0] = h.format.word(0.25)
    output = await h.check(words)
    assert set(np.diff(taken)) == {h.period}
    assert given[np.abs(output[0, :, 0]).argmax() // h.output_lanes] - taken[0] == h.latency


@cocotb.test()
async def pulses_are_swapped_whole(dut):
    h = await Harness(dut).start()
    if not h.canceller:
        return
    first, second = h.any_pulse(), h.any_pulse()
    h.set(level=h.format.word(0.3))
    await h.store(first)
    await h.load()
    await h.loaded()
    h.model.set(pulse=first)
    await h.check(h.noise(200 // h.period + 60, 0.3))

    # In mid-stream, the output is the model's with the swap at some beat: no pulse is part old, part new.
    await h.store(second)
    words = h.noise((4 * h.canceller.taps + 2 * h.latency + 150) // h.period, 0.3)
    h.stall(0.1, 0.1)
    h.send(words)
    await h.load()
    await h.loaded()
    await h.store(first)
    output, _ = await h.receive(words)
    before = copy.deepcopy(h.model)
    differs = np.flatnonzero((h.model.process(words)[0] != output).any(axis=(0, 2)))
    assert len(differs), "the new pulse was never used"
    latest = differs[0] // h.model.factor // h.lanes

    def swapped_at(beat):
        model = copy.deepcopy(before)
        early = model.process(words[:, : beat * h.lanes])[0]
        model.set(pulse=second)
        return np.concatenate([early, model.process(words[:, beat * h.lanes :])[0]], axis=1)

    assert any((swapped_at(beat) == output).all() for beat in range(latest, -1, -1))
