"""What the bench saw and did between two resets. `beats` counts the predistorter's up to an event."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dpdhw.cosim.core.feedback_events import FeedbackEvent
from dpdhw.fixed import Words
from dpdhw.spec.guards import Order


@dataclass(frozen=True)
class DatapathPulse:
    """At the datapath's port of this name: commit or, with tables, refill_started or swapped."""

    port: str
    beats: int
    bank: int = 0  # that is refilled


@dataclass(frozen=True)
class Bypass:
    """Whether the beats from here on pass the datapath unchanged."""

    beats: int
    bypass: bool


@dataclass(frozen=True)
class Voided:
    """A tracker's next observation is void."""


@dataclass(frozen=True)
class Verdict:
    """The feedback path tells the guards about the next observation that is not void."""

    cause: str | None
    settled: bool
    adapting: bool


@dataclass(frozen=True)
class Observation:
    """A beat enters the update core. While the core `may_void` them, it needs no cause to skip."""

    payload: int
    feedback_beats: int
    may_void: bool


@dataclass(frozen=True)
class RoundDone:
    """The coefficient writes (index, value) and error reports (PA, value) since the last one."""

    writes: list[tuple[int, int]]
    errors: list[tuple[int, int]]


@dataclass(frozen=True)
class Served:
    """The supervisor begins a pass."""

    order: Order
    adapting: bool = False


@dataclass(frozen=True)
class Asked:
    """The host is about to give this command."""

    order: Order


@dataclass(frozen=True)
class CoefficientsWritten:
    """By the host, to a frozen core."""

    words: Words


@dataclass(frozen=True)
class RegisterWritten:
    """By the host, at a moment when nothing that it acts on was under way."""

    beats: int
    name: str
    word: int


@dataclass(frozen=True)
class ReadBack:
    """What the host read from a frozen core whose streams had drained. `registers` go by name and index."""

    beats: int
    words: Words
    flags: frozenset[str]
    probation: bool
    registers: Mapping[tuple[str, int], int]


Event = (
    DatapathPulse
    | Bypass
    | Verdict
    | Voided
    | FeedbackEvent
    | Observation
    | RoundDone
    | Served
    | Asked
    | CoefficientsWritten
    | RegisterWritten
    | ReadBack
)


@dataclass
class Trace:
    """Samples come in pieces [channel, time, 2]. `selected` has fb_select for each feedback beat.

    `inputs` and `sideband`, a word for each beat, are the predistorter's. Behind a front end they are the
    model's, and `frontend_outputs` has the design's beats.
    """

    inputs: list[Words] = field(default_factory=list)
    sideband: list[Words] = field(default_factory=list)
    frontend_outputs: list[int] = field(default_factory=list)
    output_sideband: list[int] = field(default_factory=list)
    outputs: list[Words] = field(default_factory=list)
    feedback: list[Words] = field(default_factory=list)
    selected: list[int] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
