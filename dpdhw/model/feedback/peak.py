"""Which sample of a snapshot is observed, bit for bit."""

from dpdhw.fixed import Words
from dpdhw.model.feedback.correction import size
from dpdhw.spec.tracking import (
    DITHER_BITS,
    LEVEL_BITS,
    PEAK_BITS,
    RECORD_DECAY,
    RECORD_GUARD_BITS,
    TrackingPlan,
)


class PeakFinder:
    def __init__(self, plan: TrackingPlan) -> None:
        self._plan, self._record, self._dither = plan, 0, 0

    def choose(self, sent: Words) -> int:
        """The span's largest sample if it beats the PA's fading record, and otherwise one at random."""
        places, dithered = self._plan.observable, self._plan.dithered
        sizes = size(sent[places]) << PEAK_BITS >> self._plan.config.hardware.sample_format.fraction
        magnitudes = (sizes + (sizes[:, ::-1] >> 1)).max(axis=1)
        self._record -= self._record >> RECORD_DECAY
        if magnitudes.max() <= self._record >> RECORD_GUARD_BITS:
            return dithered[self._dither % len(dithered)]
        self._record = int(magnitudes.max()) << RECORD_GUARD_BITS
        return places[magnitudes.argmax()]

    @property
    def spot(self) -> int:
        """A level at random."""
        return self._dither % (1 << LEVEL_BITS)

    def advance(self) -> None:
        first, second = (self._dither >> DITHER_BITS - n & 1 for n in (1, 2))
        self._dither = (self._dither << 1 | (first == second)) % (1 << DITHER_BITS)
