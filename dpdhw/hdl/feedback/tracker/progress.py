"""How the tracker keeps each PA's progress, which its turns advance and orders set."""

from typing import Any

from amaranth.hdl import Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from dpdhw.hdl.lib.amplifier_ram import AmplifierRam
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.spec.tracking import TrackingPlan


def order_port(plan: TrackingPlan) -> wiring.Signature:
    """What software or acquisition does to one PA. Each is a pulse.

    `pull` pulls in its gain and delay. `renew` forgets all about it: with `pull` a calibration starts, and
    without it one has ended.
    """
    amplifier = Out(index_bits(plan.config.structure.total_amplifiers))
    return wiring.Signature(
        {"amplifier": amplifier} | dict.fromkeys(("hold", "release", "pull", "renew"), Out(1))
    )


def kept(
    m: Module, owner: Any, name: str, fill: Any, ordered: Value, by_order: Any, by_turn: Any = None
) -> AmplifierRam:
    """A word for each PA. The owner's `order` stores one value there, and its `conclude` another."""
    count, fill = owner.plan.config.structure.total_amplifiers, Value.cast(fill)
    m.submodules[name] = ram = AmplifierRam(len(fill), count, fill.value)
    m.d.comb += [
        ram.index.eq(owner.amplifier),
        ram.write.eq(ordered if by_turn is None else ordered | owner.conclude),
        ram.write_index.eq(Mux(ordered, owner.order.amplifier, owner.amplifier)),
        ram.write_word.eq(by_order if by_turn is None else Mux(ordered, by_order, by_turn)),
    ]
    return ram
