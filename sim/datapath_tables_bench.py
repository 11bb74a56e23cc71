"""The datapath's Verilog with tables, against its model, under random control."""

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge

from dpdhw.cosim import bench
from dpdhw.spec.tables import commit_cycles
from sim.datapath_harness import BEAT, COEFFICIENT, CONFIG, COUNT, LATENCY, MODEST, REFILL, SAMPLE, Harness


async def settle(harness):
    await ClockCycles(harness.dut.clk, 2)
    await bench.until(harness.dut, lambda: not harness.dut.busy.value, commit_cycles(CONFIG), "the swap")


async def stream_across_swaps(harness, level):
    """Beats in every cycle around each swap, and few in between, where they would show nothing new."""
    while True:
        await RisingEdge(harness.dut.refill_started)
        harness.send(2 * LATENCY, level)
        await ClockCycles(harness.dut.clk, REFILL - LATENCY)
        harness.send(2 * LATENCY, level)


@cocotb.test()
async def starts_from_its_reset_values_at_full_rate_with_the_declared_latency(dut):
    harness = await Harness(dut).start()
    await harness.check_full_rate()


@cocotb.test()
async def the_latest_commit_wins_and_none_is_torn(dut):
    harness = await Harness(dut).start()
    cocotb.start_soon(stream_across_swaps(harness, 0.75))
    await harness.meddle(REFILL + 200, MODEST)
    harness.stall(0.3, 0.3)
    # Writes that follow the last commit, while it still waits for the filler, must not show.
    await harness.meddle(200, MODEST, commits=0)
    await settle(harness)
    await harness.drain()
    assert harness.swaps >= 3
    assert not np.array_equal(harness.shadow, harness.model.coefficients)


@cocotb.test()
@cocotb.parametrize(level=[0.4, 4])
async def flags_exactly_the_magnitudes_that_a_table_does_not_hold(dut, level):
    harness = await Harness(dut).start()
    await harness.load(harness.words(COEFFICIENT, (COUNT, 2), level))
    await settle(harness)
    harness.send(100, 1.1)
    await harness.drain()
    assert dut.basis_saturated.value

    # The flag only compares, so a bisection finds where it begins.
    fine, flagged = -1, SAMPLE.highest + 1
    while flagged - fine > 1:
        dut.clear_flags.value = 1
        await RisingEdge(dut.clk)
        dut.clear_flags.value = harness.model.basis_saturated = harness.model.output_saturated = False
        size = (fine + flagged) // 2
        harness.source.send([SAMPLE.pack(np.broadcast_to([size, 0], BEAT))])
        await harness.drain()
        fine, flagged = (fine, size) if dut.basis_saturated.value else (size, flagged)


@cocotb.test()
async def a_reset_during_a_refill_leaves_no_trace(dut):
    harness = await Harness(dut).start()
    harness.send(300, 0.7)
    await harness.meddle(300, MODEST)
    await bench.reset(dut)
    harness.source.clear()
    # One write only: every other coefficient must be back at its reset value.
    await harness.load(harness.words(COEFFICIENT, (1, 2), MODEST))
    harness.send(LATENCY, 0.7)
    await settle(harness)
    harness.send(LATENCY, 0.7)
    await harness.drain()
