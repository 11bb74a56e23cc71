"""The datapath, bit for bit."""

from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from dpdhw.fixed import Words, saturate, shift_round
from dpdhw.model.datapath.products import ProductModel
from dpdhw.model.datapath.tables import TableModel
from dpdhw.spec.config import Config
from dpdhw.spec.snapshots import NO_CEILING

# Bounds the memory that the terms of a long signal take.
_WORDS_PER_CHUNK = 1 << 20


class NetworkModel(Protocol):
    """What lies between the samples and the exact sums, which have `fraction` bits below the point."""

    fraction: int

    def sums(
        self,
        coefficients: Words,
        samples: Words,
        answered: range,
        arrived: int,
        ceilings: Words | None = None,
    ) -> tuple[Words, bool]:
        """The sums [input, its RF outputs, time, 2] for the times `answered` of `samples` [input, time, 2].

        Also whether a sample from the time `arrived` on left the range of the terms or tables.
        `ceilings` bound each time's envelope.
        """


class DatapathModel:
    """Predistorts a stream in pieces of any length. `samples_per_clock` and the target change nothing.

    Set `coefficients` (register words, in the order of Definition 1) or `bypass` between two pieces.
    With tables, `coefficients` are the set in use: a refill takes no time here.
    With `beams.banks`, they are [bank, coefficient, 2], or one set for all banks.
    `ceiling` is that of the envelope of the samples that arrive, in a core with the tracker.
    The two flags are sticky, like the hardware's.

    Output n answers input n, so terms that look ahead hold the last `basis.lead` samples back until more
    arrive. With `whole_beats`, as many beats are held back as in the Verilog.
    """

    def __init__(
        self, config: Config, coefficients: Words | None = None, *, whole_beats: bool = False
    ) -> None:
        self.config = config
        self.coefficients = (
            config.coefficient_words(config.pass_through())
            if coefficients is None
            else np.array(coefficients)
        )
        self.bypass = False
        self.ceiling = NO_CEILING
        self.basis_saturated = False
        self.output_saturated = False

        structure, hardware = config.structure, config.hardware
        self.held_back = config.basis.held_back(hardware.samples_per_clock if whole_beats else 1)
        self._unfilled = self.held_back
        self._history = np.zeros((structure.inputs, config.basis.memory + self.held_back, 2), dtype=np.int64)
        network = TableModel if hardware.datapath == "tables" else ProductModel
        self._networks: list[NetworkModel] = [network(config) for _ in range(config.beams.banks)]
        self._ceilings = np.full(self._history.shape[1], NO_CEILING)
        self._waiting_banks = np.zeros(self.held_back, dtype=np.int64)

    def process(self, samples: Words, banks: ArrayLike = 0) -> Words:
        """Samples [input, N, 2] to RF outputs [rf, N, 2], less the first `held_back` of the stream.

        `banks` has each sample's bank, or one for all.
        """
        samples = np.asarray(samples, dtype=np.int64)
        structure = self.config.structure
        if samples.ndim != 3 or samples.shape[::2] != (structure.inputs, 2):
            raise ValueError(f"samples have the shape {samples.shape}, not ({structure.inputs}, N, 2)")
        pieces = [np.empty((structure.rf_outputs, 0, 2), dtype=np.int64)]
        chunk = _WORDS_PER_CHUNK // (structure.inputs * structure.term_count + structure.rf_outputs) + 1
        count = samples.shape[1]
        joined = np.concatenate([self._waiting_banks, np.broadcast_to(banks, count)])
        released, self._waiting_banks = joined[:count], joined[count:]
        edges = sorted({*range(0, count, chunk), *(np.flatnonzero(np.diff(released)) + 1).tolist(), count})
        for start, stop in pairwise(edges):
            pieces.append(self._process_chunk(samples[:, start:stop], released[start]))
        return np.concatenate(pieces, axis=1)

    def _process_chunk(self, samples: Words, bank: int) -> Words:
        structure, hardware, memory = self.config.structure, self.config.hardware, self.config.basis.memory
        count, past = samples.shape[1], self._history.shape[1]
        joined = np.concatenate([self._history, samples], axis=1)
        self._history = joined[:, count:]
        ceilings = np.append(self._ceilings, np.full(count, self.ceiling))
        self._ceilings, bounded = ceilings[count:], ceilings.min() < NO_CEILING
        early = min(self._unfilled, count)
        self._unfilled -= early
        answered = range(memory + early, memory + count)
        network, words = self._networks[bank], np.asarray(self.coefficients)
        sums, clamped = network.sums(
            words[bank] if words.ndim == 3 else words, joined, answered, past, ceilings if bounded else None
        )
        self.basis_saturated |= clamped
        if self.bypass:
            return np.repeat(joined[:, answered.start : answered.stop], sums.shape[1], axis=0)

        shift = network.fraction - hardware.sample_format.fraction
        rounded = shift_round(sums, shift, hardware.rounding)
        outputs = saturate(rounded, hardware.sample_bits)
        self.output_saturated |= bool((outputs != rounded).any())
        return outputs.astype(np.int64, copy=False).reshape(structure.rf_outputs, len(answered), 2)
