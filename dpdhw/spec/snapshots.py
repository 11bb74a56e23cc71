"""The shape of a snapshot: the stretch of output and feedback that one observation is cut from."""

from dataclasses import dataclass

from dpdhw.spec.config import Config
from dpdhw.spec.feedback import TRACKER_TAPS

MOST_SLOTS = 16
TRACKER_MARGIN = 4
CEILING_BITS, CEILING_FRACTION = 13, 12  # of the |s|^2 at which a tracker's core holds the envelope
NO_CEILING = (1 << CEILING_BITS) - 1
_LEAST_SPREAD = 9  # samples between the first and the last that the tracker measures at


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


@dataclass(frozen=True)
class SnapshotPlan:
    config: Config

    @property
    def has_tracker(self) -> bool:
        """Whether the tracker makes the observations, with a delay for each PA."""
        return self.config.has_update_core and bool(self.config.feedback.tracker_keys(self.config.training))

    @property
    def interpolator_taps(self) -> int:
        return self.config.feedback.interpolator_taps or (TRACKER_TAPS if self.has_tracker else 1)

    @property
    def equaliser_lead(self) -> int:
        """The equaliser's taps before its main one: a third, since echoes come late."""
        return max(self.config.feedback.equaliser_taps - 1, 0) // 3

    @property
    def taps(self) -> int:
        """Feedback samples behind each corrected one."""
        return self.interpolator_taps + max(self.config.feedback.equaliser_taps - 1, 0)

    @property
    def centre_tap(self) -> int:
        """The tap that meets the sample which DELAY points at."""
        return self.taps - 1 - self.interpolator_taps // 2 - self.equaliser_lead

    def merged_taps(self, tap: int) -> list[tuple[int, int]]:
        """The pairs of an equaliser's and an interpolator's tap whose products add up to that one."""
        last = self.config.feedback.equaliser_taps - 1
        return [(last - tap + n, n) for n in range(self.interpolator_taps) if 0 <= tap - n <= last]

    @property
    def reach(self) -> int:
        """Feedback samples behind one observation."""
        return self.config.basis.window + self.taps - 1

    @property
    def span(self) -> int:
        """The samples of a snapshot, all of which the guards check."""
        measured = self.taps + _LEAST_SPREAD if self.has_tracker else 0
        return max(self.config.guards.span, _power_of_two(max(self.reach, measured)))

    @property
    def margin(self) -> int:
        """Samples recorded on each side of the span, by which a delay may move before it is replayed."""
        return TRACKER_MARGIN if self.has_tracker else 0

    @property
    def first(self) -> int:
        """Where the observation's reach starts: in the middle, so that the guards see both sides of it."""
        return (self.span - self.reach) // 2

    @property
    def sent_at(self) -> int:
        """Where the observation's sent sample lies."""
        return self.first + self.centre_tap + self.config.basis.memory

    @property
    def beats(self) -> int:
        """With several lanes, the delay may point into the middle of a beat."""
        lanes = self.config.hardware.samples_per_clock
        return (self.span + 2 * self.margin) // lanes + (lanes > 1)

    @property
    def slot_beats(self) -> int:
        return _power_of_two(self.beats)

    @property
    def buffer_beats(self) -> int:
        """Snapshots and captures take turns in one buffer."""
        capture_beats = self.config.feedback.capture_samples // self.config.hardware.samples_per_clock
        return max(capture_beats, 2 * self.slot_beats)

    @property
    def slots(self) -> int:
        """Snapshots that can be under way at once, which hides the loop delay."""
        return min(self.buffer_beats // self.slot_beats, MOST_SLOTS)

    @property
    def group(self) -> int:
        """The PAs in one snapshot: a whole tree where the method averages over it."""
        return self.config.structure.shares[-1] if self.config.schedule.averages else 1

    @property
    def groups(self) -> int:
        return self.config.structure.total_amplifiers // self.group

    @property
    def rounds(self) -> list[list[int]]:
        """The PAs that each round observes, until every one has had its turn."""
        schedule = self.config.schedule
        return schedule.observed[: schedule.rounds_per_sample].tolist()

    @property
    def slot_bits(self) -> int:
        """Those of a sample's position that lie within its slot."""
        return (self.slot_beats * self.config.hardware.samples_per_clock - 1).bit_length()
