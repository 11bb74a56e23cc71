"""What each stage of the front end is made from: a few plain values, shared by the model and the hardware."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dpdhw.errors import InputError
from dpdhw.fixed import Words
from dpdhw.spec.channels import Channels
from dpdhw.spec.frontend.filters import Taps
from dpdhw.spec.frontend.pulse import (
    MOST_HOLD,
    PULSE_TAPS,
    carrier_widths,
    default_taps,
    hold_samples,
    pulse_words,
)

GENERATORS = 4
DETECTOR_BITS = 17  # the top bits of a word, in which peaks are sought
DETECTOR_DELAY = 2  # samples
POWER_SHIFT = 10  # low bits that a square loses
MANTISSA_BITS = 10  # of a power, after a shift by an even count; its lowest does not address the table
EXPONENTS = 8
LEVEL_SHIFT = 6  # the level's fraction bits, after the power's shift has been applied to it
RATIO_SHIFT = 15
CUT_BITS = 12  # all of them fraction bits
AMPLITUDE_SHIFT = CUT_BITS + 1  # one more, so that a sum of two amplitudes fits a DSP block
GAIN_FRACTION = 16
CEILING_SHIFTS = (0, 7, 8)  # the limiter's level is the sum of the peak level so shifted: 0.1 dB above it


def inverse_roots() -> Words:
    """2**16 over the root of each mantissa."""
    mantissas = np.arange(1, 1 << MANTISSA_BITS, 2)
    return np.minimum(np.rint(2**16 / np.sqrt(mantissas)), (1 << CUT_BITS) - 1).astype(np.int64)


@dataclass(frozen=True)
class Rate:
    """A beat has `lanes` samples, and beats are `period` or more cycles apart. One of the two is 1."""

    lanes: int = 1
    period: int = 1

    def __post_init__(self) -> None:
        if min(self.lanes, self.period) != 1 or self.lanes * self.period not in (1, 2, 4, 8):
            raise InputError(f"{self}: one of the two is 1, and the other 1, 2, 4 or 8")

    def times(self, factor: float) -> "Rate":
        samples_per_clock = factor * self.lanes / self.period
        return Rate(max(1, int(samples_per_clock)), max(1, int(1 / samples_per_clock)))


@dataclass(frozen=True, kw_only=True)
class StagePlan:
    """`rate` is that of the stage's input."""

    rate: Rate = Rate()
    sample_bits: int = 16

    def __post_init__(self) -> None:
        if self.sample_bits not in range(8, 25):
            raise InputError(f"sample_bits: 8 to 24, not {self.sample_bits!r}")

    @property
    def bits(self) -> int:
        """Between stages. One lies above full scale, for peaks that are yet to be cut."""
        return max(DETECTOR_BITS, self.sample_bits + 1)

    @property
    def extra_fraction(self) -> int:
        """The bits below a sample's step."""
        return self.bits - 1 - self.sample_bits

    @property
    def factor(self) -> int:
        return 1

    @property
    def output_rate(self) -> Rate:
        return self.rate.times(self.factor)

    @property
    def delay(self) -> int:
        """In samples of the output, and always whole beats."""
        raise NotImplementedError


@dataclass(frozen=True)
class FilterPlan(StagePlan):
    """Any filter that keeps the rate."""

    taps: Taps

    @property
    def delay(self) -> int:
        centre, whole = len(self.taps) // 2, max(self.factor, self.output_rate.lanes)
        return centre + -centre % whole

    @property
    def impulse_response(self) -> Words:
        """[tap, (I, Q)], with the zeros in front that `delay` needs."""
        taps = np.array([self.taps.real, self.taps.imaginary], dtype=np.int64).T
        return np.pad(taps, [(self.delay - len(taps) // 2, 0), (0, 0)])


@dataclass(frozen=True)
class HalfBandPlan(FilterPlan):
    def __post_init__(self) -> None:
        super().__post_init__()
        taps = self.taps.values
        plain = taps[len(taps) // 2 % 2 :: 2]
        if np.count_nonzero(plain) != 1 or taps[len(taps) // 2] != 1:
            raise InputError("a half-band needs taps as `half_band` gives them: every second one is 0")

    @property
    def factor(self) -> int:
        return 2


@dataclass(frozen=True)
class CancellerPlan(StagePlan):
    """`pulse` and `hold` are the values after reset."""

    pulse: tuple[tuple[int, ...], ...]
    hold: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.pulse) / 2 not in PULSE_TAPS:
            raise InputError(f"a pulse has two entries for each of its taps, which are one of {PULSE_TAPS}")

    @classmethod
    def for_carriers(
        cls,
        channels: Channels,
        taps: int | None = None,
        *,
        rate: Rate = StagePlan.rate,
        sample_bits: int = 16,
    ) -> Self:
        """`channels` are shares of this stage's sample rate."""
        widths = carrier_widths(channels)
        words = pulse_words(channels.centres, widths, taps or default_taps(channels)).tolist()
        return cls(tuple(map(tuple, words)), hold_samples(widths), rate=rate, sample_bits=sample_bits)

    @property
    def taps(self) -> int:
        return len(self.pulse) // 2

    @property
    def busy_beats(self) -> int:
        """For which a peak takes a generator. With several lanes a pulse may start within a beat."""
        return self.taps // self.rate.lanes + (self.rate.lanes > 1)

    @property
    def delay(self) -> int:
        return MOST_HOLD + self.taps // 2


@dataclass(frozen=True)
class LimiterPlan(StagePlan):
    """The gain falls in the `window` / 2 samples before a peak, stays down, and rises in as many."""

    window: int = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window not in PULSE_TAPS:
            raise InputError(f"a limiter's window is one of {PULSE_TAPS} samples")

    @property
    def average(self) -> int:
        """The samples of each of two moving averages."""
        return self.window // 4

    @property
    def hold(self) -> int:
        """The samples for which a cut is held. A long hold costs no delay, and keeps an overload in band."""
        return 2 * self.window

    @property
    def delay(self) -> int:
        return 2 * self.average


def total_delay(stages: tuple[StagePlan, ...]) -> int:
    """In samples of the last stage's output."""
    delay = 0
    for stage in stages:
        delay = delay * stage.factor + stage.delay
    return delay
