"""Crossings between clocks. Export marks their registers, and the delivered constraints find them by name."""

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib.cdc import FFSynchronizer


def synchronised(m: Module, value: Value, domain: str, name: str, stages: int = 2) -> Signal:
    """Each bit of `value`, which must come straight from registers, on its own way into `domain`."""
    arrived = Signal(len(value), name=f"{name}_arrived")
    m.submodules[f"{name}_crossing"] = FFSynchronizer(value, arrived, o_domain=domain, stages=stages)
    return arrived


def gray_crossing(m: Module, event: Value, bits: int, source: str, domain: str, name: str) -> Signal:
    """In `domain`, a count of the cycles of `source` in which `event` is high. No reset may touch either."""
    following, code = Signal(bits, init=1, name=f"{name}_next"), Signal(bits, name=f"{name}_gray")
    with m.If(event):
        m.d[source] += [following.eq(following + 1), code.eq(following ^ following >> 1)]
    arrived, count = synchronised(m, code, domain, name), Signal(bits, name=name)
    m.d[domain] += count.eq(Cat(arrived[bit:].xor() for bit in range(bits)))
    return count
