"""The tracker's words, rates and thresholds, which the model and the hardware share.

docs/feedback.md gives the equations. Errors are relative to the input, and rates are per observation of a PA.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Format, Words
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import DELAY_BITS
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.training import INDIRECT_UPDATES

DELAY_FRACTION = 12
DELAY_WORD_BITS = DELAY_BITS + DELAY_FRACTION
PHASE_BITS = 8  # of the fraction, which choose the interpolator's taps
IMAGE_FORMAT = Format(18, 15)
LIMIT_FORMAT = Format(11, 8)

POINTS = 4  # of a snapshot, at which feedback is compared with the input
REFERENCE_POINT = 1  # the one that the gain reference loop listens to
LEVEL_BITS = 5  # a power's level: two to the octave
FINE_SHIFT = 6  # small quantities are held times 2^6
MOST_SCALE = 64
PEAK_BITS = 12  # of |I| and |Q|, by which samples are ranked
RECORD_GUARD_BITS, RECORD_DECAY = 4, 8  # the largest sample so far fades by 2^-8 an observation

# A PA's age, in observations. Acquisition starts it at 0, and software that writes its gain at REFINED.
REFINED = 128  # until then gain and delay are refined, and nothing is learnt
TRACKING = 192  # until then they stand still, while the predistorter takes them up
DIRECT = REFINED + INDIRECT_UPDATES
WAIT = 15  # observations without a jump, before learning goes on
VISITS = 15  # from which a level's reference gain is learnt


class Rates(NamedTuple):
    """Of a loop: as a rule, while it pulls in or follows a jump, and while a calibration is refined."""

    usual: float
    hurrying: float
    refining: float


GAIN_RATES = Rates(1 / 16, 3 / 16, 1 / 32)
DELAY_RATES = Rates(3 / 16, 3 / 4, 3 / 32)
COMMON_SLOWING = 1 / 2  # of the usual rates, as every PA steps a common drift
MEAN_RATE = 1 / 16
NOISE_RATE = 1 / 32
REFERENCE_RATE = 1 / 16
SLOPE_RATE = 1 / 8
SLOPE_PULL = 3  # feedback is held to so many times the predistorter's delay, since ACLR depends on it most
GRACE_RATE = 1 / 256  # the time for which narrow traffic may find a deviation of its own runs out so fast

JUMP_FLOOR = 0.03**2  # a squared error is a jump above this, plus JUMP_RATIO times its mean
JUMP_RATIO = 8
WILD = 0.06  # and above this whatever the mean
MOST_NOISE = 0.015  # of that mean
MOST_LAG = 0.03**2  # of the mean error, squared
REFINING_LAG = 0.1**2  # more while refining, which passes over the soft snapshots
LEAST_WEIGHT = 1 / 8  # of a sample's power among the points, for it to count as a visit
LEAST_POWER = 3 / 4  # of the points' mean power, for them to refine a gain: a PA's mean gain favours the loud
LEAST_SWING = 2.0**-12  # of the envelope's squared slope, for traffic to show a delay
REVERSED = 1.0  # a gain error beyond it means that the phase is over 90 degrees out


def lagrange_taps(count: int, position: float) -> NDArray[np.float64]:
    """The weights of `count` samples for the value at `position`, counted from the first."""
    places = np.arange(count)
    return np.array([np.prod([(position - j) / (k - j) for j in places if j != k]) for k in places])


@dataclass(frozen=True)
class TrackingPlan:
    config: Config

    @cached_property
    def snapshots(self) -> SnapshotPlan:
        return SnapshotPlan(self.config)

    @cached_property
    def word(self) -> Format:
        """The format of samples and errors in the tracker. A gain has two fraction bits less."""
        fraction = max(self.config.hardware.sample_bits, 16) - 1
        return Format(fraction + 3, fraction)

    @property
    def common(self) -> bool:
        return self.config.feedback.drift == "common"

    def tracks(self, name: str) -> bool:
        return name in self.config.feedback.track

    def tracks_own(self, name: str) -> bool:
        return self.tracks(name) and not self.common

    @property
    def drift_gains(self) -> int:
        """How many DRIFT_GAIN words there are. With none, tracking moves GAIN itself, if anything."""
        if self.common:
            return int(self.tracks("gain") or self.tracks("phase"))
        return self.config.structure.total_amplifiers if self.tracks("gain") != self.tracks("phase") else 0

    @property
    def gain_rates(self) -> Rates:
        return self._slowed(GAIN_RATES)

    @property
    def delay_rates(self) -> Rates:
        """Scaled so that a step comes out in units of the delay's last bit."""
        return self._slowed(
            Rates(*(rate * 2.0 ** (DELAY_FRACTION - self.word.fraction) for rate in DELAY_RATES))
        )

    def _slowed(self, rates: Rates) -> Rates:
        return rates._replace(usual=rates.usual * COMMON_SLOWING) if self.common else rates

    @property
    def oldest(self) -> int:
        """The age at which counting stops."""
        return DIRECT if self.config.training.learning == "direct" else TRACKING

    @property
    def padding(self) -> int:
        """The zeros below a sample in a word."""
        return self.word.fraction - self.config.hardware.sample_format.fraction

    @property
    def drift_delay(self) -> bool:
        return self.common and self.tracks("delay")

    @property
    def receivers(self) -> int:
        switched = self.config.feedback.receivers == "switched"
        return 1 if switched else self.config.structure.total_amplifiers

    @cached_property
    def points(self) -> list[int]:
        """Spread over the span as far as the interpolator allows."""
        plan = self.snapshots
        return [plan.centre_tap + n * (plan.span - plan.taps) // (POINTS - 1) for n in range(POINTS)]

    @property
    def observable(self) -> range:
        """The samples of the span whose whole window can be corrected."""
        plan = self.snapshots
        lowest = plan.sent_at - plan.first
        return range(lowest, lowest + plan.span - plan.reach + 1)

    @property
    def delay_rounding(self) -> int:
        """Added to a delay, it leaves the centre tap's sample above the point and the phase below it."""
        half_phase = 1 << (DELAY_FRACTION - PHASE_BITS - 1)
        return half_phase + (self.snapshots.interpolator_taps % 2 << (DELAY_FRACTION - 1))

    @cached_property
    def taps(self) -> Words:
        """The interpolator's, as [phase, tap]."""
        count = self.snapshots.interpolator_taps
        positions = (count - 1) // 2 - count % 2 / 2 + np.arange(1 << PHASE_BITS) / (1 << PHASE_BITS)
        weights = [lagrange_taps(count, position) for position in positions]
        return np.rint(np.array(weights) * 2.0**self.word.fraction).astype(np.int64)

    @cached_property
    def scales(self) -> list[int]:
        """For each level of a power, about its inverse square root, with FINE_SHIFT fraction bits less."""
        powers = [(5 + 2 * (level & 1)) * 2.0 ** (level // 2 - 16) for level in range(1 << LEVEL_BITS)]
        return [round(min(power**-0.5, MOST_SCALE) * 16) << (self.word.fraction - 10) for power in powers]

    def constant(self, value: float) -> int:
        return round(value * 2.0**self.word.fraction)


def feedback_multipliers(config: Config) -> list[tuple[int, int]]:
    """The operand widths of the feedback path's real multipliers."""
    if SnapshotPlan(config).has_tracker:
        return [(TrackingPlan(config).word.bits,) * 2] * 4
    return [(config.hardware.sample_bits, 18)] * (6 if config.feedback.interpolator_taps else 4)
