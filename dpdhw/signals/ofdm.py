"""NR's CP-OFDM with the normal cyclic prefix: TS 38.211, 5.3.1, with each carrier's phase as in 5.4."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Complexes
from dpdhw.spec.nr import Modulation

HALF_SUBFRAME = 0.5e-3  # seconds: each begins with a longer prefix
_BASE_SPACING = 15e3
_SIZE_STEP, _PREFIX_STEP = 128, 9  # the prefix is 144 / 2048 of a symbol


@dataclass(frozen=True, eq=False)
class ResourceGrid:
    """The symbols that an NR signal carries. Frequencies are in hertz."""

    symbols: Complexes  # [input, carrier, OFDM symbol, subcarrier]: of mean power 1, and 0 where unused
    subcarrier_spacing: float
    centres: tuple[float, ...]
    bandwidth: float
    modulation: Modulation


@dataclass(frozen=True)
class Ofdm:
    """The symbols' timing at a sample rate that gives each a whole number of samples."""

    spacing: float
    size: int  # of the FFT

    @classmethod
    def at_least(cls, rate: float, spacing: float) -> Self:
        return cls(spacing, _SIZE_STEP * math.ceil(rate / spacing / _SIZE_STEP - 1e-9))

    @property
    def rate(self) -> float:
        return self.size * self.spacing

    @property
    def prefix(self) -> int:
        return self.size // _SIZE_STEP * _PREFIX_STEP

    def boundaries(self, symbols: int) -> NDArray[np.int64]:
        """Where each symbol's prefix begins, and where the last one ends."""
        scale = round(self.spacing / _BASE_SPACING)
        is_long = np.arange(symbols) % (7 * scale) == 0
        lengths = self.size + self.prefix + is_long * (self.size // _SIZE_STEP * scale)
        return np.concatenate([[0], np.cumsum(lengths)])

    def modulate(self, symbols: Complexes, centre: float) -> Complexes:
        """One carrier's [OFDM symbol, subcarrier] as samples."""
        edges, bins = self.boundaries(len(symbols)), _bins(symbols.shape[1])
        longest = int(edges[1])
        times = np.arange(self.size - longest, self.size)
        carrier = np.exp(2j * np.pi * centre / self.rate * times)
        samples, spectrum = np.zeros(edges[-1], dtype=np.complex128), np.zeros(self.size, dtype=np.complex128)
        for number in np.flatnonzero(symbols.any(axis=1)):
            spectrum[bins] = symbols[number]
            start, stop = edges[number : number + 2]
            samples[start:stop] = (np.fft.ifft(spectrum)[times] * carrier)[start - stop :]
        return samples

    def demodulate(
        self, samples: Complexes, ends: NDArray[np.float64], early: float, centre: float, subcarriers: int
    ) -> Complexes:
        """[OFDM symbol, subcarrier] of the symbols that end at `ends`, each FFT `early` by so much."""
        bins = _bins(subcarriers)
        cycles = (centre + bins * self.spacing) / self.rate
        carrier = np.exp(-2j * np.pi * centre / self.rate * np.arange(self.size))
        symbols = np.empty((len(ends), subcarriers), dtype=np.complex128)
        for number, end in enumerate(ends):
            stop = round(end - early)
            spectrum = np.fft.fft(samples[stop - self.size : stop] * carrier)
            symbols[number] = spectrum[bins] * np.exp(2j * np.pi * cycles * (end - stop))
        return symbols


def _bins(subcarriers: int) -> NDArray[np.int64]:
    return np.arange(subcarriers) - subcarriers // 2
