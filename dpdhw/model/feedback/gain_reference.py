"""The gain reference loop: how far the predistorter's gain, phase and delay are from where they were."""

from dpdhw.model.feedback.products import ZERO, Pair, Products, conj, imaginary, minus, real
from dpdhw.spec.tracking import (
    REFERENCE_RATE,
    GRACE_RATE,
    LEAST_WEIGHT,
    SLOPE_PULL,
    SLOPE_RATE,
    VISITS,
    TrackingPlan,
)


class GainReference:
    """Fits the drive as x = reference[level of s] x deviation x (s + slope x s').

    Each reference is learnt from its first visits and then stands for good, so the deviation is 1 at any
    level of traffic, for as long as the predistorter stays put.
    """

    def __init__(self, plan: TrackingPlan) -> None:
        self._plan, self._sum = plan, Products(plan)
        self._references: dict[int, tuple[Pair, int]] = {}
        self._deviation, self._slope = self._sum((self._sum.one, 1 / 4)), ZERO
        self._allowance = self._grace = ZERO

    def aim(self, wide: bool) -> tuple[Pair, Pair]:
        """The gains of s and s' that feedback is held to. Learning takes them out of the predistorter."""
        total, one, tracks = self._sum, self._sum.one, self._plan.tracks
        deviation = total((self._deviation, 1), (self._allowance, -1))
        gain = total((one, 1 / 4))
        if tracks("gain") and tracks("phase"):
            gain = deviation
        elif tracks("gain"):
            gain = total((deviation, conj(total((deviation, 2)))), (one, 1 / 8))
        elif tracks("phase"):
            gain = total((imaginary(deviation), 1), (one, 1 / 4))
        return gain, real(total((self._slope, SLOPE_PULL / 4))) if wide and tracks("delay") else ZERO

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

    def listen(self, level: int, s: Pair, slope: Pair, x: Pair, wide: bool, bypass: bool) -> None:
        total, one = self._sum, self._sum.one
        reference, visits = self._references.get(level, (one, 0))
        gain = total.times_4((reference, self._deviation))
        shifted = total((s, 1), (slope, self._slope))
        residual = total((total((x, 1), (minus(shifted), gain)), conj(gain)))
        step = total((residual, conj(shifted)))
        if visits == VISITS:
            self._deviation = total((self._deviation, 1), (self._deviation, total((step, REFERENCE_RATE))))
            if wide:
                self._slope = total((self._slope, 1), (total((residual, conj(slope))), SLOPE_RATE))
        elif not bypass and not total.negative((s, conj(s)), (one, -LEAST_WEIGHT)):
            self._references[level] = total((reference, 1), (reference, step)), visits + 1
