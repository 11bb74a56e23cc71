"""Where a signal's carriers and their adjacent channels lie: the definition of an ACLR figure."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

ASSUMED_OFFSET = 1.11  # in occupied bands: LTE's ratio, for a signal whose channel nobody has stated
_SLACK = 1e-9
_RASTER = 0.005  # of a channel: by so much the channel raster may narrow a gap


@dataclass(frozen=True)
class Channels:
    """`carriers` channels, by default side by side around 0. Widths are one carrier's, over the sample rate.

    As in 3GPP TS 38.104, 6.6.3: square filters of `occupied`, whose centres are `width` apart, and each
    adjacent channel against the outermost carrier beside it.
    """

    width: float
    occupied: float
    carriers: int = 1
    assumed: bool = False  # `width` is a guess
    positions: tuple[float, ...] | None = None  # the carriers' centres, rising
    against_strongest: bool = False  # OpenDPD's formula: both sides against the strongest carrier

    @classmethod
    def assuming(cls, occupied: float, carriers: int = 1) -> Self:
        return cls(ASSUMED_OFFSET * occupied, occupied, carriers, assumed=True)

    @classmethod
    def around(cls, span: float, width: float | None = None, carriers: int = 1) -> Self:
        """For a signal that is `span` wide from edge to edge."""
        if width is None:
            return cls.assuming(span / (1 + ASSUMED_OFFSET * (carriers - 1)), carriers)
        return cls(width, span - (carriers - 1) * width, carriers)

    @classmethod
    def of(cls, given: "Channels | float") -> "Channels":
        """A plain number is the width of a signal with one carrier."""
        return given if isinstance(given, Channels) else cls.around(given)

    def moved(self, shift: float) -> Self:
        """With every carrier higher by `shift`."""
        return replace(self, positions=tuple(centre + shift for centre in self.centres)) if shift else self

    @property
    def span(self) -> float:
        """The signal's width, from edge to edge."""
        if self.positions:
            return self.positions[-1] - self.positions[0] + self.occupied
        return (self.carriers - 1) * self.width + self.occupied

    @property
    def centres(self) -> list[float]:
        if self.positions:
            return list(self.positions)
        return [(number - (self.carriers - 1) / 2) * self.width for number in range(self.carriers)]

    @property
    def centre(self) -> float:
        """Midway between the signal's edges."""
        return (self.centres[0] + self.centres[-1]) / 2

    def adjacent(self, order: int = 1) -> tuple[float, float]:
        """The centres of the first or second adjacent channels, below and above the carriers."""
        return self.centres[0] - order * self.width, self.centres[-1] + order * self.width

    def offset(self, order: int = 1) -> float:
        """From `centre` to the centre of the first or second adjacent channel."""
        return self.adjacent(order)[1] - self.centre

    def gaps(self) -> list[tuple[float, list[float]]]:
        """The centre of each adjacent channel between carriers, and of the carriers that it counts against.

        A channel in a narrow gap counts against the sum of the carriers on both sides: the standard's CACLR.
        """
        found = []
        for lower, upper in pairwise(self.centres):
            room = (upper - lower) / self.width - 1 + _RASTER
            for order in (1, 2):
                if room >= order:
                    shared = room < order + 2
                    found.append((lower + order * self.width, [lower, upper] if shared else [lower]))
                    found.append((upper - order * self.width, [lower, upper] if shared else [upper]))
        return found

    def fits(self, order: int = 1) -> bool:
        """Whether both those adjacent channels lie within the sample rate."""
        return max(map(abs, self.adjacent(order))) + self.occupied / 2 <= 0.5 + _SLACK

    def describe(self, sample_rate: float | None = None) -> str:
        """The definition in words, to follow "ACLR: "."""

        def size(share: float) -> str:
            return f"{share * sample_rate / 1e6:.4g} MHz" if sample_rate else f"{share:.4g} fs"

        reference = "the strongest" if self.against_strongest else "the outermost"
        return (
            f"filters of {size(self.occupied)}, {size(self.width)} apart"
            + f" (assumed: {ASSUMED_OFFSET} filter widths, as in LTE)" * self.assumed
            + f", around {size(self.centre)}" * (abs(self.centre) > _SLACK)
            + f", against {reference} of {self.carriers} carriers" * (self.carriers > 1)
        )

    def to_json(self, sample_rate: float | None = None) -> dict[str, Any]:
        return {
            "channel_bandwidth": self.width,
            "occupied_bandwidth": self.occupied,
            "carriers": self.carriers,
            "centres": self.centres,
            "assumed": self.assumed,
            "sample_rate": sample_rate,
            "text": self.describe(sample_rate),
        }
