"""What the bench does to the feedback path and sees of it, as events of the trace."""

from collections.abc import Coroutine, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from dpdhw.cosim import bench
from dpdhw.host import alignment
from dpdhw.host.control import Core
from dpdhw.model.feedback.observation import Advice, Modes
from dpdhw.spec.config import Config
from dpdhw.spec.snapshots import SnapshotPlan


@dataclass(frozen=True)
class FeedbackWritten:
    """By the host, to a frozen core."""

    name: str
    value: int
    index: int = 0


@dataclass(frozen=True)
class Origin:
    """The tracker has judged a snapshot. `start` is the number of its first output beat, which wraps."""

    amplifier: int
    start: int
    modes: Modes
    advice: Advice

    @property
    def adapt(self) -> bool:
        return self.modes.adapt


@dataclass(frozen=True)
class Seed:
    """From acquisition; a PA that is lost has no `delay`."""

    amplifier: int
    delay: int | None
    anew: bool


FeedbackEvent = FeedbackWritten | Origin | Seed


class _Noting:
    """A driver whose writes are noted."""

    def __init__(self, driver: Core) -> None:
        self.driver, self.config = driver, driver.config
        self.registers, self.polls = driver.registers, driver.polls
        self.writes: list[FeedbackWritten] = []

    def read(self, name: str, index: int = 0) -> int:
        return self.driver.read(name, index)

    def write(self, name: str, value: int, index: int = 0) -> None:
        self.driver.write(name, value, index)
        self.writes.append(FeedbackWritten(name, value, index))


def set_up(
    driver: Core,
    delays: ArrayLike,
    gains: ArrayLike,
    registers: Mapping[str, int],
    offset: ArrayLike = 0,
    image: ArrayLike = 0,
) -> list[FeedbackWritten]:
    """Align a frozen core, and write those `registers`. Not all cores can undo an `offset` or an `image`."""
    noting = _Noting(driver)
    alignment.write_gains(noting, gains)
    alignment.write_delays(noting, delays)
    if driver.config.feedback.iq_correction:
        alignment.write_receiver_faults(noting, offset, image)
    for name, value in registers.items():
        noting.write(name, value)
    return noting.writes


def unpacked_advice(word: int) -> Advice:
    return Advice(bool(word & 1), bool(word & 2), bool(word & 4), word >> 3)


def feedback_probes(config: Config) -> list[tuple[str, str]]:
    """The `public` signals that `feedback_watchers` need."""
    ports = ("verdict_*", "origin_*", *["seed_*"] * config.feedback.acquires)
    return [(f"{config.name}_feedback", port) for port in ports if SnapshotPlan(config).has_tracker]


def feedback_watchers(dut: Any, config: Config, events: list[Any]) -> list[Coroutine[Any, Any, None]]:
    async def origins() -> None:
        path = dut.feedback
        async for _ in bench.cycles_with(dut, path.verdict_valid):
            modes = Modes(*(bool(getattr(path, f"origin_{name}").value) for name in Modes._fields))
            events.append(
                Origin(
                    int(path.verdict_amplifier.value),
                    int(path.origin_start.value),
                    modes,
                    unpacked_advice(int(path.verdict_advice.value)),
                )
            )

    async def seeds() -> None:
        path = dut.feedback
        async for _ in bench.cycles_with(dut, path.seed_ready, path.seed_valid):
            delay = None if path.seed_lost.value else int(path.seed_delay.value)
            events.append(Seed(int(path.seed_amplifier.value), delay, bool(path.seed_anew.value)))

    if not SnapshotPlan(config).has_tracker:
        return []
    return [origins(), seeds()] if config.feedback.acquires else [origins()]
