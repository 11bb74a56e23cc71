"""What passed through a simulated transmitter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import evm_percent


@dataclass(frozen=True)
class Recording:
    """[channel, time] in units of full scale, all aligned; `amplified` is what leaves each PA.

    `on` [time] is false in the uplink, and `beam` [time] the side band's index. `antennas` differs from
    `amplified` where PAs are combined into one feedback. With several beams, `weights` is [PA, time].
    """

    inputs: Complexes
    outputs: Complexes
    amplified: Complexes
    on: NDArray[np.bool_] | None = None
    beam: NDArray[np.int64] | None = None
    antennas: Complexes | None = None
    weights: Complexes | None = None

    @property
    def per_amplifier(self) -> tuple[Complexes, Complexes]:
        """Each PA's output, and the input that it should follow. Weights that change are taken out."""
        outputs = self.amplified if self.weights is None else self.amplified / self.weights
        return outputs, self.inputs.repeat(len(self.amplified) // len(self.inputs), axis=0)

    def evm_percent(self, gains: Complexes) -> NDArray[np.float64]:
        """Each PA's output, times its entry of `gains`, against its input."""
        outputs, inputs = self.per_amplifier
        return evm_percent(outputs * gains[:, None], inputs)
