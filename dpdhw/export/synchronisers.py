"""Amaranth's synchronisers as export writes them: marked, so that tools keep each chain whole and close."""

from typing import Any

from amaranth.hdl import ClockDomain, ClockSignal, Module, Signal

# The delivered constraints match registers of this name.
FIRST_STAGE = "crossing_stage0"
_MARKS = {"ASYNC_REG": "TRUE", "keep": 1}


def _chain(m: Module, domain: str, first: Any, stages: int, **options: Any) -> Signal:
    for index in range(stages):
        stage = Signal(name=FIRST_STAGE.replace("0", str(index)), attrs=_MARKS, **options)
        m.d[domain] += stage.eq(first)
        first = stage
    return first


class MarkedSynchronisers:
    """The hooks that `amaranth.lib.cdc` looks for in a platform."""

    def get_ff_sync(self, unit: Any) -> Module:
        m = Module()
        options = {"shape": unit.i.shape(), "init": unit._init, "reset_less": unit._reset_less}
        m.d.comb += unit.o.eq(_chain(m, unit._o_domain, unit.i, unit._stages, **options))
        return m

    def get_async_ff_sync(self, unit: Any) -> Module:
        m = Module()
        m.domains.async_ff = domain = ClockDomain(async_reset=True, local=True)
        m.d.comb += [
            domain.clk.eq(ClockSignal(unit._o_domain)),
            domain.rst.eq(unit.i if unit._edge == "pos" else ~unit.i),
            unit.o.eq(_chain(m, domain.name, 0, unit._stages, init=1)),
        ]
        return m
