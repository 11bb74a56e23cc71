"""The words of the tracker's program: sums of complex products, their operands and where they go."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Self


class Source(IntEnum):
    """A product's first factor, where it does not come from the scratch RAM."""

    ONE = 0
    INPUT = 1
    SENT = 2
    FEEDBACK = 3
    GAIN = 4
    DRIFT_GAIN = 5
    IMAGE = 6
    SIZES = 7  # the span's mean drive as I, and its mean feedback as Q
    LIMIT = 8  # 1 as I, and GAIN_LIMIT as Q
    BEAM_GAIN = 9
    EQUALISER = 10


class Factor(IntEnum):
    """A product's second factor, where it does not come from the scratch RAM."""

    CONSTANT = 0
    TAP = 1
    SCALE = 2
    FIRST = 3  # the first factor again


class Sink(IntEnum):
    """Where a sum goes, apart from the scratch RAM and the sign flags."""

    NONE = 0
    GATES = 1
    WINDOW = 2
    TARGET = 3
    SCALE = 4
    LEVEL = 5
    GAIN = 6
    DRIFT_GAIN = 7
    DELAY = 8
    PEAK = 9


@dataclass(frozen=True)
class Sample:
    """Of a snapshot: `at` counts from the span's first sample or, if `chosen`, from the observed one."""

    source: Source
    at: int
    chosen: bool = False

    def later(self, samples: int, source: Source | None = None) -> Self:
        return replace(self, at=self.at + samples, source=source or self.source)


@dataclass(frozen=True)
class Tap:
    index: int


@dataclass(frozen=True)
class EqualiserTap:
    index: int


@dataclass(frozen=True)
class State:
    """A word of the scratch RAM that belongs to the PA. It reads as it was before this observation.

    Without an `index` it is the reference of the present level. It counts as 0 unless `known` holds.
    """

    index: int | None
    known: str


@dataclass(frozen=True)
class Product:
    """It counts as 0 unless every decision in `when` holds; "not x" negates one."""

    first: "Sum | State | Sample | EqualiserTap | Source"
    second: "Sum | State | Tap | Factor | float"
    conjugate: bool = False
    negate: bool = False
    when: tuple[str, ...] = ()

    def __neg__(self) -> Self:
        return replace(self, negate=not self.negate)

    def only(self, *decisions: str) -> Self:
        return replace(self, when=(*self.when, *decisions))

    @property
    def decisions(self) -> tuple[str, ...]:
        """With those that keep undefined words out of the sum."""
        guards = [each.known for each in (self.first, self.second) if isinstance(each, State)]
        return tuple(sorted({*self.when, *guards, *["recorded"] * isinstance(self.first, Sample)}))


@dataclass(eq=False)
class Sum:
    """The products' sum, less `shift` bits, rounded half up and saturated; of I and Q, `parts` are kept.

    It reaches a `State` or a `Sink` only if each decision in `when` holds. Its sign is the flag `negative`.
    """

    products: tuple[Product, ...]
    shift: int
    parts: tuple[bool, bool] = (True, True)
    sink: State | Sink = Sink.NONE
    when: tuple[str, ...] = ()
    negative: str = ""
    inputs: list["Sum"] = field(init=False)

    def __post_init__(self) -> None:
        operands = (each for product in self.products for each in (product.first, product.second))
        self.inputs = [each for each in operands if isinstance(each, Sum)]

    def real(self) -> Self:
        self.parts = (True, False)
        return self

    def imaginary(self) -> Self:
        self.parts = (False, True)
        return self

    def to(self, sink: State | Sink, *when: str) -> Self:
        self.sink, self.when = sink, tuple(sorted(when))
        return self

    def sets(self, flag: str) -> Self:
        self.negative = flag
        return self
