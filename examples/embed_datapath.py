"""Put the datapath inside your own Amaranth design, simulate it beside the golden model, and emit Verilog."""

from pathlib import Path

import numpy as np
from amaranth.hdl import Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import Out
from amaranth.sim import Simulator, SimulatorContext

import dpdhw

config = dpdhw.load_config({"structure": {"amplifiers": 1}, "basis": {"terms": [[0, 0], [2, 0]]}})
words = config.coefficient_words(np.array([1, 0.25 - 0.1j]))
STEP, SAMPLES = 700, 40


class RampTransmitter(wiring.Component):
    """Sends a predistorted ramp to a DAC."""

    dac_i: Out(signed(16))
    dac_q: Out(signed(16))
    dac_valid: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.dpd = dpd = dpdhw.Datapath(config, words)
        ramp = Signal(signed(16))
        with m.If(dpd.i.ready):
            m.d.sync += ramp.eq(ramp + STEP)
        m.d.comb += [
            dpd.i.payload[0][0].re.eq(ramp),  # input 0, lane 0
            dpd.i.valid.eq(1),
            dpd.o.ready.eq(1),
            self.dac_i.eq(dpd.o.payload[0][0].re),  # RF output 0, lane 0
            self.dac_q.eq(dpd.o.payload[0][0].im),
            self.dac_valid.eq(dpd.o.valid),
        ]
        return m


transmitter, received = RampTransmitter(), []


async def watch(context: SimulatorContext) -> None:
    while len(received) < SAMPLES:
        sample = (
            await context.tick().sample(transmitter.dac_i, transmitter.dac_q).until(transmitter.dac_valid)
        )
        received.append(sample)


simulator = Simulator(transmitter)
simulator.add_clock(1e-8)
simulator.add_testbench(watch)
simulator.run()

ramp = np.array([[[STEP * n, 0] for n in range(SAMPLES)]])
assert np.array_equal(received, dpdhw.DatapathModel(config, words).process(ramp)[0])
print(f"{SAMPLES} samples match the golden model; the last is {received[-1]}")

path = Path("build/ramp_transmitter.v")
path.parent.mkdir(exist_ok=True)
path.write_text(dpdhw.to_verilog(RampTransmitter(), "ramp_transmitter"))
print(f"Wrote {path}")
