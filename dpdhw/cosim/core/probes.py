"""Watches the ports of the instances `datapath`, `feedback`, `update` and `guard`, and adds to the trace."""

import re
from collections.abc import Coroutine
from typing import Any

import numpy as np
from cocotb.triggers import FallingEdge, RisingEdge

from dpdhw.cosim import bench
from dpdhw.cosim.core.feedback_events import feedback_probes, feedback_watchers
from dpdhw.cosim.core.streams import Streams
from dpdhw.cosim.core.trace import DatapathPulse, Observation, RoundDone, Served, Verdict, Voided
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Order
from dpdhw.spec.registers.feedback import SKIP_FLAGS
from dpdhw.spec.snapshots import SnapshotPlan

_PORTS = {
    "datapath": ("i_*", "commit", "bypass", "refill_*", "swapped"),
    "update": ("observation_*", "write_*", "error_*", "round_done"),
    "feedback": ("made",),
    "guard": ("serving", "order", "verdict_*", "observing_adapt"),
}


def probes(config: Config) -> list[tuple[str, str]]:
    """The `public` signals that the bench needs."""
    own = [(f"{config.name}_{part}", port) for part, ports in _PORTS.items() for port in ports]
    return own + feedback_probes(config)


def shows_its_guards(config: Config, verilog: str) -> bool:
    """Older Verilog has no instance `guard`."""
    return bool(re.search(rf"^\s*module\s+{config.name}_guard\s*\(", verilog, re.MULTILINE))


class Probes:
    """Counts `rounds`, the supervisor's `passes` by order, and the errors `measured` for each PA."""

    def __init__(self, dut: Any, config: Config, streams: Streams, guards: bool) -> None:
        self._dut, self._streams, self._events = dut, streams, streams.trace.events
        self.rounds, self.passes = 0, dict.fromkeys(Order, 0)
        self.measured = np.zeros(config.structure.total_amplifiers, dtype=np.int64)
        self.may_void, self._banked = True, config.beams.banks > 1
        self._round = RoundDone([], [])
        pulses = ["commit", *["refill_started", "swapped"] * (config.hardware.datapath == "tables")]
        self.watchers: list[Coroutine[Any, Any, None]] = [self._datapath(port) for port in pulses]
        if config.has_update_core:
            self.watchers += [self._observations(), self._writes(), self._errors(), self._rounds()]
        if guards:
            self.watchers += [self._passes(), *([self._verdicts()] if config.has_update_core else [])]
        if SnapshotPlan(config).has_tracker:
            self.watchers += [self._voids(), *feedback_watchers(dut, config, self._events)]

    async def _datapath(self, port: str) -> None:
        async for _ in bench.cycles_with(self._dut, getattr(self._dut.datapath, port)):
            bank = int(self._dut.datapath.refill_bank.value) if port == "swapped" and self._banked else 0
            # A refill takes the set from before this cycle, and a swap spares this cycle's beat.
            if port != "refill_started":
                await FallingEdge(self._dut.aclk)
            self._events.append(DatapathPulse(port, self._streams.beats_in, bank))

    async def _observations(self) -> None:
        core = self._dut.update
        async for _ in bench.cycles_with(self._dut, core.observation_ready, core.observation_valid):
            payload = int(core.observation_payload.value)
            self._events.append(Observation(payload, self._streams.feedback_beats, self.may_void))

    async def _writes(self) -> None:
        core = self._dut.update
        async for _ in bench.cycles_with(self._dut, core.write_valid):
            self._round.writes.append((int(core.write_index.value), int(core.write_value.value)))

    async def _errors(self) -> None:
        core = self._dut.update
        async for _ in bench.cycles_with(self._dut, core.error_valid):
            amplifier = int(core.error_amplifier.value)
            self._round.errors.append((amplifier, int(core.error_value.value)))
            self.measured[amplifier % len(self.measured)] += 1

    async def _rounds(self) -> None:
        async for _ in bench.cycles_with(self._dut, self._dut.update.round_done):
            await FallingEdge(self._dut.aclk)  # after a write of the same cycle
            self._events.append(self._round)
            self._round = RoundDone([], [])
            self.rounds += 1

    async def _verdicts(self) -> None:
        guard = self._dut.guard
        async for _ in bench.cycles_with(self._dut, guard.verdict_valid):
            bits = int(guard.verdict_cause.value)
            cause = " and ".join(flag.name for n, flag in enumerate(SKIP_FLAGS) if bits >> n & 1) or None
            self._events.append(
                Verdict(cause, bool(guard.verdict_settled.value), bool(guard.observing_adapt.value))
            )

    async def _voids(self) -> None:
        async for _ in bench.cycles_with(self._dut, self._dut.feedback.made):
            if not self._dut.guard.verdict_valid.value:
                self._events.append(Voided())

    async def _passes(self) -> None:
        guard = self._dut.guard
        while True:
            await RisingEdge(guard.serving)
            await FallingEdge(self._dut.aclk)
            order = Order(int(guard.order.value))
            self._events.append(Served(order, order == Order.FREEZE and bool(guard.observing_adapt.value)))
            self.passes[order] += 1
