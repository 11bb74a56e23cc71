# amaranth: UnusedElaboratable=no
"""A config's whole front end, with its registers."""

from typing import Any

from amaranth.hdl import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.frontend.chain import Chain
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.register_ports import complex_array, register_ports
from dpdhw.hdl.lib.stage import stage_ports
from dpdhw.spec.config import Config
from dpdhw.spec.frontend.plan import frontend_stages
from dpdhw.spec.registers.frontend import COUNTERS, frontend_group
from dpdhw.spec.streams import input_stream, predistorter_input


class FrontEnd(wiring.Component):
    """A `Stage`. PULSE answers the bus after 1 + READ_CYCLES.

    ready: low while the pulse is filled in after a reset, in which time no beat is taken.
    """

    i: stream.Interface
    o: stream.Interface
    i_sideband: Signal
    o_sideband: Signal
    registers: Any
    ready: Signal

    module_name = "frontend"

    def __init__(self, config: Config) -> None:
        taken, given = input_stream(config), predistorter_input(config)
        self._chain = Chain(
            frontend_stages(config), config.hardware.target, taken.channels, taken.sideband_bits
        )
        self.latency = self._chain.latency
        registers = register_ports(frontend_group(config))
        super().__init__({**stage_ports(taken, given), "registers": In(registers), "ready": Out(1)})

    def _serve_cfr(self, m: Module) -> None:
        chain, registers, pulse = self._chain, self.registers, self._chain.pulse
        index, write, entry = complex_array(m, registers.PULSE_I, registers.PULSE_Q, pulse.stored)
        m.d.comb += [
            chain.level.eq(registers.PEAK_LEVEL.fields.value),
            chain.hold.eq(registers.PEAK_HOLD.fields.value),
            chain.bypass.eq(registers.control.cfr_bypass),
            pulse.address.eq(index),
            pulse.write.eq(write),
            pulse.data.eq(entry),
            pulse.load.eq(registers.command.load_pulse),
            self.ready.eq(pulse.ready),
        ]
        loading = delay(m, pulse.loading, reset=True, name="loading")
        m.d.comb += [port.eq(loading) for port in (registers.PULSE_I.locked, registers.PULSE_Q.locked)]
        m.d.comb += registers.status.pulse_loading.eq(loading)
        for name, event in COUNTERS.items():
            count = getattr(registers, name).fields.value
            m.d.sync += count.eq(count + getattr(chain, event))

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.chain = chain = self._chain
        wiring.connect(m, wiring.flipped(self.i), chain.i)
        wiring.connect(m, chain.o, wiring.flipped(self.o))
        if "i_sideband" in self.signature.members:
            m.d.comb += [chain.i_sideband.eq(self.i_sideband), self.o_sideband.eq(chain.o_sideband)]
        m.d.comb += self.registers.flags.frontend_saturated.eq(chain.saturated)
        if "pulse" in chain.signature.members:
            self._serve_cfr(m)
        else:
            m.d.comb += self.ready.eq(1)
        return m
