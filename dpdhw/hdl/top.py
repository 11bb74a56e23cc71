# amaranth: UnusedElaboratable=no
"""The whole core, with the ports that vendor tools infer."""

from typing import Any

import numpy as np
from amaranth.hdl import Cat, Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from dpdhw.errors import InputError
from dpdhw.fixed import Words
from dpdhw.hdl.adaptation import Adaptation
from dpdhw.hdl.bus.axi_lite import AxiLiteSlave, axi_lite_ports
from dpdhw.hdl.bus.crossing import BusCrossing
from dpdhw.hdl.bus.register_file import ANSWER_CYCLES, RegisterFile
from dpdhw.hdl.datapath.network import MAX_PORT_BITS
from dpdhw.hdl.feedback.crossing import FeedbackCrossing
from dpdhw.hdl.guards.coefficient_guard import CoefficientGuard
from dpdhw.hdl.lib.ports import beat_layout, port_members
from dpdhw.hdl.lib.ram import READ_CYCLES
from dpdhw.hdl.lib.reset import LateReset, ResetTree
from dpdhw.hdl.signal_path import SignalPath
from dpdhw.spec.clocks import STREAM_CLOCK, Clock, bus_clock
from dpdhw.spec.config import Config
from dpdhw.spec.ports import core_ports
from dpdhw.spec.registers.groups import register_groups
from dpdhw.spec.registers.map import register_map
from dpdhw.spec.streams import StreamFormat, feedback_stream, input_stream, output_stream


def _check_feedback_width(config: Config) -> None:
    feedback = feedback_stream(config)
    if config.has_update_core and feedback.width > MAX_PORT_BITS:
        raise InputError(
            f"feedback.receivers: {feedback.channels} receivers do not fit one Verilog port of "
            f'{MAX_PORT_BITS} bits; try "switched", or at most '
            f"{feedback.channels * MAX_PORT_BITS // feedback.width} PAs in one core"
        )


def _unpadded(stream: StreamFormat, tdata: Value) -> Value:
    return Cat(tdata[n : n + stream.sample_bits] for n in range(0, stream.width, stream.padded_bits))


def _padded(stream: StreamFormat, payload: Value) -> Value:
    halves = (payload[n : n + stream.sample_bits] for n in range(0, len(payload), stream.sample_bits))
    return Cat(Cat(half, half[-1].replicate(stream.padded_bits - stream.sample_bits)) for half in halves)


class Core(wiring.Component):
    """Makes its own clock domains from its clock and reset ports. docs/blocks/core.md describes the ports.

    A sample takes `latency` cycles to pass. `coefficients` are register words to build in; the core then
    resets to them instead of to bypass.
    """

    def __init__(self, config: Config, coefficients: Words | None = None) -> None:
        self.config, self._coefficients = config, coefficients
        self._path = SignalPath(config, coefficients)
        self.latency = self._path.latency
        _check_feedback_width(config)
        super().__init__(port_members(core_ports(config)))

    def _own_domain(self, m: Module, name: str, clock: Clock) -> LateReset:
        return LateReset(m, name, getattr(self, clock.port), ~getattr(self, clock.reset))

    def _bus(
        self, m: Module, resets: ResetTree, registers: RegisterFile, array_cycles: int, ready: Value
    ) -> None:
        address_bits, wait = registers.registers.address_bits, array_cycles + ANSWER_CYCLES
        silenced, interrupt = resets.silenced, registers.interrupt
        if bus_clock(self.config) == STREAM_CLOCK:
            m.submodules.bus = bus = AxiLiteSlave(wait, address_bits)
            wiring.connect(m, bus.access, registers.access)
            enable = bus.enable
        else:
            own, bus = self._own_domain(m, "bus", bus_clock(self.config)), AxiLiteSlave(None, address_bits)
            m.submodules.bus = own.apply(bus)
            m.submodules.bus_crossing = crossing = BusCrossing(wait, address_bits, own.domain)
            wiring.connect(m, bus.access, crossing.outer)
            wiring.connect(m, crossing.inner, registers.access)
            m.d.comb += [bus.enable.eq(1), bus.done.eq(crossing.done), crossing.interrupt.eq(interrupt)]
            silenced, interrupt, enable = own.silenced, crossing.outer_interrupt, crossing.enable
        for name, member in axi_lite_ports(address_bits).items():
            outer, inner = getattr(self, f"s_axi_{name}"), getattr(bus, name)
            if member.flow == In:
                m.d.comb += inner.eq(outer)
            else:
                m.d.comb += outer.eq(silenced(inner) if name.endswith(("valid", "ready")) else inner)
        m.d.comb += self.irq.eq(silenced(interrupt))
        with m.If(ready):
            m.d.sync += enable.eq(1)

    def _transmit(self, m: Module, resets: ResetTree, registers: Any, guard: CoefficientGuard) -> None:
        path = self._path
        path.place(m, resets, guard)
        m.d.comb += [
            path.i.payload.eq(_unpadded(input_stream(self.config), self.s_axis_in_tdata)),
            path.i.valid.eq(self.s_axis_in_tvalid),
            self.s_axis_in_tready.eq(resets.silenced(path.i.ready)),
            self.m_axis_out_tdata.eq(_padded(output_stream(self.config), path.o.payload.as_value())),
            self.m_axis_out_tvalid.eq(resets.silenced(path.o.valid)),
            path.o.ready.eq(self.m_axis_out_tready),
        ]
        path.control(m, registers, guard)
        if self.config.bus.sideband:
            m.d.comb += self.m_axis_out_tuser.eq(path.carry_sideband(m, self.s_axis_in_tuser))

    def _adapt(self, m: Module, adaptation: Adaptation, slack: Value) -> None:
        path, resets, stream = adaptation.path, adaptation.resets, feedback_stream(self.config)
        feedback, valid, silenced = path.feedback, self.s_axis_fb_tvalid, resets.silenced
        if stream.clock != STREAM_CLOCK:
            own = self._own_domain(m, "receivers", stream.clock)
            resets.add("feedback_crossing", crossing := FeedbackCrossing(beat_layout(stream), own.domain))
            wiring.connect(m, crossing.inner, path.feedback)
            wiring.connect(m, path.pacing, crossing.pacing)
            m.d.comb += crossing.slack.eq(slack)
            feedback, valid, silenced = crossing.outer, own.silenced(valid), own.silenced
        m.d.comb += [
            feedback.payload.eq(_unpadded(stream, self.s_axis_fb_tdata)),
            feedback.valid.eq(valid),
            self.s_axis_fb_tready.eq(silenced(feedback.ready)),
        ]
        adaptation.build(m, self._path, getattr(self, "fb_select", None), self._coefficients)

    def elaborate(self, platform: object) -> Any:
        m, config = Module(), self.config
        resets = ResetTree(m, self.aclk, ~self.aresetn)
        built_in = self._coefficients is not None
        registers = RegisterFile(register_map(config, built_in), register_groups(config, built_in))
        guard = CoefficientGuard(config, np.array(self._path.datapath.reset_words))
        resets.add("registers", registers)
        resets.add("guard", guard)
        wiring.connect(m, registers.guards, guard.registers)
        self._transmit(m, resets, registers, guard)

        array_cycles, ready = 1 + READ_CYCLES, self._path.filled(guard.ready)
        if config.has_update_core:
            adaptation = Adaptation(config, resets, registers, guard)
            self._adapt(m, adaptation, registers.feedback.SLACK.fields.value)
            array_cycles, ready = max(array_cycles, adaptation.path.array_cycles), ready & adaptation.ready
        self._bus(m, resets, registers, array_cycles, ready)
        return resets.finished()
