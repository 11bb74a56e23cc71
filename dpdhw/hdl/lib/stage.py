"""What every stage of the signal path has in common."""

from typing import Protocol

from amaranth.hdl import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.ports import beat_layout
from dpdhw.spec.streams import StreamFormat


class Stage(Protocol):
    """A component in the domain `sync`, with the ports of `stage_ports`.

    i, o: beats [channel][lane]. `o.valid` never waits for `o.ready`.
    i_sideband, o_sideband: if the streams have a side band; in step with the samples that it came with.
    registers: the stage's group of registers, if it has one.
    latency: cycles from a sample's entry to its answer, at full rate.
    """

    i: stream.Interface
    o: stream.Interface
    latency: int
    signature: wiring.Signature


def stage_ports(taken: StreamFormat, given: StreamFormat) -> dict[str, wiring.Member]:
    ports = {"i": In(stream.Signature(beat_layout(taken))), "o": Out(stream.Signature(beat_layout(given)))}
    if taken.sideband_bits:
        ports |= {"i_sideband": In(taken.sideband_bits), "o_sideband": Out(given.sideband_bits)}
    return ports


def join(m: Module, earlier: Stage, later: Stage) -> None:
    wiring.connect(m, earlier.o, later.i)
    if "o_sideband" in earlier.signature.members:
        m.d.comb += getattr(later, "i_sideband").eq(getattr(earlier, "o_sideband"))  # noqa: B009
