"""When one PA's good set is to be dropped, or its P renewed; bit for bit."""

from dpdhw.model.feedback.products import Pair, Products, conj, minus
from dpdhw.model.feedback.traffic import Traffic
from dpdhw.spec import tracking as spec
from dpdhw.spec.tracking import TrackingPlan


class Recovery:
    """pinned: the output keeps a gain that software chose, and not that of the PA itself.
    stale: P has seen traffic unlike the present one.
    """

    def __init__(self, plan: TrackingPlan) -> None:
        self._plan, self._sum = plan, Products(plan)
        self.generation = False
        self.start(pinned=True)
        self._chosen = False

    def start(self, *, pinned: bool) -> None:
        """A gain that software has chosen outlasts a calibration, unless that finds pass-through."""
        self._pinned, self.stale, self._harm, self._full, self._patience = pinned, False, 0, 0, 0
        if pinned:
            self._chosen = True

    def start_again(self, generation: bool) -> None:
        self.start(pinned=False)
        self.generation, self._chosen, self._patience = generation, False, spec.FAR_PATIENCE

    @property
    def pinned(self) -> bool:
        return self._pinned or not self._plan.renews_gain

    @property
    def may_drop_when_far(self) -> bool:
        return not self._patience

    @property
    def due(self) -> bool:
        return self.stale and self._full >= spec.RENEWAL_WAIT

    def compare(self, s: Pair, x: Pair, *, calibrating: bool) -> tuple[bool, bool]:
        """Whether the drive differs from the input at all, and by more than any PA could need."""
        total = self._sum
        distance, power = total((x, 1), (s, -1)), total((s, conj(s)))
        near = total((total.one, spec.DISTANCE_FLOOR), (minus(distance), conj(distance)))
        allowed = spec.UNUSABLE if self.pinned and not calibrating else spec.IMPLAUSIBLE
        return near[0] < 0, total.negative((near, 1), (power, allowed))

    def pin(self, given: bool, differs: bool, unfit: bool) -> None:
        """While calibrating. A set that leaves the PA distorted and drives it harder is no one's choice."""
        self._pinned = (self._pinned or (differs and (given or self._chosen))) and not unfit

    def weigh(self, harmful: bool, *, counts: bool) -> bool:
        """Returns whether to drop the good set."""
        if self._harm == spec.MOST_HARM:
            self._harm = 0
            return True
        if counts:
            self._harm = max(self._harm + (1 if harmful else -1), 0)
        return False

    def follow(self, traffic: Traffic, tracking: bool, learns: bool) -> bool:
        """Returns whether to renew P."""
        if learns:
            self._chosen = self._pinned
        if not tracking:
            return False
        renews, patient = self.due and traffic.full and learns, self._full < spec.PEAK_PATIENCE
        if renews or (traffic.peaks and not self.stale):
            self._full = 0
        else:
            self._full += traffic.full and patient
        self.stale = (self.stale or traffic.louder or not patient) and not renews
        self._patience -= traffic.full and self._patience > 0
        return renews
