"""The simulated signals, amplifiers and feedback path."""

from pydantic import Field

from dpdhw.spec.section import Section


class Simulation(Section):
    """What `train` and `cosim` put around the core."""

    seed: int = Field(1, ge=0, description="seeds the signals, the PAs and the noise")
    samples: int = Field(12000, ge=1, le=10_000_000, description="training samples, per PA")
    rms: float = Field(0.25, gt=0, description="drive level")
    papr_db: float = Field(7.0, ge=3, le=20, description="peak-to-average power ratio")
