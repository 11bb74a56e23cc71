"""Crossings between clocks. Export marks their registers, and the delivered constraints find them by name."""

from amaranth.hdl import Module, Signal, Value
from amaranth.lib.cdc import FFSynchronizer


def synchronised(m: Module, value: Value, domain: str, name: str, stages: int = 2) -> Signal:
    """Each bit of `value`, which must come straight from registers, on its own way into `domain`."""
    arrived = Signal(len(value), name=f"{name}_arrived")
    m.submodules[f"{name}_crossing"] = FFSynchronizer(value, arrived, o_domain=domain, stages=stages)
    return arrived
