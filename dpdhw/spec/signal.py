"""The transmitted signal, in hertz."""

from pydantic import Field

from dpdhw.spec.section import Section


class Signal(Section):
    """The radio's signal, in hertz."""

    sample_rate: float | None = Field(
        default=None, ge=1e3, le=1e11, examples=[122.88e6], description="hertz, at the predistorter"
    )
