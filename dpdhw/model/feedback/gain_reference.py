"""The gain reference loop: how far the predistorter's gain, phase and delay are from where they belong."""

from dpdhw.model.feedback.products import ZERO, Pair, Products, conj, imaginary, minus, real
from dpdhw.spec.tracking import (
    FAR,
    FINE_SHIFT,
    FULL_REFERENCE_RATE,
    FULL_SLOPE_RATE,
    GAIN_DEAD_BAND,
    GRACE_RATE,
    LEAST_WEIGHT,
    MOST_PULL,
    REFERENCE_RATE,
    SLOPE_RATE,
    VISITS,
    TrackingPlan,
)


class GainReference:
    """Fits the drive as x = reference[level of s] x deviation x (s + slope x s').

    On full traffic every reference is 1, so the deviation is the predistorter's mean gain. On any other, each
    is learnt from its first visits, so the deviation stays as it is for as long as the predistorter does.
    """

    def __init__(self, plan: TrackingPlan) -> None:
        self._plan, self._sum = plan, Products(plan)
        self._references: dict[int, tuple[Pair, int]] = {}
        self._deviation, self._slope = self._sum((self._sum.one, 1 / 4)), ZERO
        self._allowance = self._grace = ZERO

    def _excess(self) -> Pair:
        """The tracked part of the deviation, less 1."""
        total, one, tracks = self._sum, self._sum.one, self._plan.tracks
        if tracks("gain") and tracks("phase"):
            return total.times_4((self._deviation, 1), (self._allowance, -1), (one, -1 / 4))
        deviation = total((self._deviation, 1), (self._allowance, -1))
        if tracks("gain"):
            return total.times_4((deviation, conj(total((deviation, 2)))), (one, -1 / 8))
        return total.times_4((imaginary(deviation), 1)) if tracks("phase") else ZERO

    def _limited(self, excess: Pair) -> Pair:
        """4 for MOST_PULL, where the word saturates."""
        return self._sum.fine((excess, 4 / MOST_PULL / (1 << FINE_SHIFT)))

    def target(self, wide: bool) -> tuple[Pair, Pair]:
        """The gains of s and s' that feedback is held to. Learning takes them out of the predistorter."""
        total, tracks, excess = self._sum, self._plan.tracks, self._excess()
        gain = total((total.one, 1 / 4), (excess, 1 / 4))
        if tracks("gain") and tracks("phase"):
            dead = total.times_4((limited := self._limited(excess), MOST_PULL / GAIN_DEAD_BAND / 4))
            gain = total((total.one, 1 / 4), (limited, MOST_PULL / 16), (minus(dead), GAIN_DEAD_BAND / 16))
        return gain, real(total((self._limited(self._slope), MOST_PULL / 16 * (wide and tracks("delay")))))

    def is_far(self) -> bool:
        total, excess, slope = self._sum, self._excess(), real(self._slope)
        slope = slope if self._plan.tracks("delay") else ZERO
        return total.fine((total.one, FAR**2), (minus(excess), conj(excess)), (minus(slope), slope))[0] < 0

    def allow(self, wide: bool) -> None:
        """Narrow traffic sees the predistorter at one frequency, and a tone at one level too.

        The deviation that it first shows is thus no fault, and only what comes later is taken out.
        """
        total, one = self._sum, self._sum.one
        self._grace = one if wide else total((self._grace, 1), (one, -GRACE_RATE))
        if wide:
            self._allowance = ZERO
        elif self._grace[0] >= 0:
            self._allowance = total((self._deviation, 1), (one, -1 / 4))

    def forget(self, level: int) -> None:
        self._references.pop(level, None)

    def listen(
        self, level: int | None, samples: tuple[Pair, Pair, Pair], *, listens: bool, visits: bool, wide: bool
    ) -> Pair:
        """To s, s' and x, with no `level` on full traffic. Returns what the fit leaves of x."""
        total, one, (s, slope, x) = self._sum, self._sum.one, samples
        if not self._plan.config.feedback.track:
            return total((x, 1), (s, -1))
        reference, visited = (one, 0) if level is None else self._references.get(level, (one, 0))
        gain = total.times_4((reference, self._deviation))
        shifted = total((s, 1), (slope, self._slope))
        left = total((x, 1), (minus(shifted), gain))
        residual = total((left, conj(gain)))
        step = total((residual, conj(shifted)))
        if not listens:
            return left
        if level is None or visited == VISITS:
            rates = (FULL_REFERENCE_RATE, FULL_SLOPE_RATE) if level is None else (REFERENCE_RATE, SLOPE_RATE)
            self._deviation = total((self._deviation, 1), (self._deviation, total((step, rates[0]))))
            self._slope = total((self._slope, 1), (total((residual, conj(slope))), rates[1] * wide))
        elif visits and not total.negative((s, conj(s)), (one, -LEAST_WEIGHT)):
            self._references[level] = total((reference, 1), (reference, step)), visited + 1
        return left
