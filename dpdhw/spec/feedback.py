"""The observation receivers and their alignment."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from dpdhw.fixed import Format
from dpdhw.spec.section import FromList, Section
from dpdhw.spec.training import Training

DELAY_BITS = 16
SETTLE_BITS = 16
SLACK_BITS = 12
TIME_BITS = DELAY_BITS + 2  # a beat's number: it holds the delay, the settling and the slack at once
GAIN_FORMAT = Format(18, 13)
MAX_TAPS = 16
MAX_EQUALISER_TAPS, MAX_EQUALISED_RECEIVERS = 32, 256
TRACKER_TAPS, LEAST_TRACKER_TAPS = 7, 3
_WITHOUT_TRACKER = ("II", "III", "none")

Tracked = Literal["gain", "phase", "delay"]


class Feedback(Section):
    """How the PAs' outputs come back to the core. delay, settle and slack are registers' reset values."""

    receivers: Literal["per_amplifier", "switched"] = Field(
        default="per_amplifier",
        description='"per_amplifier", or "switched" for one receiver that the core steers',
    )
    tracker: bool | None = Field(
        default=None,
        examples=[True],
        description="the feedback path for real radios, with a delay for each PA; by default, "
        "if another key needs it",
    )
    clock: Literal["aclk", "own"] = Field(
        default="aclk", description='"own" adds s_axis_fb_aclk and s_axis_fb_aresetn for the feedback stream'
    )
    delay: int = Field(
        default=0, ge=0, lt=1 << DELAY_BITS, description="loop delay in samples; the driver measures it"
    )
    settle: int = Field(
        default=64,
        ge=0,
        lt=1 << SETTLE_BITS,
        description="feedback beats that a switched receiver needs to settle",
    )
    slack: int = Field(
        default=(1 << SLACK_BITS) - 1,
        ge=1,
        lt=1 << SLACK_BITS,
        description="beats that feedback may run late before it counts as lost; 1 for a free-running ADC",
    )
    interpolator_taps: int = Field(
        default=0,
        ge=0,
        le=MAX_TAPS,
        description="taps that correct a fractional delay, such as 7; 0 is none, or 7 in a tracker",
    )
    capture_samples: Literal[256, 512, 1024, 2048, 4096, 8192, 16384] = Field(
        default=1024, description="the capture buffer: a power of two from 256 to 16384"
    )
    track: Annotated[tuple[Tracked, ...], FromList] = Field(
        default=(),
        description='what the core follows in the feedback and does not transmit: "gain", "phase", "delay"',
    )
    drift: Literal["per_amplifier", "common"] = Field(
        default="per_amplifier",
        description='track each PA\'s drift, or only the "common" drift of one switched receiver',
    )
    max_skew: int = Field(
        default=0,
        ge=0,
        le=256,
        description="samples between the PAs' delays in cosim and soak; above 0 it needs the tracker, "
        "which has no such limit",
    )
    gain_limit_db: float = Field(
        default=3.0,
        ge=0.5,
        le=12,
        description="a tracker's bound on the predistorter's gain, unless it tracks each PA's gain",
    )
    nominal_level: float = Field(
        default=0.25,
        ge=0.03,
        le=0.7,
        description="the input's rms at full power, in units of full scale; the tracker keeps the PAs' gain "
        "at that level",
    )
    iq_correction: bool = Field(
        default=False, description="registers that correct the receiver's offset and image"
    )
    equaliser_taps: int = Field(
        default=0,
        ge=0,
        le=MAX_EQUALISER_TAPS,
        description="taps of a complex filter that undoes each receiver's response, such as 15; 0 is none",
    )
    acquisition: bool | None = Field(
        default=None,
        examples=[True],
        description="find delays and gains on chip; by default a core does if it tracks or starts by itself",
    )
    max_delay: int = Field(
        default=4096, ge=64, le=32768, description="the longest loop delay that acquisition tries, in samples"
    )
    autostart: bool = Field(
        default=False, description="find the loop and adapt from reset, with no bus access"
    )

    @field_validator("track")
    @classmethod
    def _in_order(cls, track: tuple[Tracked, ...]) -> tuple[Tracked, ...]:
        """So that one core has one hash."""
        return tuple(name for name in get_args(Tracked) if name in track)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.drift == "common" and self.receivers != "switched":
            raise ValueError(
                'feedback.drift: only one "switched" receiver has a "common" drift; with one receiver set '
                'feedback.receivers = "switched", and with one for each PA feedback.drift = "per_amplifier"'
            )
        if self.drift == "common" and not self.track:
            raise ValueError('feedback.drift: nothing is tracked; try feedback.track = ["gain", "phase"]')
        if self.autostart and not self.acquires:
            raise ValueError("feedback.acquisition: feedback.autostart needs it; try true, or leave out both")
        return self

    def tracker_keys(self, training: Training) -> list[str]:
        """The keys that ask for the tracker. With none, a core has one delay and corrects it by TAP0, ..."""
        asked = {
            "feedback.tracker": self.tracker,
            "feedback.track": self.track,
            "feedback.max_skew": self.max_skew,
            "feedback.autostart": self.autostart,
            "feedback.acquisition": self.acquisition,
            "feedback.iq_correction": self.iq_correction,
            "feedback.gain_limit_db": self.gain_limit_db != Feedback.model_fields["gain_limit_db"].default,
            "training.learning": training.learning == "direct",
        }
        return [key for key, value in asked.items() if value]

    def tracker_is_implied(self, training: Training) -> bool:
        """Whether the other keys give the same core without `tracker`, which then stays out of the hash."""
        return self.tracker_keys(training) != ["feedback.tracker"]

    def need_tracker(self, key: str, training: Training) -> None:
        """Refuses `key`, a feature that only a core with the tracker has."""
        if not self.tracker_keys(training):
            method = ' and training.method = "joint"' * (training.method in _WITHOUT_TRACKER)
            raise ValueError(
                f"{key}: only a core with the tracker has it; try feedback.tracker = true{method}"
            )

    def check_against(self, training: Training) -> None:
        if self.clock == "own":
            self.need_tracker("feedback.clock", training)
        if self.nominal_level != Feedback.model_fields["nominal_level"].default:
            self.need_tracker("feedback.nominal_level", training)
        if not (keys := self.tracker_keys(training)):
            return
        if self.tracker is False:
            raise ValueError(
                f"feedback.tracker: false, but the tracker is needed by {', '.join(keys)}; "
                f"try true, or leave out {'those' if keys[1:] else 'that key'}"
            )
        if training.method in _WITHOUT_TRACKER:
            lack = "has no feedback path" if training.method == "none" else "averages PAs with one delay"
            raise ValueError(
                f'{keys[0]}: training.method = "{training.method}" {lack}; '
                f'try training.method = "joint", or leave out {", ".join(keys)}'
            )
        if 0 < self.interpolator_taps < LEAST_TRACKER_TAPS:
            raise ValueError(
                f"feedback.interpolator_taps: {keys[0]} needs at least {LEAST_TRACKER_TAPS}; "
                f"try {TRACKER_TAPS}"
            )

    @property
    def acquires(self) -> bool:
        return bool(self.track or self.autostart) if self.acquisition is None else self.acquisition
