"""What the config's table of banks makes of the side band."""

import numpy as np

from dpdhw.fixed import Words
from dpdhw.spec.beams import NO_LEARNING
from dpdhw.spec.config import Config
from dpdhw.spec.streams import TRANSMITTING


class BeamsModel:
    """Of a whole stream, from its TUSER for each beat. Each attribute has an entry for each beat."""

    def __init__(self, config: Config, sideband: Words) -> None:
        beams = config.beams
        table = np.full(1 << beams.index_bits, NO_LEARNING)
        table[: beams.count] = beams.built_in_banks
        self._settle, self.beam = beams.settle, sideband >> 1
        self.bank, self.learns = np.maximum(table[self.beam], 0), table[self.beam] != NO_LEARNING
        self.flagged = (self.beam >= beams.count) & (sideband & TRANSMITTING > 0)

    def may_learn(self, first: int, beats: int) -> bool:
        """From a snapshot of those beats."""
        stretch = self.beam[max(first - self._settle, 0) : first + beats]
        return bool(self.learns[first] and (stretch == self.beam[first]).all())
