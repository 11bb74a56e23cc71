"""The user's driver, on the simulated core's AXI4-Lite port."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from cocotb.task import bridge, resume
from cocotb.triggers import SimTimeoutError, with_timeout
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp

from dpdhw.cosim import bench
from dpdhw.host.driver import Driver
from dpdhw.spec.clocks import bus_clock
from dpdhw.spec.config import Config

Result = TypeVar("Result")


class BusError(Exception):
    """The core answered an access with an error."""


class Host:
    """`await host.call(host.driver.method, ...)` runs the blocking driver while the simulation goes on.

    Each channel idles or pushes back in the fraction `stall` of cycles. No access may exceed `patience`.
    """

    def __init__(self, dut: Any, config: Config, *, patience: int, stall: float = 0.0) -> None:
        logging.getLogger(f"cocotb.{dut._name}.s_axi").setLevel(logging.ERROR)
        clock, reset = getattr(dut, bus_clock(config).port), getattr(dut, bus_clock(config).reset)
        self.master = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axi"), clock, reset, False)
        self.driver = Driver(self, config, polls=patience // 8)
        self._patience = patience
        writes, reads = self.master.write_if, self.master.read_if
        channels = (writes.aw_channel, writes.w_channel, writes.b_channel, reads.ar_channel, reads.r_channel)
        for channel in channels if stall else ():
            channel.set_pause_generator(bench.stalls(stall))

    async def access(self, address: int, data: bytes | None = None) -> Any:
        """Write the bytes, or else read a word."""
        access = self.master.read(address, 4) if data is None else self.master.write(address, data)
        what = f"the {'read' if data is None else 'write'} at {address:#x}"
        try:
            answer = await with_timeout(access, self._patience * bench.PERIOD_NS, "ns")
        except SimTimeoutError:
            raise AssertionError(f"the bus hangs: no answer to {what} in {self._patience} cycles") from None
        if answer.resp != AxiResp.OKAY:
            raise BusError(f"the core answered {what} with {answer.resp.name}")
        return answer

    def read(self, address: int, /) -> int:
        return int.from_bytes(resume(self.access)(address).data, "little")

    def write(self, address: int, word: int, /) -> None:
        resume(self.access)(address, word.to_bytes(4, "little"))

    async def call(self, function: Callable[..., Result], *arguments: Any, **options: Any) -> Result:
        return await bridge(function)(*arguments, **options)
