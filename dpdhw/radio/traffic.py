"""What is sent into a simulated core, checked and laid out for ports.cpp."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.spec.config import Config

_RANDOM_STREAM = 101  # of the seed, apart from those of `Stream`
_DWELLS = 1 << 14  # after which the order of the beams repeats


def random_beam_order(config: Config) -> NDArray[np.int32]:
    """Round after round, each with every beam once."""
    count, random = config.beams.count, np.random.default_rng((config.simulation.seed, _RANDOM_STREAM))
    return random.permuted(np.tile(np.arange(count, dtype=np.int32), (_DWELLS // count, 1)), axis=1).ravel()


@dataclass(frozen=True, eq=False)
class Traffic:
    """`on` is None for always. `beams` runs in step with the signal, or each lasts `beam_samples`."""

    signal: Complexes
    on: NDArray[np.bool_] | None
    beams: NDArray[np.int32]
    beam_samples: int

    @classmethod
    def checked(
        cls, config: Config, signal: ArrayLike, on: ArrayLike | None, beam: ArrayLike | None, order: ArrayLike
    ) -> Self:
        """Without `beam`, the beams come in that `order`."""
        samples, inputs = np.ascontiguousarray(signal, np.complex128), config.structure.inputs
        if samples.ndim != 2 or len(samples) != inputs or not samples.size:
            raise InputError(f"signal: expected the shape ({inputs}, samples), not {np.shape(signal)}")
        length = samples.shape[1]
        flags = None if on is None else np.ascontiguousarray(on, np.bool_)
        if flags is not None and flags.shape != (length,):
            raise InputError(f"on: expected one for each of the signal's {length} samples")
        beams, named = np.atleast_1d(order if beam is None else beam), 1 << config.beams.index_bits
        if beam is not None and beams.shape not in ((1,), (length,)):
            raise InputError(f"beam: expected one index, or one for each of the signal's {length} samples")
        if beams.dtype.kind not in "iu" or not beams.size or not 0 <= beams.min() <= beams.max() < named:
            raise InputError(f"beam: the side band of this core names the beams 0 to {named - 1}")
        dwell = config.simulation.beam_samples if beam is None else 0
        flags = None if flags is None or flags.all() else flags
        return cls(samples, flags, np.ascontiguousarray(beams, np.int32).ravel(), dwell)
