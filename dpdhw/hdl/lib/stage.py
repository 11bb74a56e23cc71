"""What every stage of the signal path has in common.

A stage is a component in the domain `sync`, with:

i, o: streams of beats [channel][lane]. `o.valid` never waits for `o.ready`.
i_sideband, o_sideband: if it delays samples or changes their rate; in step with the samples they came with.
registers: its group of registers, if it has one. The register file has it under the stage's name.
latency: the cycles from a sample's entry to its answer, at full rate.
"""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.ports import beat_layout
from dpdhw.spec.streams import StreamFormat


def stage_ports(taken: StreamFormat, given: StreamFormat) -> dict[str, wiring.Member]:
    ports = {"i": In(stream.Signature(beat_layout(taken))), "o": Out(stream.Signature(beat_layout(given)))}
    if taken.sideband_bits:
        ports |= {"i_sideband": In(taken.sideband_bits), "o_sideband": Out(given.sideband_bits)}
    return ports


def join(m: Module, earlier: Any, later: Any) -> None:
    wiring.connect(m, earlier.o, later.i)
    if "i_sideband" in later.signature.members:
        m.d.comb += later.i_sideband.eq(earlier.o_sideband)
