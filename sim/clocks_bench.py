"""The bus on a clock of its own, and the side band under backpressure."""

import random

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge, Timer

from dpdhw.cosim import bench
from dpdhw.model.frontend.front_end import FrontEndModel
from dpdhw.spec.clocks import BUS_TIMEOUT, core_clocks
from dpdhw.spec.registers.map import register_map
from sim.cores import SURROUNDED

LIMIT = {"timeout_time": 2, "timeout_unit": "ms"}
EACH_RATE = cocotb.parametrize(bus_period=[1_706, 10_014, 47_302])  # ps, against 10,000
OKAY, SLVERR = 0, 2
REGISTERS = register_map(SURROUNDED)


class Processor:
    """Drives the pins itself, so that a reset can cut an access at any cycle."""

    def __init__(self, dut, bus_period):
        self.dut, self.bus_period = dut, bus_period
        self.aclk = Clock(dut.aclk, bench.PERIOD_NS, "ns", impl="gpi")

    @classmethod
    async def start(cls, dut, bus_period):
        """The resets end in any order, and before the RAMs have filled."""
        processor, resets = cls(dut, bus_period), [getattr(dut, c.reset) for c in core_clocks(SURROUNDED)]
        processor.aclk.start(start_high=False)
        Clock(dut.s_axi_aclk, bus_period, "ps", impl="gpi").start(start_high=False)
        processor.withdraw()
        dut.s_axis_in_tvalid.value, dut.s_axi_wstrb.value = 0, 15
        dut.s_axi_bready.value = dut.s_axi_rready.value = dut.m_axis_out_tready.value = 1
        for reset in resets:
            reset.value = 0
        for reset in random.sample(resets, len(resets)):
            await Timer(3 * max(bus_period, 10_000), "ps")
            reset.value = 1
        return processor

    def withdraw(self):
        self.dut.s_axi_awvalid.value = self.dut.s_axi_wvalid.value = self.dut.s_axi_arvalid.value = 0

    async def access(self, name, word=None, index=0):
        """A read unless there is a word. Returns the response and the word that was read."""
        dut, edge, writes = self.dut, RisingEdge(self.dut.s_axi_aclk), word is not None
        await edge
        dut.s_axi_awaddr.value = dut.s_axi_araddr.value = REGISTERS[name].address(index)
        dut.s_axi_wdata.value, dut.s_axi_arvalid.value = word or 0, not writes
        dut.s_axi_awvalid.value = dut.s_axi_wvalid.value = writes
        for strobe in (
            (dut.s_axi_awready, dut.s_axi_bvalid) if writes else (dut.s_axi_arready, dut.s_axi_rvalid)
        ):
            await RisingEdge(strobe)
            await edge
            self.withdraw()
        return int((dut.s_axi_bresp if writes else dut.s_axi_rresp).value), int(dut.s_axi_rdata.value)

    async def read(self, name, index=0):
        response, word = await self.access(name, index=index)
        assert response == OKAY
        return word

    async def write(self, name, word, index=0):
        assert (await self.access(name, word, index))[0] == OKAY

    async def pause(self, fraction=1.0):
        """Up to so much of an access's time, and a little more."""
        await Timer(random.randint(1, int(fraction * (14 * self.bus_period + 260_000))), "ps")

    async def halt(self, how):
        await RisingEdge(self.dut.aclk)
        if how == "stopped":
            self.aclk.stop()
        else:
            self.dut.aresetn.value = 0

    async def resume(self, how):
        if how == "stopped":
            self.aclk.start(start_high=False)
        await RisingEdge(self.dut.aclk)
        self.dut.aresetn.value = 1


@cocotb.test(**LIMIT)
@EACH_RATE
async def words_and_refusals_cross(dut, bus_period):
    processor = await Processor.start(dut, bus_period)
    for _ in range(12):
        word, index = random.getrandbits(32), random.randrange(REGISTERS["COEFFICIENT_I"].count)
        await processor.write("SCRATCH", word)
        await processor.write("COEFFICIENT_I", word >> 20, index)
        await processor.write("COEFFICIENT_Q", word & 0xFFF, index)
        assert (await processor.access("ID", word))[0] == SLVERR
        assert await processor.read("SCRATCH") == word
        assert await processor.read("COEFFICIENT_I", index) == word >> 20


@cocotb.test(**LIMIT)
@EACH_RATE
async def a_reset_of_the_bus_cuts_an_access_cleanly(dut, bus_period):
    """The write is made whole or not at all, and its answer is never taken for the next one's."""
    processor, word, outcomes = await Processor.start(dut, bus_period), 0, set()
    for _ in range(40):
        assert await processor.read("SCRATCH") == word
        cut = cocotb.start_soon(processor.access("SCRATCH", new := random.getrandbits(32)))
        await processor.pause()
        await RisingEdge(dut.s_axi_aclk)
        cut.cancel()
        processor.withdraw()
        dut.s_axi_aresetn.value = 0
        await ClockCycles(dut.s_axi_aclk, random.choice((1, 1, 2, 40)))
        dut.s_axi_aresetn.value = 1
        assert await processor.read("ID") == REGISTERS["ID"].reset
        old, word = word, await processor.read("SCRATCH")
        assert word in (old, new)
        outcomes.add(word == new)
    assert outcomes == {False, True}


