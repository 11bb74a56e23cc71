"""The side band that the bench sends."""

from collections.abc import Iterator
from itertools import chain, islice, repeat

import numpy as np

from dpdhw.fixed import Words
from dpdhw.spec.config import Config
from dpdhw.spec.streams import TRANSMITTING, input_stream

# The longest stretches, in output beats. Off is short, as nothing is learnt then.
_ON, _OFF, _DWELL = 3000, 200, 600
_BRIEF = 3  # beats; a quarter of the stretches are no longer, which shows a side band that is a beat off


class Sideband:
    """Endless stretches of on and off and, above them, of each beam. The samples go on regardless."""

    def __init__(self, config: Config) -> None:
        stream = input_stream(config)
        self._rng = np.random.default_rng([config.simulation.seed, stream.sideband_bits])
        self._answers = stream.lanes * stream.rate_divisor // config.hardware.samples_per_clock
        self._on = chain.from_iterable(self._pattern()) if stream.sideband_bits else repeat(TRANSMITTING)
        self._beams = chain.from_iterable(self._beam_stretches(1 << config.beams.index_bits))

    def _stretch(self, value: int, longest: int) -> Iterator[int]:
        longest = _BRIEF if self._rng.random() < 0.25 else longest // self._answers
        return repeat(value, int(self._rng.integers(1, longest, endpoint=True)))

    def _pattern(self) -> Iterator[Iterator[int]]:
        longest = _OFF  # so that even the shortest run has both
        while True:
            yield self._stretch(TRANSMITTING, longest)
            yield self._stretch(0, _OFF)
            longest = _ON

    def _beam_stretches(self, count: int) -> Iterator[Iterator[int]]:
        while True:
            yield self._stretch(int(self._rng.integers(count)), _DWELL)

    def take(self, beats: int) -> Words:
        """TUSER of the next input beats."""
        on, beams = (np.fromiter(islice(each, beats), np.int64) for each in (self._on, self._beams))
        return on | beams << 1
