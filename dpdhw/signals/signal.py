"""The one description of a signal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Complexes
from dpdhw.signals.ofdm import ResourceGrid
from dpdhw.spec.channels import Channels


@dataclass(frozen=True, eq=False)
class Signal:
    """One period of what a radio sends, to be repeated for as long as needed. `make_signal` makes one."""

    samples: Complexes  # [input, time], as `s_axis_in` takes them, in the units of hardware.full_scale
    sample_rate: float | None  # hertz, of `samples`
    channels: Channels  # over the output's rate
    on: NDArray[np.bool_]  # [time]: the transmitter is on; elsewhere the samples are 0
    beam: NDArray[np.int64]  # [time]: the beam's index
    interpolation: int = 1  # the output's rate over the input's
    grid: ResourceGrid | None = None  # what an NR signal carries
    description: str = ""
    seamless: bool = True  # its end runs on into its start

    @property
    def output_rate(self) -> float | None:
        """Hertz, at the predistorter and the PAs."""
        return self.sample_rate and self.sample_rate * self.interpolation

    @cached_property
    def ideal_output(self) -> Complexes:
        """[input, time]: `samples` at the output's rate."""
        if self.interpolation == 1:
            return self.samples
        from scipy.signal import resample

        return np.array([resample(row, len(row) * self.interpolation) for row in self.samples])

    @cached_property
    def filled(self) -> float:
        """The share of the output's rate that the signal fills."""
        if self.grid is None or not self.output_rate:
            return self.channels.carriers * self.channels.occupied
        subcarriers = np.count_nonzero(self.grid.symbols[0].any(axis=1))
        return float(subcarriers * self.grid.subcarrier_spacing / self.output_rate)


def runs(flags: NDArray[np.bool_]) -> list[slice]:
    """Each unbroken stretch of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]
