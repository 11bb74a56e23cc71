"""What the parts of the tracker's program are written with: each PA's states, products, and sums."""

from dpdhw.hdl.feedback.tracker.sums import EqualiserTap, Factor, Product, Sample, Source, State, Sum, Tap
from dpdhw.spec.tracking import FINE_SHIFT, TrackingPlan

ONE, SCALE, FINE = Source.ONE, Factor.SCALE, 1 << FINE_SHIFT
GAIN_ERROR, DELAY_ERROR, NOISE, SWING, POWER, HEADROOM = (State(n, "known") for n in range(6))
DEVIATION, SLOPE, ALLOWANCE, GRACE, BIAS, HIGHEST, SHRINKAGE = (State(n, "known") for n in range(6, 13))
LEVEL, LOUDEST = (State(n, "metered") for n in range(13, 15))  # these outlast a dropped good set
REFERENCE = State(None, "visited")
UNIT_GAIN = 1 / 4  # as a constant: a gain has two fraction bits less


def by(
    first: Sum | State | Sample | EqualiserTap | Source, second: Sum | State | Tap | Factor | float = 1.0
) -> Product:
    return Product(first, float(second) if type(second) is int else second)


def by_conjugate(first: Sum | State | Sample | Source, second: Sum | State | Factor) -> Product:
    return Product(first, second, conjugate=True)


def square(value: Sum | State | Sample | Source) -> Product:
    return by_conjugate(value, value if isinstance(value, Sum | State) else Factor.FIRST)


class Sums:
    """Each method adds a sum to `sums`, and they differ in the bits that they drop."""

    def __init__(self, plan: TrackingPlan) -> None:
        self.plan, self._fraction = plan, plan.word.fraction
        self.sums: list[Sum] = []

    def _shifted(self, shift: int, *products: Product) -> Sum:
        self.sums.append(Sum(products, shift))
        return self.sums[-1]

    def sum(self, *products: Product) -> Sum:
        return self._shifted(self._fraction, *products)

    def times_4(self, *products: Product) -> Sum:
        return self._shifted(self._fraction - 2, *products)

    def fine(self, *products: Product) -> Sum:
        return self._shifted(self._fraction - FINE_SHIFT, *products)

    def sample(self, *products: Product) -> Sum:
        return self._shifted(self._fraction - 2 + self.plan.padding, *products)
