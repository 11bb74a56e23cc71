"""What the bench saw and did between two resets. `beats` counts the input beats taken up to an event."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dpdhw.fixed import Words


@dataclass(frozen=True)
class Commit:
    """The datapath swaps its coefficients."""

    beats: int


@dataclass(frozen=True)
class Mode:
    """How the beats from here on leave the core."""

    beats: int
    bypass: bool
    limit: int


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
class Written:
    """The host is about to write these coefficients, and to commit them."""

    words: Words


@dataclass(frozen=True)
class Restarted:
    """The host has restarted the recursion."""


@dataclass(frozen=True)
class ReadBack:
    """What the host read from a frozen core whose streams had drained."""

    beats: int
    words: Words
    flags: frozenset[str]
    update_count: int


Event = Commit | Mode | Observation | RoundDone | Written | Restarted | ReadBack


@dataclass(frozen=True)
class FeedbackSettings:
    """The registers of the feedback path, as words. `levels` holds the guards', by name."""

    delay: int
    gains: Words
    taps: list[int]
    levels: Mapping[str, int]


@dataclass
class Trace:
    """Samples come in pieces [channel, time, 2]. `selected` has fb_select for each feedback beat."""

    inputs: list[Words] = field(default_factory=list)
    outputs: list[Words] = field(default_factory=list)
    feedback: list[Words] = field(default_factory=list)
    selected: list[int] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    settings: FeedbackSettings | None = None
