"""The loop that learns: feedback path, update core and acquisition, joined to the guard and the streams."""

from typing import Any

from amaranth.hdl import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from dpdhw.fixed import Words
from dpdhw.hdl.feedback.acquisition.lock import Acquisition
from dpdhw.hdl.feedback.path import FeedbackPath
from dpdhw.hdl.guards.coefficient_guard import CoefficientGuard
from dpdhw.hdl.lib.reset import ResetTree
from dpdhw.hdl.signal_path import SignalPath
from dpdhw.hdl.update.core import UpdateCore
from dpdhw.spec.config import Config


class Adaptation:
    """Builds into the core's top module, which drives `path.feedback`. `registers` is the register file.

    ready: after `build`, whether the RAMs have their reset values.
    """

    def __init__(self, config: Config, resets: ResetTree, registers: Any, guard: CoefficientGuard) -> None:
        self.config, self.resets, self._registers, self._guard = config, resets, registers, guard
        self.path = FeedbackPath(config)
        self.ready: Value = self.path.ready

    def _observe(self, m: Module, signal_path: SignalPath) -> None:
        path, entering, leaving = self.path, signal_path.datapath.i, signal_path.o
        self.resets.add("feedback", path)
        wiring.connect(m, self._registers.feedback, path.registers)
        m.d.comb += [
            path.input.valid.eq(entering.valid & entering.ready),
            path.input.payload.eq(entering.payload),
            path.output.valid.eq(leaving.valid & leaving.ready),
            path.output.payload.eq(leaving.payload),
            path.bypass.eq(self._registers.output.control.bypass),
            path.probation.eq(
                getattr(self._guard, "banks_on_probation", self._registers.guards.status.probation)
            ),
        ]
        if path.plan.has_tracker:
            m.d.comb += [
                path.transmitting.eq(signal_path.sideband[0]),
                path.origins.eq(self._guard.origins),
                self._guard.observed.eq(path.observed),
                signal_path.datapath.ceiling.eq(self._guard.ceiling),
                signal_path.datapath.bounds.eq(1),
            ]
        if self.config.beams.present:
            m.d.comb += path.label.eq(signal_path.label)

    def _learn(self, m: Module, coefficients: Words | None) -> None:
        update, guard, path = UpdateCore(self.config, coefficients), self._guard, self.path
        self.resets.add("update", update)
        wiring.connect(m, guard.observing, path.observing)
        wiring.connect(m, path.verdict, guard.verdict)
        wiring.connect(m, path.observation, update.observation)
        for name, member in guard.update.signature.members.items():
            near, far = getattr(guard.update, name), getattr(update, name)
            if member.is_signature:
                wiring.connect(m, near, far)
            else:
                m.d.comb += far.eq(near) if member.flow == Out else near.eq(far)
        for name in self._registers.recursion.signature.members:
            fields = getattr(self._registers.recursion, name).fields
            m.d.comb += [update.settings[field].eq(fields[field]) for field, _ in fields.shape()]

    def _acquire(self, m: Module, select: Signal | None) -> None:
        acquisition, guard, path = Acquisition(self.config), self._guard, self.path
        self.resets.add("acquisition", acquisition)
        wiring.connect(m, self._registers.acquisition, acquisition.registers)
        wiring.connect(m, path.timing, acquisition.timing)
        wiring.connect(m, path.verdict, acquisition.verdict)
        wiring.connect(m, acquisition.seed, path.seed)
        m.d.comb += [
            acquisition.adapt.eq(guard.observing.adapt),
            acquisition.sent_beat.eq(path.output.payload),
            acquisition.feedback_beat.eq(path.feedback.payload),
            guard.calibrates.eq(self._registers.acquisition.command.acquire),
            path.calibrating.eq(acquisition.calibrating),
            guard.acquiring.eq(acquisition.observing),
        ]
        if select is not None:
            with m.If(acquisition.steers):
                m.d.comb += select.eq(acquisition.amplifier)
        self.ready &= acquisition.ready

    def build(
        self, m: Module, signal_path: SignalPath, select: Signal | None, coefficients: Words | None
    ) -> None:
        """`select` is `fb_select`, where the core has one."""
        self._observe(m, signal_path)
        if select is not None:
            m.d.comb += select.eq(self.path.select)
        self._learn(m, coefficients)
        if self.config.feedback.acquires:
            self._acquire(m, select)
