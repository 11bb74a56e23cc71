"""The cocotb test behind `dpdhw cosim`: corner values, a reset in mid-stream, real signals, and rollbacks."""

from collections.abc import Iterator
from typing import Any

import cocotb
import numpy as np
from numpy.typing import ArrayLike

from dpdhw.cosim import bench
from dpdhw.cosim.core import drills
from dpdhw.cosim.core.acquiring import await_acquisition, check_acquisition
from dpdhw.cosim.core.drift import REACH
from dpdhw.cosim.core.feedback_events import FeedbackWritten, set_up
from dpdhw.cosim.core.frontend_drill import vary_front_end
from dpdhw.cosim.core.session import Session
from dpdhw.cosim.core.stimulus import PIECE_BEATS, Piece, Stimulus
from dpdhw.cosim.core.streams import least_settle
from dpdhw.cosim.core.trace import Asked
from dpdhw.fixed import Words
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Order, Zones
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.map import register_map
from dpdhw.spec.registers.recursion import recursion_group
from dpdhw.spec.snapshots import SnapshotPlan

_CORNER_SHARE = 0.1  # of the progress bar
_BEATS_PER_SET = 4 * PIECE_BEATS
_CORNER_DELAY, _LOOP_DELAY = 5, 37.1
_USUAL_CYCLES = 100_000  # of a closed loop that no drills follow
_DRILL_CYCLES = 1_000_000  # the most that drills may take in a run of default length
_LEAST_SAMPLES = 4096
_RECEIVER_OFFSET, _RECEIVER_IMAGE = 0.0003 - 0.0002j, 0.001j  # corrected though absent, and so small
_MOST_ACQUIRED = 2  # PAs; the time for a commanded acquisition grows with the square of their number


