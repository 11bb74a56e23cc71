"""Acquisition against its model. The bench stands in for the radio and the feedback path."""

import random
from itertools import chain, cycle, repeat

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge, with_timeout

from dpdhw.cosim import bench
from dpdhw.hdl.lib.adaptation_ports import advice_layout
from dpdhw.model.feedback.acquisition import find_echo, judge_lock, lead_in
from dpdhw.reference.signals import multicarrier
from dpdhw.spec import acquisition as spec
from dpdhw.spec.acquisition import PATIENCE, PULL_IN_PATIENCE, SETTLED_VERDICTS, SHORT_PATIENCE
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.acquisition import Unlocked
from dpdhw.spec.registers.feedback import SKIP_FLAGS

CAUSES = {flag.name: 1 << bit for bit, flag in enumerate(SKIP_FLAGS)}
PERIOD = 1 << 13
LOCKED, EXHAUSTED = 0, 1 << advice_layout()["exhausted"].offset
SETTLE = 40  # beats
LONGEST_PAUSE = 3 << 13  # in place of the core's, which would take minutes


def two_carriers(width):
    def traffic(length, seed):
        one, other = (multicarrier(length, seed=(seed, n), bandwidth=width, rms=0.15) for n in range(2))
        turn = np.exp(2j * np.pi * round(0.15 * length) * np.arange(length) / length)
        return one * turn + other / turn

    return traffic


