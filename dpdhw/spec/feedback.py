"""The observation receivers, their alignment, and the guards on adaptation."""

from typing import Literal

from pydantic import Field

from dpdhw.spec.section import Section


class Feedback(Section):
    """How the PAs' outputs come back to the core."""

    receivers: Literal["per_amplifier", "switched"] = Field(
        "per_amplifier", description='"per_amplifier", or "switched" for one receiver that the core steers'
    )


class Guards(Section):
    """Reset values of the registers that keep the amplifiers safe."""
