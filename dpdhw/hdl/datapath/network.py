"""The seam between the datapath's streams and what computes its sums: products, or tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from amaranth.hdl import Cat, Module, Signal, Value

from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import Placer
from dpdhw.spec.snapshots import CEILING_BITS, NO_CEILING

# Verilog promises vectors of 65,536 bits, and Amaranth no more for all inputs or outputs of a module.
MAX_PORT_BITS = 64_512


class Feed(NamedTuple):
    """The datapath's inputs. `taken` marks the cycle in which `samples` ([input][lane]) are accepted."""

    taken: Value
    samples: Any
    write: Any
    commit: Value
    bank: Value = Cat()  # of the beat that this one releases
    ceiling: Value | None = None  # of the envelope; a commit takes it
    bounds: Value | int = 0  # unless this is low

    def ceiling_after(self, m: Module, cycles: int) -> Value:
        """The one for the beat taken so many cycles before. `ceiling` stands that long after a commit."""
        held = Signal(CEILING_BITS, init=NO_CEILING, name="ceiling")
        # As a condition, so that an open port counts as low in a four-state simulator too.
        with m.If(delay(m, self.commit, cycles, reset=True, name="ceiling_committed") & self.bounds):
            m.d.sync += held.eq(self.ceiling)
        return held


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
