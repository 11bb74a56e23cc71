"""The seam between the datapath's streams and what computes its sums: products, or tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from amaranth.hdl import Cat, Value

from dpdhw.hdl.lib.hierarchy import Placer

# Verilog promises vectors of 65,536 bits, and Amaranth no more for all inputs or outputs of a module.
MAX_PORT_BITS = 64_512


class Feed(NamedTuple):
    """The datapath's inputs. `taken` marks the cycle in which `samples` ([input][lane]) are accepted."""

    taken: Value
    samples: Any
    write: Any
    commit: Value
    bank: Value = Cat()  # of the beat that this one releases


@dataclass(frozen=True)
class Sums:
    """What a network makes of the beat taken `latency` cycles before: the answer to that `lead_beats` older.

    valid: a beat was taken then.
    totals: [lane][RF output], exact, with I in the low half.
    samples: [lane][input], those that the totals answer, one cycle after them.
    saturated: pulses, each for a sample that left the range of the terms or tables.
    status: the outputs that `status_ports` names.
    empty: high while the network holds no coefficients for this beat yet, if that can be.
    """

    valid: Value
    totals: Sequence[Sequence[Value]]
    samples: Sequence[Sequence[Value]]
    saturated: Sequence[Value]
    status: Mapping[str, Value] = field(default_factory=dict)
    empty: Value | None = None


class Network(Protocol):
    """Builds into the datapath's own module, so that every counted instance stands once in the Verilog.

    It never stalls. Its totals have `fraction` bits below the point.
    """

    latency: int
    fraction: int
    status_ports: Mapping[str, int]  # with their bits

    def build(self, placer: Placer, feed: Feed) -> Sums: ...
