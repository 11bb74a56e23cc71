"""What a file tells about how its samples were taken."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Break:
    """Where a recording does not simply run on: a new segment begins at index `start` of the samples."""

    start: int
    missing: int | None  # samples lost just before `start`; None if the file does not say how many
    centre: float | None = None  # Hz, from here on


@dataclass(frozen=True)
class Sampling:
    """None stands for what the file does not tell."""

    sample_rate: float | None = None  # Hz
    centre: float | None = None  # Hz, up to the first break
    is_real: bool = False  # the file has no Q, and the samples' imaginary parts are zero
    breaks: tuple[Break, ...] = ()
    from_interval: bool = field(default=False, compare=False)  # the file states the time between its values
