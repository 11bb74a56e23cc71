"""The basis terms and the predistorter, in floating point."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dpdhw.fixed import Complexes
from dpdhw.spec.basis import Term


def memory_of(terms: Sequence[Term]) -> int:
    """How many past samples the terms reach."""
    return max(max(term.delay, term.envelope_delay) for term in terms)


def windows_of(samples: Complexes, length: int) -> Complexes:
    """[..., time] as a view [..., time, length]: the samples that end at each time, with zero history."""
    history = np.zeros((*samples.shape[:-1], length - 1), dtype=np.complex128)
    return sliding_window_view(np.concatenate([history, samples], axis=-1), length, axis=-1)


def window_terms(terms: Sequence[Term], windows: Complexes) -> Complexes:
    """[..., window], oldest first, to the terms [..., Q] of each window's last sample."""
    powers, delays, envelope_delays = np.array(terms).T
    return windows[..., -1 - delays] * np.abs(windows)[..., -1 - envelope_delays] ** powers


def _columns(terms: Sequence[Term], samples: Complexes) -> Iterator[Complexes]:
    memory, length = memory_of(terms), samples.shape[-1]
    padded = np.concatenate([np.zeros((*samples.shape[:-1], memory), np.complex128), samples], axis=-1)
    magnitude = np.abs(padded)
    envelopes = {power: magnitude**power for power in {term.power for term in terms}}
    for power, delay, envelope_delay in terms:
        signal = padded[..., memory - delay :][..., :length]
        yield signal * envelopes[power][..., memory - envelope_delay :][..., :length]


def basis_terms(terms: Sequence[Term], samples: Complexes) -> Complexes:
    """[..., time] to [..., time, Q], with zero history."""
    return np.stack(list(_columns(terms, samples)), axis=-1)


def apply_polynomial(terms: Sequence[Term], coefficients: Complexes, samples: Complexes) -> Complexes:
    """The sum of coefficient times term: [..., Q] and [..., time] broadcast to [..., time]."""
    shape = np.broadcast_shapes((*coefficients.shape[:-1], 1), samples.shape)
    total = np.zeros(shape, dtype=np.complex128)
    for index, column in enumerate(_columns(terms, samples)):
        total += coefficients[..., index, None] * column
    return total
