"""The stages in front of the predistorter: the config's section here, and their design beside it."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from dpdhw.spec.channels import Channels
from dpdhw.spec.frontend.filters import band_edge
from dpdhw.spec.frontend.pulse import FEWEST_PERIODS, PULSE_TAPS
from dpdhw.spec.section import Section

LOWEST_LEVEL = 1 / 32  # the detector's powers are too coarse below it

# Shares of the input's rate. Beyond them a filter would need many hundreds of taps.
_FURTHEST_EDGE = 0.48
_NARROWEST_GUARD = 1 / 200
_USUAL_RATE = 7.68e6  # times a power of two


class Frontend(Section):
    """Channel filter, interpolation and crest factor reduction, in front of the predistorter."""

    interpolation: Literal[1, 2, 4, 8] = Field(
        default=1, description="s_axis_in carries signal.sample_rate over this; above 1 it is filtered too"
    )
    peak_level: float | None = Field(
        default=None,
        ge=LOWEST_LEVEL,
        le=1,
        examples=[0.58],
        description="turns on crest factor reduction: the magnitude that peaks are brought down to",
    )
    pulse_taps: Literal[32, 64, 128, 256] | None = Field(
        default=None,
        examples=[128],
        description="the length of the pulse that cancels a peak; by default it suits the carriers",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pulse_taps is not None and self.peak_level is None:
            raise ValueError(
                "frontend.pulse_taps: only with frontend.peak_level; give that too, or remove it"
            )
        return self

    @property
    def present(self) -> bool:
        return self.interpolation > 1 or self.peak_level is not None

    def hardware_keys(self, channels: Channels) -> dict[str, Any]:
        """What the stages are designed from, for the hash of a config that has no NR carrier."""
        return {
            "channels": [round(x, 9) + 0.0 for x in (channels.width, channels.occupied, *channels.centres)]
        }

    def check_against(self, channels: Channels, sample_rate: float | None) -> None:
        """Raise a ValueError if no stages suit the carriers. `sample_rate` is None unless they are NR's."""
        factor = self.interpolation
        edge, guard = factor * band_edge(channels), factor * (channels.width - channels.occupied)
        if factor > 1 and edge > _FURTHEST_EDGE:
            reach = f"the carriers fill {2 * edge:.0%} of the input's rate, and the filters allow 96%"
            if sample_rate:
                raise ValueError(f"signal.sample_rate: {reach}; try {_faster(sample_rate, edge)}")
            raise ValueError(
                f"frontend.interpolation: by simulation.bandwidth {reach}; give your carrier in "
                f"signal.bandwidth and signal.sample_rate, or try simulation.bandwidth = {0.8 / factor:g}"
            )
        too_narrow, width = None, max(1, factor // 2) * channels.occupied
        if factor > 1 and guard < _NARROWEST_GUARD:
            too_narrow = "the guard band between channels is too narrow a share of the input's rate to filter"
        elif self.peak_level and width * PULSE_TAPS[-1] < FEWEST_PERIODS:
            too_narrow = "a carrier is too narrow a share of the rate for the longest pulse"
        if too_narrow:
            advice = [f"frontend.interpolation = {max(2 * factor, 4)}"] * (factor < 8 and edge < 0.1)
            advice.append("a lower signal.sample_rate" if sample_rate else "giving signal.bandwidth")
            raise ValueError(f"frontend.interpolation: {too_narrow}; try {', or '.join(advice)}")
        if self.pulse_taps and width * self.pulse_taps < FEWEST_PERIODS:
            enough = next(taps for taps in PULSE_TAPS if width * taps >= FEWEST_PERIODS)
            raise ValueError(
                f"frontend.pulse_taps: for these carriers so short a pulse spills into other channels; "
                f"try {enough}"
            )


def _faster(sample_rate: float, edge: float) -> str:
    least = sample_rate * edge / _FURTHEST_EDGE
    return f"{_USUAL_RATE * 2 ** max(0, math.ceil(math.log2(least / _USUAL_RATE))) / 1e6:.9g}e6"
