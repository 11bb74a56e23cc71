"""Carries a reset across the chip, a cycle late. One net to all its loads would be the slowest path."""

from typing import Any

from amaranth.hdl import ClockDomain, ClockSignal, DomainRenamer, Module, Signal, Value

from dpdhw.hdl.lib.hierarchy import Replica

_PREFIX = "dpdhw_"  # Amaranth refuses a domain that has the name of one in the design around it


class LateReset:
    """A clock domain inside `m` whose reset comes from a register, one cycle after `reset`.

    Without `clock` and `reset`, it follows the `sync` domain of `m`. In the cycle between, its units run on,
    so every handshake that leaves them must pass through `silenced`.
    """

    def __init__(self, m: Module, name: str, clock: Signal | None = None, reset: Value | None = None) -> None:
        self._domain = domain = ClockDomain(_PREFIX + name, local=True)
        m.domains += domain
        if clock is None:
            resetting = Signal(init=1, name=f"{name}_reset")
            m.d.sync += resetting.eq(0)
            m.d.comb += domain.clk.eq(ClockSignal())
        else:
            domain.clk = clock  # the signal itself, so that the Verilog has one clock under one name
            resetting, register = Signal(name=f"{name}_reset"), Replica(1)
            m.submodules[f"{name}_reset_replica"] = self.apply(register)  # `m` may have another clock
            m.d.comb += [register.i.eq(reset), resetting.eq(register.o)]
        m.d.comb += domain.rst.eq(resetting)

    @property
    def domain(self) -> str:
        return self._domain.name

    def apply(self, unit: Any) -> Any:
        """The unit, with its `sync` in this domain."""
        return DomainRenamer(self._domain.name)(unit)

    def silenced(self, strobe: Value) -> Value:
        return strobe & ~self._domain.rst


class ResetTree:
    """Clocks `m` and its units, and resets them all at the same edge, each through its own `LateReset`."""

    def __init__(self, m: Module, clock: Signal, reset: Value) -> None:
        self._module, self._clock, self._reset = m, clock, reset
        self._top = LateReset(m, "control", clock, reset)

    def add(self, name: str, unit: Any) -> None:
        """As a submodule, with a register of its own for the reset."""
        self._module.submodules[name] = LateReset(self._module, name, self._clock, self._reset).apply(unit)

    def silenced(self, strobe: Value) -> Value:
        return self._top.silenced(strobe)

    def finished(self) -> Any:
        """The module, with all that is still in `sync` on the tree."""
        return self._top.apply(self._module)
