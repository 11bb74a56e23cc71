"""The core's clocks."""

from dataclasses import dataclass

from dpdhw.spec.config import Config

# Bus cycles without a sign of life from `aclk`, after which an access ends with an error.
BUS_TIMEOUT = 1024
# For feedback on its own clock, in beats: the FIFO; the lag that the pacer must allow, since a credit and its
# beat take up to 18 to go round; and how much later than usual two unrelated clocks can make a beat seem.
FEEDBACK_FIFO_DEPTH = 64
CROSSING_LAG = 32
CROSSING_JITTER = 2


@dataclass(frozen=True)
class Clock:
    """The names of a clock's port, and of its synchronous, active-low reset."""

    port: str
    reset: str


STREAM_CLOCK = Clock("aclk", "aresetn")
OWN_BUS_CLOCK = Clock("s_axi_aclk", "s_axi_aresetn")
OWN_FEEDBACK_CLOCK = Clock("s_axis_fb_aclk", "s_axis_fb_aresetn")
EVERY_CLOCK = (STREAM_CLOCK, OWN_BUS_CLOCK, OWN_FEEDBACK_CLOCK)


def bus_clock(config: Config) -> Clock:
    return OWN_BUS_CLOCK if config.bus.clock == "own" else STREAM_CLOCK


def feedback_clock(config: Config) -> Clock:
    return OWN_FEEDBACK_CLOCK if config.feedback.clock == "own" else STREAM_CLOCK


def core_clocks(config: Config) -> tuple[Clock, ...]:
    """`aclk` first."""
    return tuple(dict.fromkeys((STREAM_CLOCK, bus_clock(config), feedback_clock(config))))
