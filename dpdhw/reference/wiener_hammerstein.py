"""The form in which a measured PA is modelled: a filter, a polynomial with memory, and a second filter."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.basis import apply_polynomial
from dpdhw.spec.basis import CONJUGATE, DC, Term, lead_of, memory_of

Taps = Mapping[int, complex]  # by delay; a negative one looks ahead


def through(taps: Taps, signal: Complexes) -> Complexes:
    """[..., time] through an FIR filter, with zeros beyond its ends."""
    from scipy.signal import fftconvolve

    lead = -min(0, *taps)
    response = np.zeros((1,) * (signal.ndim - 1) + (lead + max(0, *taps) + 1,), dtype=np.complex128)
    response[..., np.array(list(taps)) + lead] = list(taps.values())
    return np.asarray(fftconvolve(signal, response, axes=-1)[..., lead : lead + signal.shape[-1]])


@dataclass(frozen=True, eq=False)
class WienerHammerstein:
    """One PA. The polynomial's drive is clipped at `peak`."""

    input_filter: Taps
    terms: tuple[Term, ...]
    coefficients: Complexes
    output_filter: Taps
    peak: float = math.inf

    @property
    def memory(self) -> int:
        return max(self.input_filter) + memory_of(self.terms) + max(self.output_filter)

    def inner_drive(self, drive: Complexes) -> Complexes:
        inner = through(self.input_filter, drive)
        return np.asarray(inner / np.maximum(abs(inner) / self.peak, 1))

    def __call__(self, drive: Complexes) -> Complexes:
        inner = apply_polynomial(self.terms, self.coefficients, self.inner_drive(drive))
        return through(self.output_filter, inner)

    def linearised(self, drive: Complexes) -> Callable[[Complexes], Complexes]:
        """What small changes [change, time] of this drive do to the output."""
        direct, mirrored = slopes(self.terms, self.coefficients, self.inner_drive(drive))

        def moved(changes: Complexes) -> Complexes:
            inner = through(self.input_filter, changes).T
            return through(self.output_filter, (direct @ inner + mirrored @ inner.conj()).T)

        return moved


def slopes(terms: Sequence[Term], coefficients: Complexes, drive: Complexes) -> tuple[Any, Any]:
    """Sparse A and B, such that a small change d of the drive moves the output by A d + B d*."""
    from scipy.sparse import diags_array

    memory, lead, length = memory_of(terms), lead_of(terms), len(drive)
    padded = np.pad(drive, (memory, lead))
    magnitude, turn = abs(padded), np.exp(1j * np.angle(padded))
    powers = [magnitude**power for power in range(max(term.power for term in terms) + 1)]
    direct, mirrored = np.zeros((2, lead + 1 + memory, length), dtype=np.complex128)
    for term, coefficient in zip(terms, coefficients, strict=True):
        sample, envelope = (slice(memory - d, memory - d + length) for d in (term.delay, term.envelope_delay))
        if term != DC:
            (mirrored if term == CONJUGATE else direct)[lead + term.delay] += (
                coefficient * powers[term.power][envelope]
            )
        if term.power:
            radial = coefficient * term.power / 2 * padded[sample] * powers[term.power - 1][envelope]
            direct[lead + term.envelope_delay] += radial * turn[envelope].conj()
            mirrored[lead + term.envelope_delay] += radial * turn[envelope]

    def banded(rows: Complexes) -> Any:
        delays = range(-lead, memory + 1)
        bands = [row[max(d, 0) : length + min(d, 0)] for row, d in zip(rows, delays, strict=True)]
        return diags_array(bands, offsets=[-delay for delay in delays], format="csr")

    return banded(direct), banded(mirrored)