@cocotb.test(**LIMIT)
@EACH_RATE
async def a_short_reset_of_the_streams_only_delays_an_access(dut, bus_period):
    processor, outcomes = await Processor.start(dut, bus_period), set()
    for attempt in range(16):
        await processor.write("SCRATCH", 1)
        word = random.getrandbits(32)
        access = cocotb.start_soon(processor.write("SCRATCH", word) if attempt % 2 else processor.read("ID"))
        await processor.pause()
        await processor.halt("held")
        await ClockCycles(dut.aclk, random.choice((0, 0, 1, 20)))
        await processor.resume("held")
        assert await access == (None if attempt % 2 else REGISTERS["ID"].reset)
        outcomes.add(found := await processor.read("SCRATCH"))
        assert found in (0, word)
    assert len(outcomes) > 1


@cocotb.test(**LIMIT)
@cocotb.parametrize(how=["stopped", "held"], bus_period=[1_706, 10_014])
async def without_aclk_an_access_ends_with_an_error_and_is_dropped(dut, how, bus_period):
    processor = await Processor.start(dut, bus_period)
    await processor.write("SCRATCH", 1)
    await ClockCycles(dut.aclk, 16)
    await processor.halt(how)
    for word in (2, None, 3):
        began = bench.cycles()
        assert await processor.access("SCRATCH", word) == (SLVERR, 0)
        assert 0 <= (bench.cycles() - began + 1) * 10_000 / bus_period - BUS_TIMEOUT < 32
    await processor.resume(how)
    assert await processor.read("SCRATCH") == (1 if how == "stopped" else 0)


@cocotb.test(**LIMIT)
async def aclk_may_stop_at_any_moment_of_an_access(dut):
    processor, responses = await Processor.start(dut, 1_706), set()
    for word in range(1, 25):
        await processor.write("SCRATCH", 0)
        access = cocotb.start_soon(processor.access("SCRATCH", word))
        await processor.pause()
        await processor.halt("stopped")
        response, _ = await access
        await processor.resume("stopped")
        assert await processor.read("ID") == REGISTERS["ID"].reset
        assert await processor.read("SCRATCH") in ((word,) if response == OKAY else (0, word))
        responses.add(response)
    assert responses == {OKAY, SLVERR}


@cocotb.test(**LIMIT)
async def the_bus_comes_out_of_reset_though_aclk_has_stopped(dut):
    processor = await Processor.start(dut, 10_014)
    dut.s_axi_aresetn.value = 0
    await ClockCycles(dut.aclk, 4)
    await processor.halt("stopped")
    dut.s_axi_aresetn.value = 1
    assert (await processor.access("ID"))[0] == SLVERR


@cocotb.test(**LIMIT)
@cocotb.parametrize(bus_period=[1_706, 47_302])
async def irq_follows_the_bus_clock_and_is_low_while_nothing_could_clear_it(dut, bus_period):
    processor, flag = await Processor.start(dut, bus_period), REGISTERS["FLAGS"].encode(output_limited=1)

    async def irq_after(cycles):
        await Timer(cycles * bus_period + 80_000, "ps")
        return bool(dut.irq.value)

    for name, word in (("CONTROL", 0), ("OUTPUT_LIMIT", 16), ("IRQ_ENABLE", flag)):
        await processor.write(name, word)
    assert not await irq_after(8)
    dut.s_axis_in_tdata.value, dut.s_axis_in_tvalid.value = 0x2000, 1
    await bench.until(dut, lambda: dut.irq.value, 1000, "irq", every=16)
    dut.s_axis_in_tvalid.value = 0

    await processor.halt("stopped")
    assert await irq_after(BUS_TIMEOUT // 2) and not await irq_after(BUS_TIMEOUT // 2 + 8)
    await processor.resume("stopped")
    assert await irq_after(8)
    dut.s_axi_aresetn.value = 0
    assert not await irq_after(1)
    dut.s_axi_aresetn.value = 1
    assert await irq_after(12)
    await bench.nap(dut, 400)  # until the last beat has left
    await processor.write("FLAGS", flag)
    assert not await irq_after(8)


@cocotb.test(**LIMIT)
async def the_side_band_stays_in_step_while_every_queue_fills_and_empties(dut):
    source = bench.Source(
        dut, dut.s_axis_in_tvalid, dut.s_axis_in_tready, (dut.s_axis_in_tdata, dut.s_axis_in_tuser)
    )
    await bench.start(dut)
    sink = bench.Sink(
        dut, dut.m_axis_out_tvalid, dut.m_axis_out_tready, (dut.m_axis_out_tdata, dut.m_axis_out_tuser)
    )
    model, marks = FrontEndModel(SURROUNDED), [random.getrandbits(1) for _ in range(900)]
    expected = ([0] * model.delay + [mark for mark in marks for _ in range(model.factor)])[:1790]
    source.send((0, mark) for mark in marks)
    sink.stalls = (cycle % 900 < 600 for cycle in range(1 << 20))
    await bench.nap(dut, 500)
    assert not dut.datapath.i_ready.value and not dut.s_axis_in_tready.value
    await bench.until(dut, lambda: len(sink.beats) >= len(expected), 8000, "the output", every=64)
    assert [mark for _, mark in sink.beats[: len(expected)]] == expected
