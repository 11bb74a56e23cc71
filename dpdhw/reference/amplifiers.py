"""Behavioural models of a bank of power amplifiers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.fixed import Complexes, from_pairs
from dpdhw.reference.basis import apply_polynomial
from dpdhw.reference.short_blocks import GroupedPolynomial
from dpdhw.reference.signals import Stream
from dpdhw.spec.basis import Term, lead_of, memory_of
from dpdhw.spec.config import Config
from dpdhw.spec.simulation import Simulation

# Each parameter is uniform from its lowest value over its spread. Saleh's are the paper's.
SALEH_LOWEST, SALEH_SPREAD = (0.9445, 0.5138, 4.0033, 9.1040), (0.1, 0.1, 1.0, 1.0)
_RAPP_LOWEST, _RAPP_SPREAD = (0.95, 0.7, 2.0), (0.1, 0.1, 1.0)
_POLYNOMIAL = np.array([1, 0.06 - 0.04j, -0.02 + 0.01j, -0.5 + 0.3j, -0.05 + 0.03j, 0.15 - 0.1j])
_POLYNOMIAL_SPREAD = 0.1
_SHORT_BLOCK = 8192  # samples of all PAs


class Amplifiers(Protocol):
    """A bank of PAs, in the user's units."""

    @property
    def memory(self) -> int:
        """How many past samples an output depends on."""

    def __call__(self, drive: Complexes) -> Complexes:
        """[PA, time] to [PA, time], with zeros beyond both ends."""


def look_ahead(amplifiers: Amplifiers) -> int:
    """How many later samples an output depends on. A model has `lead` if its delay was taken out."""
    return getattr(amplifiers, "lead", 0)


@dataclass(frozen=True)
class Saleh:
    """One row [alpha_a, beta_a, alpha_phi, beta_phi] per PA."""

    parameters: NDArray[np.float64]
    memory = 0

    def __call__(self, drive: Complexes) -> Complexes:
        alpha_a, beta_a, alpha_phi, beta_phi = self.parameters.T[..., None]
        power = drive.real**2 + drive.imag**2
        phase = alpha_phi * power / (1 + beta_phi * power)
        return drive * (alpha_a / (1 + beta_a * power)) * np.exp(1j * phase)


@dataclass(frozen=True)
class Rapp:
    """One row [gain, saturated output, smoothness] per PA."""

    parameters: NDArray[np.float64]
    memory = 0

    def __call__(self, drive: Complexes) -> Complexes:
        gain, saturation, smoothness = self.parameters.T[..., None]
        overdrive = gain * np.abs(drive) / saturation
        knee = np.maximum(overdrive, 1)  # taken out of the root, so that a hard limiter cannot overflow
        order = 2 * smoothness
        return gain * drive / (knee * (knee**-order + (overdrive / knee) ** order) ** (1 / order))


@dataclass(frozen=True)
class MemoryPolynomial:
    """`coefficients` is [PA, term]. A drive past `peak`, where a fit says nothing, is clipped."""

    terms: Sequence[Term]
    coefficients: Complexes
    peak: ArrayLike = math.inf  # one, or one per PA

    @property
    def memory(self) -> int:
        return memory_of(self.terms)

    @property
    def lead(self) -> int:
        return lead_of(self.terms)

    @cached_property
    def _grouped(self) -> GroupedPolynomial:
        return GroupedPolynomial(self.terms, self.coefficients)

    def __call__(self, drive: Complexes) -> Complexes:
        excess = np.maximum(np.abs(drive) / np.reshape(self.peak, (-1, 1)), 1)
        if (
            drive.size <= _SHORT_BLOCK
            and excess.shape[:-1] == self.coefficients.shape[:-1] == drive.shape[:1]
        ):
            return self._grouped(drive / excess)
        return apply_polynomial(self.terms, self.coefficients, drive / excess)


@dataclass(frozen=True)
class Filters:
    """An FIR filter for each PA: `taps` is [PA, tap], and the first `lead` of them look ahead."""

    taps: Complexes
    lead: int

    @classmethod
    def of(cls, rows: Sequence[Sequence[tuple[int, float, float]]], count: int) -> "Filters":
        """From [delay, re, im] for each tap."""
        delays = [0, *(tap[0] for row in rows for tap in row)]
        taps = np.zeros((len(rows), max(delays) - min(delays) + 1), np.complex128)
        for number, row in enumerate(rows):
            for delay, real, imaginary in row:
                taps[number, delay - min(delays)] = complex(real, imaginary)
        return cls(per_amplifier(taps, count), -min(delays))

    @property
    def memory(self) -> int:
        return self.taps.shape[1] - 1 - self.lead

    def __call__(self, drive: Complexes) -> Complexes:
        kept, rows = slice(self.lead, self.lead + drive.shape[1]), zip(drive, self.taps, strict=True)
        return np.array([np.convolve(row, taps)[kept] for row, taps in rows])


@dataclass(frozen=True)
class Cascade:
    """Each stage drives the next, as the filters and the curve of a Wiener-Hammerstein model do."""

    stages: Sequence[Amplifiers]

    @property
    def memory(self) -> int:
        return sum(stage.memory for stage in self.stages)

    @property
    def lead(self) -> int:
        return sum(map(look_ahead, self.stages))

    def __call__(self, drive: Complexes) -> Complexes:
        for stage in self.stages:
            drive = stage(drive)
        return drive


def per_amplifier(rows: ArrayLike, count: int) -> NDArray[Any]:
    """Repeat the rows until each of `count` PAs has one."""
    table = np.asarray(rows)
    return table[np.arange(count) % len(table)]


def amplifiers_for(config: Config) -> Amplifiers:
    """The PAs that `[simulation]` describes. A larger array's random draw starts with a smaller one's."""
    simulation = config.simulation
    count = config.structure.total_amplifiers * simulation.combined_amplifiers
    before, after = (
        [Filters.of(rows, count)] if rows else []
        for rows in (simulation.input_filter, simulation.output_filter)
    )
    curves = _curves(simulation, count)
    return Cascade([*before, curves, *after]) if before or after else curves


def _curves(simulation: Simulation, count: int) -> Amplifiers:
    random = np.random.default_rng((simulation.seed, Stream.AMPLIFIERS))
    if simulation.model == "saleh":
        drawn = SALEH_LOWEST + random.random((count, 4)) * SALEH_SPREAD
        return Saleh(per_amplifier(simulation.saleh or drawn, count))
    if simulation.model == "rapp":
        drawn = _RAPP_LOWEST + random.random((count, 3)) * _RAPP_SPREAD
        return Rapp(per_amplifier(simulation.rapp or drawn, count))
    if simulation.polynomial:
        coefficients = per_amplifier(from_pairs(simulation.polynomial), count)
    else:
        coefficients = _POLYNOMIAL * (
            1 + _POLYNOMIAL_SPREAD * (random.random((count, len(_POLYNOMIAL))) - 0.5)
        )
    peaks = per_amplifier(simulation.polynomial_peak or [math.inf], count)
    return MemoryPolynomial(simulation.polynomial_terms, coefficients, peaks)
