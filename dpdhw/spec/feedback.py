"""The observation receivers, their alignment, and the guards on adaptation."""

from typing import Literal

from pydantic import Field

from dpdhw.spec.section import Section

DELAY_BITS = 16
SETTLE_BITS = 16
SLACK_BITS = 12
MAX_TAPS = 16


class Feedback(Section):
    """How the PAs' outputs come back to the core. delay, settle and slack are registers' reset values."""

    receivers: Literal["per_amplifier", "switched"] = Field(
        default="per_amplifier",
        description='"per_amplifier", or "switched" for one receiver that the core steers',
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
        description="taps that correct a fractional delay, such as 7; 0 leaves them out",
    )
    capture_samples: Literal[256, 512, 1024, 2048, 4096, 8192, 16384] = Field(
        default=1024, description="the capture buffer: a power of two from 256 to 16384"
    )


class Guards(Section):
    """What keeps the amplifiers safe. Levels are in units of full scale; all but span are reset values."""

    output_limit: float = Field(
        default=1.0, ge=0.01, le=1.99, description="the largest magnitude of an RF output"
    )
    idle_level: float = Field(
        default=0.02, ge=0, le=0.99, description="no update while mean |I| + |Q| sent is lower"
    )
    clip_level: float = Field(
        default=0.99, ge=0.01, le=1, description="no update when feedback |I| or |Q| reaches it"
    )
    mismatch_limit: float = Field(
        default=0.75,
        ge=0.125,
        le=1.875,
        description="no update when feedback is this far from the drive, relatively",
    )
    error_limit_db: float = Field(
        default=-30.0,
        ge=-80,
        le=0,
        description="an error power below this, in dB full scale, is never divergence",
    )
    span: Literal[8, 16, 32, 64, 128] = Field(
        default=32, description="samples around an observation that are checked: 8, 16, 32, 64 or 128"
    )
