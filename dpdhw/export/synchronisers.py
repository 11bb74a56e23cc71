# amaranth: UnusedElaboratable=no
"""Amaranth's synchronisers as export writes them: marked, so that tools keep each chain whole and close."""

from typing import Any

from amaranth.hdl import ClockDomain, ClockSignal, Module, Signal

from dpdhw.errors import InputError

# The delivered constraints match registers of this name.
FIRST_STAGE = "crossing_stage0"
_MARKS = {"ASYNC_REG": "TRUE", "keep": 1}


def _chain(m: Module, unit: Any, domain: str, first: Any, **options: Any) -> Signal:
    if unit._max_input_delay is not None:
        raise InputError(
            "max_input_delay: Verilog cannot hold a timing constraint; leave it out, and limit the paths "
            f"into the registers named {FIRST_STAGE} in your own constraints"
        )
    for index in range(unit._stages):
        stage = Signal(name=FIRST_STAGE.replace("0", str(index)), attrs=_MARKS, **options)
        m.d[domain] += stage.eq(first)
        first = stage
    return first


class MarkedSynchronisers:
    """The hooks that `amaranth.lib.cdc` looks for in a platform."""

    def get_ff_sync(self, unit: Any) -> Module:
        m = Module()
        options = {"shape": unit.i.shape(), "init": unit._init, "reset_less": unit._reset_less}
        m.d.comb += unit.o.eq(_chain(m, unit, unit._o_domain, unit.i, **options))
        return m

    def get_async_ff_sync(self, unit: Any) -> Module:
        m = Module()
        m.domains.async_ff = domain = ClockDomain("async_ff", async_reset=True, local=True)
        m.d.comb += [
            domain.clk.eq(ClockSignal(unit._o_domain)),
            domain.rst.eq(unit.i if unit._edge == "pos" else ~unit.i),
            unit.o.eq(_chain(m, unit, domain.name, 0, init=1)),
        ]
        return m
