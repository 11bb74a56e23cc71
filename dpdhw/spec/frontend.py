"""The stages in front of the predistorter."""

from typing import Literal

from pydantic import Field

from dpdhw.spec.section import Section


class Frontend(Section):
    """Channel filter, interpolation and crest factor reduction, in front of the predistorter."""

    interpolation: Literal[1, 2, 4, 8] = Field(
        default=1, description="s_axis_in carries signal.sample_rate over this"
    )
    peak_level: float | None = Field(
        default=None,
        gt=0,
        le=1,
        examples=[0.58],
        description="turns on crest factor reduction: the magnitude that peaks are brought down to",
    )

    @property
    def present(self) -> bool:
        return self.interpolation > 1 or self.peak_level is not None
