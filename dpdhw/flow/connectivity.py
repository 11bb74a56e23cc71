"""An ECP5 netlist as a weighted graph: what takes room, and what should lie close together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpdhw.flow.netlist import Primitive

DSP = "MULT18X18D"
_FLIP_FLOP, _CARRY = "TRELLIS_FF", "CCU2C"
# In LUTs. A flip-flop on its own needs as many wires as one, though it takes no LUT.
_AREAS = {"LUT4": 1.0, _CARRY: 2.0, _FLIP_FLOP: 1.0, "TRELLIS_DPR16X4": 6.0}
_SMALL_AREA = 0.3
_GLOBAL_LOADS = 200  # clocks and resets reach everywhere, wherever their loads lie
_DSP_WEIGHT = 3.0  # the block itself takes half of a cycle, which leaves its wires the least time
_CARRY_WEIGHT = 2.0


@dataclass(frozen=True)
class Graph:
    """Each wire joins its two `ends`. `dsps` are the nodes of the DSP blocks, in the netlist's order."""

    areas: NDArray[np.float64]
    ends: NDArray[np.intp]
    weights: NDArray[np.float64]
    dsps: NDArray[np.intp]


def connectivity(primitives: Sequence[Primitive]) -> Graph:
    """A flip-flop and a LUT that drives only it are one node, as nextpnr packs them into one site."""
    kinds = np.array([primitive.kind for primitive in primitives])
    drivers = {net: number for number, primitive in enumerate(primitives) for net in primitive.outputs}
    wires = [
        (drivers[net], number, net)
        for number, primitive in enumerate(primitives)
        for net in sorted(set(primitive.inputs))
        if net in drivers
    ]
    source, sink, net = np.array(wires, np.intp).reshape(-1, 3).T
    loads = np.bincount(net)[net]

    weights = loads**-0.5  # the branches of a net share their wires
    weights[(kinds[source] == DSP) | (kinds[sink] == DSP)] *= _DSP_WEIGHT
    weights[(kinds[source] == _CARRY) & (kinds[sink] == _CARRY)] *= _CARRY_WEIGHT

    packed = (kinds[sink] == _FLIP_FLOP) & np.isin(kinds[source], ["LUT4", "PFUMX", _CARRY]) & (loads == 1)
    areas = np.array([_AREAS.get(primitive.kind, _SMALL_AREA) for primitive in primitives])
    areas[sink[packed]] = _SMALL_AREA
    owners = np.arange(len(primitives))
    owners[sink[packed]] = source[packed]
    nodes = np.unique(owners, return_inverse=True)[1]

    kept = (loads < _GLOBAL_LOADS) & (nodes[source] != nodes[sink])
    ends = nodes[np.stack([source[kept], sink[kept]], axis=1)]
    return Graph(np.bincount(nodes, areas).astype(float), ends, weights[kept], nodes[kinds == DSP])
