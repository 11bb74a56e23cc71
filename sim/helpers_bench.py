"""A bench of a one-stage pipeline, for testing the runner and the shared helpers themselves."""

import cocotb

from dpdhw.cosim import bench


@cocotb.test()
async def adds_one(dut):
    source = bench.Source(dut, dut.i_valid, dut.i_ready, dut.i__data, stall=0.3)
    sink = bench.Sink(dut, dut.o_valid, dut.o_ready, dut.o_data, stall=0.3)
    await bench.start(dut)
    sent = bench.arguments()
    source.send(sent)
    received = await sink.take(len(sent), cycles=20 * len(sent))
    assert received == [value + 1 for value in sent]
    bench.report({"last": received[-1], "inner": int(dut.stage.data.value)})
