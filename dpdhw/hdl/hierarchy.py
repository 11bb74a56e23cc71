"""Components that become one Verilog module, however often they are used."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from amaranth.hdl import Instance, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

Elaborate = Callable[[Any, Any], Any]


class ModuleLibrary:
    """The platform that Verilog export elaborates with."""

    def instance(self, component: Any, elaborate: Elaborate) -> Instance:
        raise NotImplementedError


def own_module(elaborate: Elaborate) -> Elaborate:
    """Decorates `elaborate`: export writes the component once, with all its ports, as `self.module_name`.

    Components of one `module_name` must be identical. In Amaranth's simulator and in a user's design
    nothing changes. In export, `ResetInserter` and `EnableInserter` do not reach inside.
    """

    @wraps(elaborate)
    def elaborate_or_instantiate(self: Any, platform: Any) -> Any:
        if isinstance(platform, ModuleLibrary):
            return platform.instance(self, elaborate)
        return elaborate(self, platform)

    return elaborate_or_instantiate


class Replica(wiring.Component):
    """A register that synthesis may not merge with its twins, so that it can sit beside its loads."""

    keep_hierarchy = True
    i: Signal
    o: Signal

    def __init__(self, bits: int) -> None:
        self.module_name = f"replica_{bits}"
        super().__init__({"i": In(bits), "o": Out(bits)})

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        held = Signal.like(self.o, reset_less=True)
        m.d.sync += held.eq(self.i)
        m.d.comb += self.o.eq(held)
        return m


def replica(m: Module, value: Any, name: str) -> Any:
    """The value one cycle later, from a register of its own. `name` must be unique in the module."""
    copy = Signal(value.shape(), name=name)
    m.submodules[f"{name}_replica"] = register = Replica(len(Signal.cast(value)))
    m.d.comb += [register.i.eq(value), copy.eq(register.o)]
    return copy
