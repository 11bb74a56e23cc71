"""What kind of traffic a PA carries, against what it has carried before; bit for bit."""

from typing import NamedTuple

from dpdhw.model.feedback.products import ZERO, Pair, Products, conj, real
from dpdhw.spec import tracking as spec
from dpdhw.spec.snapshots import CEILING_FRACTION, NO_CEILING
from dpdhw.spec.tracking import TrackingPlan


class Traffic(NamedTuple):
    """`full` is wideband and at full power. `peaks` says that this observation is near the highest one."""

    full: bool = False
    louder: bool = False
    much_louder: bool = False
    peaks: bool = False


class TrafficMeter:
    def __init__(self, plan: TrackingPlan) -> None:
        self._plan, self._sum = plan, Products(plan)
        self._level = self._loudest = ZERO
        self.forget_peaks()

    def forget_peaks(self) -> None:
        self._highest = self._shrinkage = ZERO

    def measure(self, power: Pair, peak: Pair, wide: bool, age: int, renewing: bool) -> Traffic:
        """`power` is that of the points, and `peak` that of the observed sample."""
        total, one, level, loudest = self._sum, self._sum.one, self._level, self._loudest
        nominal = self._plan.nominal_power
        loud = total.negative((one, nominal * spec.MOST_FULL), (level, -1))
        quiet = total.negative((level, 1), (one, -nominal * spec.LEAST_FULL))
        quieter = total.negative((level, 1), (loudest, -spec.LEAST_FULL))
        full = wide and not loud and not (quiet and quieter)
        short = total((loudest, 1), (level, -1))
        margin = total((short, 1), (loudest, spec.LOUDER - 1), (one, spec.LEVEL_FLOOR))
        much_louder = total.negative((margin, 1), (loudest, spec.MUCH_LOUDER - spec.LOUDER))
        if full and short[0] < 0 and age >= spec.METERED:
            rate = spec.NOTING_RATE if age < spec.TRACKING else spec.LOUDEST_RATE
            self._loudest = total((loudest, 1), (short, -rate))
        rate = spec.MEAN_RATE if age < spec.METERED else spec.LEVEL_RATE
        self._level = total((level, 1), (total((power, 1), (level, -1)), rate))

        peaks = not total.negative((peak, spec.PEAK_FALL), (self._highest, -1))
        if renewing or total.negative((self._highest, 1), (peak, -1)):
            self._highest = peak
        return Traffic(full, margin[0] < 0, much_louder, peaks)

    def amplifies(self, s: Pair, x: Pair) -> bool:
        """Whether the predistorter's mean gain is above 1."""
        total = self._sum
        along = real(total((total((x, 1), (s, -1)), conj(s))))
        self._shrinkage = total((self._shrinkage, 1 - spec.LEVEL_RATE), (along, -spec.LEVEL_RATE))
        return self._shrinkage[0] < 0

    def ceiling(self, peak: Pair) -> int:
        total = self._sum
        power = total((peak, spec.CEILING_MARGIN), (total.one, 2.0**-CEILING_FRACTION))[0]
        return min(power >> self._plan.word.fraction - CEILING_FRACTION, NO_CEILING)
