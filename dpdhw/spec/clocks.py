"""The core's clocks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    """The names of a clock's port, and of its synchronous, active-low reset."""

    port: str
    reset: str


STREAM_CLOCK = Clock("aclk", "aresetn")