class World:
    """Streams with gaps, of which the feedback runs `behind` beats late."""

    def __init__(self, dut, delays, gains, behind=3, traffic=multicarrier):
        self.dut, self.config, self.behind = dut, load_config(bench.arguments()), behind
        self.format, self.lanes = self.config.hardware.sample_format, self.config.hardware.samples_per_clock
        structure = self.config.structure
        self.share, self.switched = structure.shares[0], self.config.feedback.receivers == "switched"
        sent = np.array([traffic(PERIOD, seed=chain) for chain in range(structure.rf_outputs)])
        noise = np.random.default_rng(1).normal(0, 0.001, (len(delays), PERIOD, 2)) @ [1, 1j]
        echoes = [np.roll(sent[pa // self.share], delay) for pa, delay in enumerate(delays)]
        self.sent = self.format.quantise(sent)
        self.feedback = self.format.quantise(np.array(gains)[:, None] * echoes + noise)
        self.beats, self.seeds, self.flags, self.relocks = behind, [], set(), 0

    async def start(self):
        dut = self.dut
        for port in ("adapt", "registers_command", "verdict_valid", "verdict_advice", "seed_ready"):
            getattr(dut, port).value = 0
        for port in ("lost", "off", "paused", "quiet", "resumed"):
            getattr(dut, f"timing_{port}").value = 0
        dut.timing_settle.value = SETTLE
        await bench.start(dut)
        self.streaming = cocotb.start_soon(self._stream())
        await bench.until(dut, lambda: dut.ready.value, 20, "the reset values")

    def _beat(self, signal, number):
        return self.format.pack(signal[:, number * self.lanes % PERIOD :][:, : self.lanes])

    async def _stream(self):
        dut, edge, flowed = self.dut, RisingEdge(self.dut.clk), False
        steered, settled_at = 0, 0
        while True:
            for stream, number in (("output", self.beats), ("feedback", self.beats - self.behind)):
                getattr(dut, f"timing_{stream}_valid").value = flowed
                getattr(dut, f"timing_{stream}_number").value = number
            self.beats += flowed
            flowed = random.random() < 0.9
            if self.switched and steered != (steered := int(dut.steers.value)):
                settled_at = self.beats + SETTLE - 1
            settling = self.beats < settled_at
            receivers = self.feedback[[int(dut.amplifier.value) * steered]]
            dut.sent_beat.value = self._beat(self.sent, self.beats) if flowed else 0
            seen = self._beat(receivers if self.switched else self.feedback, self.beats - self.behind)
            dut.feedback_beat.value = seen if flowed and not settling else 0
            dut.seed_ready.value = random.random() < 0.3
            await edge
            self.relocks += int(dut.timing_relock.value)
            self.flags |= {
                n for bit, n in enumerate(("lost", "failed")) if int(dut.registers_flags.value) >> bit & 1
            }
            assert dut.timing_borrowed.value or not (self.switched and (dut.steers.value or settling))
            if dut.seed_valid.value and dut.seed_ready.value:
                names = ("amplifier", "lost", "delay", "anew")
                self.seeds.append({name: int(getattr(dut, f"seed_{name}").value) for name in names})

    async def command(self):
        self.dut.registers_command.value = 1
        await RisingEdge(self.dut.clk)
        self.dut.registers_command.value = 0

    async def next_seed(self):
        await bench.until(self.dut, lambda: self.seeds, 20_000, "a seed")
        return self.seeds.pop(0)

    async def searched(self, pa):
        """Waits for the correlator, holds it to the model, and returns the model's echo."""
        dut, search = self.dut, self.dut.search
        await bench.until(dut, lambda: search.done.value and dut.amplifier.value == pa, 20_000, "a search")
        smooth = bool(search.smooth.value)
        start = int(search.first.value) * self.lanes - lead_in(smooth)
        signals = (
            np.roll(signal, -start, axis=0) for signal in (self.sent[pa // self.share], self.feedback[pa])
        )
        echo = find_echo(self.config, *signals, smooth)
        assert int(search.rises.value) == echo.rises
        if echo.rises >= (spec.LEAST_SMOOTH_RISES if smooth else spec.LEAST_RISES):
            assert int(search.correlator.rival.value) == echo.rival
            assert (int(search.correlator.delay.value), int(search.correlator.best.value)) == echo[:2]
            is_clear = 16 * echo.shared >= spec.CLEAR_ECHO_SIXTEENTHS * echo.rises
            longest = self.config.feedback.max_delay
            last_lag = min(echo.delay + spec.LAGS_PAST_PEAK, longest) if is_clear else longest
            assert int(search.correlator.scored.value) == last_lag + 1
        assert (bool(search.silent.value), bool(search.accepted.value)) == (
            echo.failure == Unlocked.NO_SIGNAL,
            echo.failure is None,
        )
        assert echo.failure in (None, int(search.failure.value))
        return echo

    async def report(self, pa, verdicts, patience=PATIENCE):
        """Gives verdicts, among settled ones of another PA, until the model has its answer."""
        given = []

        def remembered():
            for verdict in verdicts:
                given.append(verdict)
                yield verdict

        expected, dut = judge_lock(remembered(), patience), self.dut
        await ClockCycles(dut.clk, 12)
        for number, verdict in enumerate(given):
            for amplifier, told in [(pa ^ 1, True)] * (number < 20) + [(pa, verdict)]:
                assert dut.amplifier.value == pa and not self.seeds, f"it decided after {number} verdicts"
                assert dut.observing.value == self.status[0]
                dut.verdict_amplifier.value, dut.verdict_valid.value = amplifier, 1
                dut.verdict_cause.value, dut.verdict_settled.value = CAUSES.get(told, 0), told is True
                dut.verdict_advice.value = EXHAUSTED * (told == "exhausted")
                await RisingEdge(dut.clk)
                dut.verdict_valid.value = 0
                await ClockCycles(dut.clk, 3)
        return expected or LOCKED

    async def reasons(self):
        found = []
        for pa in range(len(self.feedback)):
            self.dut.registers_LOCK_index.value = pa
            await ClockCycles(self.dut.clk, 8)
            word = int(self.dut.registers_LOCK_fields.value)
            assert word & 1 == (word >> 4 == LOCKED)
            found.append(word >> 4)
        return found

    @property
    def status(self):
        """Acquiring, and all locked."""
        word = int(self.dut.registers_status.value)
        return bool(word & 1), bool(word & 2)


@cocotb.test()
async def a_command_tries_every_amplifier(dut):
    world = World(dut, [0, 70, 33, 17], [1, -0.07j, 0, 2 + 1j])
    await world.start()
    assert await world.reasons() == [Unlocked.NOT_ACQUIRED] * 4
    await world.command()
    slow = chain(repeat(False, PULL_IN_PATIENCE - 1), repeat("drive_idle", 9), repeat(True))
    courses = {
        0: slow,
        1: repeat(True),
        3: chain(repeat(True, SETTLED_VERDICTS - 1), cycle(["feedback_clipped", False, False, False])),
    }
    for pa, delay in enumerate([0, 70, None, 17]):
        assert (await world.next_seed()).items() >= {"amplifier": pa, "lost": 1}.items()
        echo = await world.searched(pa)
        assert world.status == (True, False) and not world.flags & {"lost"}
        if delay is None:
            assert echo.failure == Unlocked.NO_ECHO and not world.flags
            continue
        assert await world.next_seed() == {"amplifier": pa, "lost": 0, "delay": delay, "anew": 1}
        assert dut.observing.value
        await world.report(pa, courses[pa], PULL_IN_PATIENCE)
    assert (await world.next_seed()).items() >= {"amplifier": 3, "lost": 1}.items()
    assert await world.reasons() == [LOCKED, LOCKED, Unlocked.NO_ECHO, Unlocked.FEEDBACK_CLIPPED]
    assert world.status == (False, False) and world.flags == {"failed"} and not dut.observing.value
    assert not world.relocks


@cocotb.test()
async def a_lost_amplifier_is_searched_for_while_adapting(dut):
    world = World(dut, [9, 9, 9, 9], [1, 1, 1, 1])
    await world.start()
    dut.adapt.value = 1
    for pa in range(4):
        await world.report(pa, repeat(True))
    assert await world.reasons() == [LOCKED] * 4 and world.status == (False, True)
    await world.report(0, repeat("drive_idle"))
    assert await world.reasons() == [LOCKED] * 4 and not world.flags

    await world.report(1, repeat("feedback_mismatch"))
    assert (await world.next_seed()).items() >= {"amplifier": 1, "lost": 1}.items()
    assert (await world.reasons())[1] == Unlocked.SEARCHING
    assert world.status == (False, False) and world.flags == {"lost"}
    await world.searched(1)
    assert await world.next_seed() == {"amplifier": 1, "lost": 0, "delay": 9, "anew": 0}
    assert not dut.observing.value
    expected = await world.report(1, chain(["feedback_gap"], cycle(["exhausted", False])), PULL_IN_PATIENCE)
    await world.next_seed()
    assert (await world.reasons())[1] == expected == Unlocked.FEEDBACK_WEAK

    await world.report(2, repeat(False), SHORT_PATIENCE)
    await world.next_seed()
    await world.searched(2)
    await world.next_seed()
    slow = [False] * (PATIENCE - 1) + [True] * SETTLED_VERDICTS
    await world.report(2, slow)
    await world.report(3, slow[-SETTLED_VERDICTS - SHORT_PATIENCE + 1 :], SHORT_PATIENCE)
    await world.report(0, repeat(False), SHORT_PATIENCE)
    await world.next_seed()
    await world.searched(0)
    await world.next_seed()
    await world.report(0, repeat(True))
    await world.report(1, repeat(True))
    await world.report(2, slow)  # it has been a suspect once

    await world.report(3, repeat(False))
    await world.next_seed()
    dut.adapt.value = 0
    await ClockCycles(dut.clk, 3000)
    assert not world.seeds, "a freeze did not end the search"


@cocotb.test()
async def a_tone_is_no_signal_and_feedback_far_behind_is_relocked(dut):
    world = World(dut, [-50] * 4, [1] * 4, behind=100)
    modulated = world.sent
    world.sent = world.format.quantise(
        np.tile(0.3 * np.exp(2j * np.pi * np.arange(PERIOD) * 301 / PERIOD), (2, 1))
    )
    await world.start()
    await world.command()
    assert (await world.searched(0)).failure == Unlocked.NO_SIGNAL
    world.sent = modulated
    await ClockCycles(dut.clk, 5)
    assert (await world.searched(0)).failure == Unlocked.NO_ECHO
    await ClockCycles(dut.clk, 5)
    assert world.relocks == 1


@cocotb.test()
async def two_carriers_are_searched_again_without_their_beat(dut):
    world = World(dut, [33] * 4, [1] * 4, traffic=two_carriers(0.022))
    await world.start()
    await world.command()
    echo = await world.searched(0)
    assert echo.smooth and echo.failure is None and echo.delay == 33

    narrow = World(dut, [33] * 4, [1] * 4, traffic=two_carriers(0.003))
    world.sent, world.feedback = narrow.sent, narrow.feedback
    await world.command()
    await ClockCycles(dut.clk, 20)
    await world.searched(0)
    assert (await world.reasons())[0] == Unlocked.AMBIGUOUS


@cocotb.test()
async def a_command_waits_through_a_pause_and_gives_up_on_a_tone(dut):
    world = World(dut, [0] * 4, [1] * 4)
    await world.start()
    world.streaming.cancel()
    dut.sent_beat.value = dut.feedback_beat.value = 0
    dut.timing_output_valid.value = dut.timing_feedback_valid.value = dut.seed_ready.value = 1

    async def number_the_beats():
        """Only the first of each search, so that Python can sleep."""
        while True:
            await RisingEdge(dut.search.listening)
            first = int(dut.search.first.value)
            assert 0 < (first - int(dut.timing_output_number.value)) % (1 << len(dut.search.first)) < 64
            dut.timing_output_number.value = dut.timing_feedback_number.value = first

    cocotb.start_soon(number_the_beats())
    await world.command()
    for _ in range(spec.SILENT_SEARCHES):
        await with_timeout(RisingEdge(dut.search.done), 2 * spec.WINDOW * bench.PERIOD_NS, "ns")
        assert dut.amplifier.value == 0
    await ClockCycles(dut.clk, 3)
    dut.timing_quiet.value = 1
    await ClockCycles(dut.clk, 10)
    assert (await world.reasons())[:2] == [Unlocked.NO_SIGNAL, Unlocked.SEARCHING]

    await bench.nap(dut, LONGEST_PAUSE // world.lanes - 60)
    assert dut.amplifier.value == 1 and world.status == (True, False)
    await ClockCycles(dut.clk, 120)
    assert await world.reasons() == [Unlocked.NO_SIGNAL] * 4 and world.status == (False, False)
