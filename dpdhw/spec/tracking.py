"""The tracker's words, rates and thresholds, which the model and the hardware share.

dpdhw/hdl/feedback/README.md gives the equations. Errors are relative to the input, and rates are per
observation of a PA.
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
DITHER_BITS, MOST_DITHER = 7, 16  # of the shift register that chooses among so many samples to observe

# A PA's age, in observations. Acquisition starts it at 0, and software that writes its gain at REFINED.
REFINED = 128  # until then gain and delay are refined, and nothing is learnt
METERED = 160  # from here to TRACKING, the level of the calibration's traffic is noted
TRACKING = 192  # until then they stand still, while the predistorter takes them up
DIRECT = REFINED + INDIRECT_UPDATES
WAIT = 15  # observations without a jump, before learning goes on
VISITS = 15  # from which a level's reference gain is learnt


class Rates(NamedTuple):
    """Of a loop: as a rule, while it pulls in or follows a jump, and while a calibration is refined."""

    usual: float
    hurrying: float
    refining: float


GAIN_RATES = Rates(3 / 32, 3 / 16, 1 / 32)
DELAY_RATES = Rates(3 / 16, 3 / 4, 3 / 32)
COMMON_SLOWING = 1 / 2  # of the usual rates, as every PA steps a common drift
MEAN_RATE = 1 / 16
NOISE_RATE = 1 / 32
REFERENCE_RATE = 1 / 16
SLOPE_RATE = 1 / 8
FULL_REFERENCE_RATE, FULL_SLOPE_RATE = 1 / 64, 1 / 32  # on full traffic, where the PA's curve acts as noise
# The pull on the predistorter's gain and delay is an error to the recursion. A large one would look like
# divergence, and the noise of a small one on the gain would cost ACLR.
MOST_PULL, GAIN_DEAD_BAND = 1 / 32, 1 / 128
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

# Traffic is full if it is wideband, and its power within these factors of the nominal one. Where it has never
# been so loud, the loudest level so far stands in for the lower bound.
LEAST_FULL, MOST_FULL = 0.78, 1.25
LEVEL_RATE, LOUDEST_RATE, NOTING_RATE = 1 / 64, 1 / 512, 1 / 8
LEVEL_FLOOR = 1 / 256  # of the points' power: a rise by less is rounding
LOUDER, MUCH_LOUDER = 1.3, 2.0  # than the loudest full traffic: P must be renewed; the gain reference too
PEAK_FALL = 1.5  # P must also be renewed if the peaks' power stays so far below its highest
PEAK_PATIENCE, RENEWAL_WAIT = 1023, 256  # observations of full traffic: for that, and before any renewal
CEILING_MARGIN = 4 / 3  # of the power up to which the polynomial is trusted, over what was observed

# The last resort: a good set is dropped once so many more observations speak against it than for it.
MOST_HARM = 127
WORSE_THAN_BYPASS, HARM_FLOOR = (
    1.5,
    2.0**-11,
)  # the feedback's error against the input, over that against the drive
# Of |x - s|^2 over |s|^2 while a PA does not settle; the second where software has chosen its gain.
IMPLAUSIBLE, UNUSABLE, DISTANCE_FLOOR = 1 / 16, 9 / 16, 1 / 256
FAR = 0.05  # a deviation that a clean start removes sooner than the pull would
FAR_PATIENCE = 2047  # observations of full traffic after a clean start, in which the pull must do
ROUGH = 0.002  # of the errors' variance: coefficients that leave more do not fit the PA
WEAK_NUDGE = 2.0**-8  # added to a gain under weak feedback, as no factor would move a gain of 0
GAIN_END_BITS = 6  # a gain whose top bits are those of its range's end can grow no more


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
    def renews_gain(self) -> bool:
        """Whether full traffic brings the output's gain and phase back to those of the PA itself."""
        return self.config.feedback.acquires and self.tracks("gain") and self.tracks("phase")

    @property
    def drops_when_far(self) -> bool:
        """A common drift leaves the PAs' differences in the predistorter, and a beam those of its load."""
        return self.renews_gain and not self.common and not self.config.beams.present

    @property
    def nominal_power(self) -> float:
        """The sum over the points."""
        return POINTS * self.config.feedback.nominal_level**2

    @property
    def dithered(self) -> range:
        """The samples that take turns at being observed. A fixed one can lock to a signal's symbols."""
        places = self.observable
        count = min(1 << len(places).bit_length() - 1, MOST_DITHER)
        return places[(len(places) - count) // 2 :][:count]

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
