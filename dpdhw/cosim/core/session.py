"""The steps that scenarios are made of. Each tells the trace what the host does."""

from collections.abc import Awaitable, Callable
from dataclasses import asdict
from typing import Any

import cocotb
import numpy as np

from dpdhw.cosim import bench
from dpdhw.cosim.core.host import Host
from dpdhw.cosim.core.path_check import path_mismatches
from dpdhw.cosim.core.probes import Probes
from dpdhw.cosim.core.scoreboard import Scoreboard
from dpdhw.cosim.core.streams import Streams
from dpdhw.cosim.core.tally import Tally
from dpdhw.cosim.core.trace import Asked, CoefficientsWritten, ReadBack, RegisterWritten, Served
from dpdhw.fixed import Words
from dpdhw.model.core import CoreModel
from dpdhw.native.update import round_patience
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Order
from dpdhw.spec.registers.frontend import frontend_group
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.tables import commit_cycles

_STREAM_PATIENCE = 2000  # cycles
_LOOK_EVERY = 16  # cycles
_PULSE_STRIDE = 13  # reading every entry each time would take most of the run


class Session:
    """`delay` is the longest loop delay, in samples. With `guards`, the instance `guard` is watched."""

    def __init__(self, dut: Any, config: Config, built_in: Words | None, delay: float, guards: bool) -> None:
        self.dut, self.config, self.built_in, self.guards = dut, config, built_in, guards
        self.streams, self.tally, self.done = Streams(dut, config), Tally(), 0.0
        self.patience = _STREAM_PATIENCE + 50 * config.structure.coefficient_count + commit_cycles(config)
        if config.has_update_core:
            per_observation = 4 * (SnapshotPlan(config).span + SnapshotPlan(config).reach ** 2 + 100)
            self.patience += round_patience(config) + config.structure.total_amplifiers * per_observation
            self.patience += 4 * round(delay) // config.hardware.samples_per_clock
        self.host = Host(dut, config, patience=self.patience)
        self.driver = self.host.driver
        self._modelled = list(CoreModel(config, built_in).registers())
        self._tasks: list[cocotb.task.Task[None]] = []

    def watch(self, delay: int) -> None:
        """Begin after a reset, with a loop delay of so many samples."""
        self.probes = Probes(self.dut, self.config, self.streams, self.guards)
        self._tasks = [cocotb.start_soon(task) for task in (self.streams.run(delay), *self.probes.watchers)]

    async def reset(self) -> None:
        for task in self._tasks:
            task.cancel()
        self.streams.clear()
        await bench.reset(self.dut)

    async def check(self, label: str, part: Awaitable[None]) -> None:
        """Runs a part, and compares all that it got to, even if the design then broke a protocol or hung."""
        failure = None
        try:
            await part
        except Exception as error:
            failure = f"{label}: {error}"
        trace = self.streams.collect()
        for text, count in path_mismatches(self.config, trace):
            self.tally.mismatch(f"{label}: {text}", count)
        Scoreboard(self.config, self.built_in, trace, self.tally, label, self.guards).check()
        if failure:
            self.tally.mismatch(failure)
        bench.report(asdict(self.tally))

    async def until(self, condition: Callable[[], bool], cycles: int, what: str) -> None:
        await bench.until(self.dut, condition, cycles, what, _LOOK_EVERY)
        bench.progress(int(100 * self.done))

    async def stream(self, beats: int) -> None:
        streams, goal = self.streams, self.streams.beats_out + beats
        patience = _STREAM_PATIENCE + 4 * beats + commit_cycles(self.config)
        await self.until(lambda: streams.beats_out >= goal, patience, "the output stream")

    async def drain(self) -> None:
        self.streams.signal = None
        await self.until(lambda: self.streams.drained, _STREAM_PATIENCE, "the output stream")

    async def adapt(self, enough: Callable[[], bool]) -> None:
        """Lets rounds pass."""
        rounds, deadline = -1, 0
        while not enough():
            if rounds != self.probes.rounds:
                rounds, deadline = self.probes.rounds, bench.cycles() + self.patience
                bench.progress(int(100 * self.done))
            if bench.cycles() > deadline:
                raise AssertionError(f"the update core ended no round in {self.patience} cycles")
            await bench.nap(self.dut, _LOOK_EVERY)

    def expect_bypass(self, bypass: bool) -> None:
        if bool(self.dut.datapath.bypass.value) != bypass:
            raise AssertionError(f"the datapath is {'not ' * bypass}in bypass, against CONTROL")

    async def start(self, bypass: bool = False) -> None:
        control = self.driver.registers["CONTROL"].encode(bypass=bypass, adapt=True)
        self.probes.may_void = False
        await self.host.call(self.driver.write, "CONTROL", control)
        self.expect_bypass(bypass)

    async def freeze(self) -> None:
        self.probes.may_void = True
        await self.host.call(self.driver.freeze)

    def _ask(self, order: Order) -> None:
        self.streams.trace.events += [Asked(order), *[Served(order)] * (not self.guards)]

    async def command(self, order: Order) -> None:
        """Without a freeze. Returns when its pass has begun."""
        before, may_void = self.probes.passes[order], self.probes.may_void
        self._ask(order)
        self.probes.may_void = True
        word = self.driver.registers["COMMAND"].encode(**{order.name.lower(): 1})
        await self.host.call(self.driver.write, "COMMAND", word)
        if self.guards:
            await self.until(
                lambda: self.probes.passes[order] > before, self.patience, f"the {order.name.lower()}"
            )
            self.probes.may_void = may_void

    async def write_coefficients(self, words: Words) -> None:
        """Freezes, commits them and leaves bypass. Each bank gets other low bits, so a wrong one shows."""
        await self.freeze()
        words = words ^ np.arange(self.config.beams.banks)[:, None, None]
        self.streams.trace.events.append(CoefficientsWritten(words))
        self._ask(Order.COMMIT)
        await self.host.call(self.driver.write_coefficients, words)
        self.expect_bypass(False)

    async def write(self, name: str, word: int) -> None:
        """To a register that the model takes. The caller has stopped what it acts on."""
        self.streams.trace.events.append(RegisterWritten(self.streams.beats_in, name, word))
        await self.host.call(self.driver.write, name, word)
        await bench.nap(self.dut, _LOOK_EVERY)

    def _check_front_end(self, flags: frozenset[str]) -> frozenset[str]:
        """Returns the flags of the other parts."""
        if not self.config.frontend.present:
            return flags
        model, own = self.streams.frontend, {flag.name for flag in frontend_group(self.config).flags}
        if flags & own != model.flags:
            raise AssertionError(
                f"the front end's flags are {sorted(flags & own)}, not {sorted(model.flags)}"
            )
        for (name, index), value in model.registers().items():
            if index % _PULSE_STRIDE == 0 and (got := self.driver.read(name, index)) != value:
                raise AssertionError(
                    f"{name}[{index}] is {got}, and the model has {value}".replace("[0]", "")
                )
        return flags - own

    def _read(self) -> ReadBack:
        driver = self.driver
        status, registers = driver.status(), {key: driver.read(*key) for key in self._modelled}
        flags = self._check_front_end(status.flags)
        return ReadBack(
            self.streams.beats_in, driver.read_coefficients(bank=None), flags, status.probation, registers
        )

    async def read_back(self) -> None:
        """Freezes, ends the signal, reads all that the model knows, and clears the flags."""
        await self.freeze()
        await self.drain()
        beats = self.streams.beats_out
        self.streams.trace.events.append(await self.host.call(self._read))
        if self.streams.beats_out > beats:
            raise AssertionError("the output stream goes on after the last beat")
        every_flag = sum(flag.mask for flag in self.driver.registers["FLAGS"].fields)
        self.streams.frontend.write("FLAGS", every_flag)
        await self.write("FLAGS", every_flag)
