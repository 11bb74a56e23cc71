"""A memory polynomial in a few array operations, for blocks too short for a loop over its terms."""

from collections.abc import Sequence

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.spec.basis import CONJUGATE, DC, Term, lead_of, memory_of


class GroupedPolynomial:
    """Terms that differ only by a delay share one product of sample and envelope, and become a filter of it.

    It equals `apply_polynomial` for `coefficients` [PA, term] and samples [PA, time].
    """

    def __init__(self, terms: Sequence[Term], coefficients: Complexes) -> None:
        plain = [term for term in terms if term not in (CONJUGATE, DC)]
        shapes = sorted({(term.power, term.envelope_delay - term.delay) for term in plain})
        self._memory, self._lead = memory_of(terms), lead_of(terms)
        self._delays = sorted({term.delay for term in plain})
        self._powers, self._lags = np.array(shapes, dtype=np.intp).reshape(-1, 2).T
        self._taps = np.zeros((len(coefficients), len(self._delays), len(shapes)), np.complex128)
        for term in plain:
            shape = shapes.index((term.power, term.envelope_delay - term.delay))
            self._taps[:, self._delays.index(term.delay), shape] = coefficients[:, terms.index(term)]
        self._image, self._offset = (
            coefficients[:, terms.index(term), None] if term in terms else 0 for term in (CONJUGATE, DC)
        )

    def __call__(self, samples: Complexes) -> Complexes:
        (count, length), reach = samples.shape, self._memory + self._lead
        # Each envelope may lie a whole `reach` from its sample, and is zero beyond the ends.
        padded = np.zeros((count, length + 3 * reach), np.complex128)
        padded[:, reach + self._memory : reach + self._memory + length] = samples
        envelopes = np.ones((count, self._powers.max(initial=0) + 1, padded.shape[1]))
        magnitudes = np.abs(padded)
        for power in range(1, envelopes.shape[1]):
            np.multiply(envelopes[:, power - 1], magnitudes, out=envelopes[:, power])
        windows = np.lib.stride_tricks.sliding_window_view(envelopes, length + reach, axis=2)
        products = windows[:, self._powers, reach - self._lags] * padded[:, None, reach : length + 2 * reach]
        total = self._offset + self._image * samples.conj()
        for delay, row in zip(self._delays, (self._taps @ products).swapaxes(0, 1), strict=True):
            total += row[:, self._memory - delay : self._memory - delay + length]
        return total
