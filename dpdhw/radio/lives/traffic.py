"""What a cell may send, as one period of each kind of traffic."""

from collections.abc import Callable

import numpy as np

from dpdhw.fixed import Complexes

_RESOURCE_BLOCKS = 106  # of a full band, as in a 20 MHz LTE or NR carrier
_SYMBOL = 4096
_ROLL_OFF = 0.35

Generator = np.random.Generator


def _rms(signal: Complexes) -> float:
    return float(np.sqrt(np.mean(np.abs(signal) ** 2)))


class Cell:
    """Traffic that is derived from `full`, one input's signal at full load, whose band is `bandwidth` wide.

    Each kind takes a `share` from 0 to 1, which sets its width, place or level, and a generator for the rest.
    """

    def __init__(self, full: Complexes, bandwidth: float) -> None:
        self._full, self._bandwidth = full, bandwidth
        self._frequencies, self._peak = np.fft.fftfreq(len(full)), float(np.abs(full).max())

    def _noise(self, band: np.ndarray, random: Generator) -> Complexes:
        """With the power density of the full band."""
        spectrum = np.exp(2j * np.pi * random.random(len(band))) * band
        return np.fft.ifft(spectrum) * _rms(self._full) * np.sqrt(len(band) / self._bandwidth)

    def _carriers(self, centres: list[float], width: float, random: Generator) -> Complexes:
        return self._noise(np.abs(self._frequencies[:, None] - centres).min(axis=1) <= width / 2, random)

    def _boosted(self, signal: Complexes, random: Generator) -> Complexes:
        """Half of the time, to the peak of the full signal."""
        boost = self._peak / np.abs(signal).max()
        return signal * (boost if random.random() < 0.5 else min(boost, 1))

    def full(self, share: float, random: Generator) -> Complexes:
        return self._full

    def idle(self, share: float, random: Generator) -> Complexes:
        """Silence, or a floor of noise far below the idle level."""
        return self._full * (share > 0.5) * 1e-3

    def quiet(self, share: float, random: Generator) -> Complexes:
        return self._full * 10 ** (-(2 + 18 * share) / 20)

    def resource_block(self, share: float, random: Generator) -> Complexes:
        width = self._bandwidth / _RESOURCE_BLOCKS
        return self._boosted(
            self._carriers([(share - 0.5) * (self._bandwidth - width)], width, random), random
        )

    def partial_load(self, share: float, random: Generator) -> Complexes:
        """A steady share of the band, from either edge or in the middle."""
        width = self._bandwidth * (0.05 + 0.75 * share**2)
        centre = random.choice([-1, 0, 1]) * (self._bandwidth - width) / 2
        return self._boosted(self._carriers([centre], width, random), random)

    def scheduled_load(self, share: float, random: Generator) -> Complexes:
        """A new share of the band in each symbol, from one edge."""
        edge, signal = random.choice([-1, 1]), np.zeros_like(self._full)
        spectrum, place = np.fft.fft(self._full), edge * self._frequencies / self._bandwidth + 0.5
        time, fade = np.arange(len(signal)), _SYMBOL // 32
        for start in range(0, len(signal), _SYMBOL):
            elapsed = (time - start) % len(signal)
            window = np.clip(np.minimum(elapsed, _SYMBOL + fade - elapsed) / fade, 0, 1)
            signal += window * np.fft.ifft(spectrum * (place <= random.uniform(0.1, 0.4 + 0.6 * share)))
        return signal

    def two_carriers(self, share: float, random: Generator) -> Complexes:
        offset, width = self._bandwidth * random.uniform(0.3, 0.75), self._bandwidth * (0.03 + 0.15 * share)
        return self._boosted(self._carriers([-offset, offset], width, random), random)

    def qpsk(self, share: float, random: Generator) -> Complexes:
        """A single carrier with root-raised-cosine pulses, up to the full signal's peak."""
        period = 1 << int(np.ceil(np.log2((1 + _ROLL_OFF) / self._bandwidth)))
        symbols = np.zeros_like(self._full)
        symbols[::period] = 1j ** random.integers(4, size=len(symbols[::period]))
        flank = np.clip((np.abs(self._frequencies) * period - (1 - _ROLL_OFF) / 2) / _ROLL_OFF, 0, 1)
        signal = np.fft.ifft(np.fft.fft(symbols) * np.cos(np.pi / 2 * flank))
        return signal * (self._peak * (0.5 + 0.5 * share) / np.abs(signal).max())

    def tones(self, share: float, random: Generator) -> Complexes:
        """One to three."""
        count, length = 1 + min(int(3 * share), 2), len(self._full)
        turns = np.rint(random.uniform(-0.5, 0.5, count) * self._bandwidth * length)
        return np.exp(2j * np.pi * np.outer(np.arange(length) / length, turns)).sum(axis=1) * (
            _rms(self._full) / np.sqrt(count)
        )

    def unclipped(self, share: float, random: Generator) -> Complexes:
        return self._carriers([0], self._bandwidth, random)

    def overdrive(self, share: float, random: Generator) -> Complexes:
        return self._full * 10 ** ((0.5 + 4.5 * share) / 20)


KINDS: dict[str, Callable[[Cell, float, Generator], Complexes]] = {
    name: kind for name, kind in vars(Cell).items() if callable(kind) and not name.startswith("_")
}