class Scenario(Session):
    """`delay` is the loop delay of `real_signals`, in samples."""

    def __init__(
        self,
        dut: Any,
        config: Config,
        built_in: Words | None,
        delay: float = _LOOP_DELAY,
        guards: bool = True,
    ) -> None:
        super().__init__(dut, config, built_in, delay, guards)
        self.delay, self.stimulus = delay, Stimulus(config)

    def _check_reset_values(self) -> None:
        config, driver = self.config, self.driver
        driver.identify()
        unknown = {"VERSION"} if not self.guards else {"STATUS"} if config.feedback.autostart else set()
        if not config.feedback.autostart:
            driver.freeze()  # tables fill after a reset
        # An older core has older defaults for training, and is given today's.
        defaults = [] if self.guards or not config.has_update_core else recursion_group(config).registers
        for register in defaults:
            self.host.write(register.offset, register.reset)
        if defaults:
            driver.restart()
        for register in register_map(config, self.built_in is not None):
            if register.is_array or register.name in unknown:
                continue
            if (word := self.host.read(register.offset)) != register.reset:
                raise AssertionError(f"{register.name} resets to {word:#x}, not to {register.reset:#x}")

    async def _set_limit(self, limit: int, signal: Iterator[Piece]) -> None:
        await self.drain()
        await self.write("OUTPUT_LIMIT", limit)
        self.streams.signal = signal

    def _pacing(self) -> dict[str, int]:
        """What suits the bench's receivers."""
        registers = self.driver.registers
        settle = {"SETTLE": least_settle(self.config)} if "SETTLE" in registers else {}
        return {"SLACK": registers["SLACK"].field("value").values[-1], **settle}

    async def _align(
        self, delays: ArrayLike, gains: ArrayLike, levels: dict[str, int], offset: complex = _RECEIVER_OFFSET
    ) -> None:
        arguments = (delays, gains, self._pacing() | levels, offset, _RECEIVER_IMAGE)
        self.streams.trace.events += await self.host.call(set_up, self.driver, *arguments)
        if not self.guards:  # the model cannot follow a rollback without seeing when it comes
            await self.write("ROLLBACK_ENABLE", 0)

    async def _close_loop(self, signal: Iterator[Piece], acquire: bool, replay: bool) -> None:
        """Until the core adapts."""
        feedback, drift = self.config.feedback, self.stimulus.drift
        delays = self.delay + (drift.skews if drift else np.zeros(self.config.structure.total_amplifiers))
        if feedback.autostart and not acquire:
            await self.freeze()
            await await_acquisition(self)
        if feedback.autostart and acquire:
            for name, value in self._pacing().items():
                await self.host.call(self.driver.write, name, value)
                self.streams.trace.events.append(FeedbackWritten(name, value))
        elif acquire:
            await self._align(0, 1, {})
            self.streams.trace.events.append(Asked(Order.RESTART))
            await self.host.call(
                self.driver.write, "COMMAND", self.driver.registers["COMMAND"].encode(acquire=1)
            )
        else:
            await self._align(delays, 1 / self.stimulus.receiver_gains, {})
        self.streams.signal = signal
        if acquire:
            self.streams.sparing = True
            await check_acquisition(self, delays)
        # A recording answers the input itself, so it is learnt from in bypass, and predistorted afterwards.
        await self.start(bypass=replay)

    def _least_rounds(self, passes: int) -> int:
        schedule = self.config.schedule
        return self.probes.rounds + passes * len(schedule.rounds) * min(schedule.dwell, 4)

    async def _learn_briefly(self, signal: Iterator[Piece]) -> None:
        self.streams.signal, goal = signal, max(self._least_rounds(1), self.probes.rounds + 3)
        await self.start()
        await self.adapt(lambda: self.probes.rounds >= goal)

    async def corner_values(self) -> None:
        """Every multiplier and adder at full scale, swaps in mid-stream, and a saturating update core."""
        config, corners = self.config, self.stimulus.corners()
        wide_open = (1 << config.hardware.sample_bits) - 1
        self.watch(_CORNER_DELAY)
        await self.host.call(self._check_reset_values)
        self.expect_bypass(
            bool(register_map(config, self.built_in is not None)["CONTROL"].field("bypass").reset)
        )
        if config.feedback.autostart:
            await self.freeze()
            await await_acquisition(self)
        self.streams.signal = corners
        await self.stream(_BEATS_PER_SET)
        await self.read_back()
        await vary_front_end(self, corners)

        await self._set_limit(wide_open, corners)
        small, *others = self.stimulus.coefficient_sets()
        for step, words in enumerate([*others, small], 1):
            await self.write_coefficients(words)
            await self.stream(_BEATS_PER_SET)
            self.done = step * _CORNER_SHARE / 4
        await self._set_limit(wide_open // 8, corners)
        await self.stream(_BEATS_PER_SET)
        if not config.has_update_core:
            return

        await self._set_limit(wide_open, corners)
        no_guards = {"IDLE_LEVEL": 0, "CLIP_LEVEL": wide_open, "MISMATCH_LIMIT": 15}
        await self._align(_CORNER_DELAY, 1, no_guards)
        await self._learn_briefly(corners)
        await self.read_back()
        for order in (Order.RESTART, *[Order.ROLLBACK] * self.guards):
            await self.command(order)
            await self.freeze()
        await self._align(_CORNER_DELAY, 1, no_guards, offset=0)  # any other clips nearly every snapshot
        await self._learn_briefly(corners)
        await self.read_back()
        await self.write_coefficients(small)
        await self._learn_briefly(corners)

    def _drills_fit(self, samples: int | None, cycles_per_round: float) -> bool:
        zones, per_round = Zones(self.config), self.config.schedule.observed.shape[1]
        observations = drills.EPOCHS * zones.epoch * zones.count
        if samples:
            plan = SnapshotPlan(self.config)
            return self.guards and observations * max(plan.span, self.delay / plan.slots) <= samples
        return self.guards and observations / per_round * cycles_per_round <= _DRILL_CYCLES

    async def real_signals(
        self, signal: Iterator[Piece], samples: int | None, least: int = _LEAST_SAMPLES, replay: bool = False
    ) -> None:
        """Adapts for `samples`, or else for `least` samples and two passes over the PAs; then the drills."""
        config, streams = self.config, self.streams
        self.watch(round(self.delay) - (REACH if self.stimulus.drift else 0))
        await self.host.call(self._check_reset_values)
        beats = -(-(samples or least) // config.hardware.samples_per_clock)
        if not config.has_update_core:
            streams.signal = signal
            await self.write_coefficients(self.stimulus.coefficient_sets()[0])
            while streams.beats_out < beats:
                await self.stream(PIECE_BEATS)
                self.done = min(streams.beats_out / beats, 1)
            return await self.read_back()

        few = config.structure.total_amplifiers <= _MOST_ACQUIRED
        acquire = config.feedback.acquires and few and (config.feedback.autostart or not (samples or replay))
        await self._close_loop(signal, acquire, replay)
        start, first_round = bench.cycles(), self.probes.rounds
        rounds, beats = 0 if samples else self._least_rounds(2), beats + streams.beats_out

        def enough() -> bool:
            self.done = _CORNER_SHARE + min(streams.beats_out / beats, 1) * (
                0.5 if samples or replay else 0.1
            )
            return streams.beats_out >= beats and self.probes.rounds >= rounds

        await self.adapt(enough)
        if self._drills_fit(samples, (bench.cycles() - start) / max(self.probes.rounds - first_round, 1)):
            if replay:
                await self._predistort(beats)
                streams.signal = signal
                await self.start(bypass=True)
            return await drills.Drills(self, self.stimulus, signal, replay).run()
        await self.adapt(lambda: bool(samples) or bench.cycles() - start >= _USUAL_CYCLES)
        await (self._predistort(beats) if replay else self.read_back())

    async def _predistort(self, beats: int) -> None:
        await self.freeze()
        await self.host.call(self.driver.set_bypass, False)
        await self.stream(min(beats, _LEAST_SAMPLES))
        await self.read_back()


@cocotb.test()
async def core_against_model(dut: Any) -> None:
    arguments = bench.arguments()
    built_in = None if arguments["built_in"] is None else np.array(arguments["built_in"])
    scenario = Scenario(dut, load_config(arguments["config"]), built_in, guards=arguments["guards"])
    await bench.start(dut)
    await scenario.check("with corner values", scenario.corner_values())
    if scenario.tally.mismatches:
        return
    await scenario.reset()
    stimulus, samples = scenario.stimulus, arguments["samples"]
    if arguments["recordings"] is None:
        label, part = "in closed loop", scenario.real_signals(stimulus.closed_loop(), samples)
    else:
        with np.load(arguments["recordings"]) as file:
            sent, feedback = ([file[n] for n in file if n.startswith(kind)] for kind in ("sent", "feedback"))
        signal = stimulus.replay(sent, feedback)
        label, part = "in the replay", scenario.real_signals(signal, samples, max(map(len, sent)), True)
    await scenario.check(f"{label}, after a reset in mid-stream", part)
