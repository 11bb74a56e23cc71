"""What is sent through the core, and how the amplifiers answer."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from dpdhw.cosim.core.drift import Drift
from dpdhw.fixed import Complexes, Format, Words
from dpdhw.reference.transmitter import Transmitter
from dpdhw.signals.making import signal_bursts
from dpdhw.spec.config import Config
from dpdhw.spec.snapshots import SnapshotPlan

PIECE_BEATS = 64
_NOISE_DB, _TRACKED_NOISE_DB = -12, -24
_CLIPPING_GAIN = 64
_PIECES_PER_TURN = 8


class Piece(NamedTuple):
    """PIECE_BEATS of input [input, time, 2], and what turns their RF outputs into feedback [PA, time, 2]."""

    inputs: Words
    answer: Callable[[Words], Words]


class Fault(Enum):
    """What may be wrong with a receiver."""

    NOISE = auto()  # too little for the guards to skip
    UNUSABLE = auto()  # dead, clipped or scrambled, in turn


def corner_values(rng: np.random.Generator, bits: int, shape: tuple[int, ...]) -> Words:
    """(I, Q) pairs: a half from the whole range, a quarter of every smaller size, a quarter at the ends."""
    format_ = Format(bits, 0)
    words = rng.integers(format_.lowest, format_.highest, (*shape, 2), endpoint=True)
    corners = [format_.lowest, format_.lowest, format_.lowest + 1, -1, 0, 1, format_.highest]
    kind = rng.integers(4, size=(*shape, 1))
    words = np.where(kind == 0, words >> rng.integers(bits, size=kind.shape), words)
    return np.where(kind == 1, rng.choice(corners, words.shape), words)


class Stimulus:
    """Endless signals and sets of coefficients, all from `simulation.seed`."""

    def __init__(self, config: Config) -> None:
        self._config, self._format = config, config.hardware.sample_format
        self._rng = np.random.default_rng(config.simulation.seed)
        self._length = PIECE_BEATS * config.hardware.samples_per_clock
        self.drift = Drift(config) if SnapshotPlan(config).has_tracker else None
        # Each receiver has its own gain and phase, so that a PA mistaken for another shows.
        amplifiers = config.structure.total_amplifiers
        self.receiver_gains = self._rng.uniform(0.6, 0.9, amplifiers) * np.exp(
            2j * np.pi * self._rng.random(amplifiers)
        )

    def coefficient_sets(self) -> list[Words]:
        """Small enough that no sum saturates and hides a product; of any size; and the most negative."""
        config, rng = self._config, self._rng
        size, word = config.structure.coefficient_count, config.coefficient_formats[0]
        phasors = rng.uniform(0.5, 1, size) * np.exp(2j * np.pi * rng.random(size))
        small = config.coefficient_words(phasors / config.structure.term_count)
        return [
            np.where(small == 0, 1, small),
            corner_values(rng, word.bits, (size,)),
            np.full((size, 2), word.lowest),
        ]

    def extreme_coefficients(self) -> Words:
        """Each part at one end of its range."""
        word = self._config.coefficient_formats[0]
        return self._rng.choice([word.lowest, word.highest], (self._config.structure.coefficient_count, 2))

    def corners(self) -> Iterator[Piece]:
        """Full-scale and most negative samples among others, and feedback of the same kind, unrelated."""
        structure = self._config.structure

        def words(channels: int) -> Words:
            return corner_values(self._rng, self._format.bits, (channels, self._length))

        while True:
            yield Piece(words(structure.inputs), lambda _: words(structure.total_amplifiers))

    def _received(self, outputs: Complexes) -> Words:
        outputs = self.drift.received(outputs) if self.drift else outputs
        return self._format.quantise(outputs * self.receiver_gains[:, None])

    def closed_loop(self) -> Iterator[Piece]:
        """The signal and the PAs of [simulation]. Now and then it pauses, which the guards must see."""
        config, transmitter = self._config, Transmitter(self._config)
        scale, sent = config.hardware.full_scale, 0

        def answer(rf: Words) -> Words:
            nonlocal sent
            elapsed, sent = sent + np.arange(float(rf.shape[1])), sent + rf.shape[1]
            outputs = transmitter.transmit(self._format.to_complex(rf) * scale, elapsed)
            return self._received(transmitter.observe(outputs) / scale)

        bursts = signal_bursts(config, self._length)
        return (
            Piece(self._format.quantise(burst / scale) * (self._rng.random() > 0.05), answer)
            for burst in bursts
        )

    def with_fault(self, signal: Iterator[Piece], fault: Fault | None, victims: slice) -> Iterator[Piece]:
        """The same signal, with a fault at the receivers of these PAs."""
        noise = 10 ** ((_TRACKED_NOISE_DB if self.drift else _NOISE_DB) / 20)

        def answer(piece: Piece, number: int, rf: Words) -> Words:
            feedback = self._format.to_complex(piece.answer(rf))
            hit = feedback[victims]
            phasors = np.exp(2j * np.pi * self._rng.random(hit.shape))
            if fault == Fault.NOISE:
                hit *= 1 + noise * phasors
            elif fault == Fault.UNUSABLE:
                hit *= (0, _CLIPPING_GAIN, phasors)[number // _PIECES_PER_TURN % 3]
            return self._format.quantise(feedback)

        return (Piece(piece.inputs, partial(answer, piece, n)) for n, piece in enumerate(signal))

    def replay(self, sent: list[Complexes], feedback: list[Complexes]) -> Iterator[Piece]:
        """Recordings in units of full scale, over and over. The PAs take them in turn."""
        structure = self._config.structure
        amplifiers = range(structure.total_amplifiers)

        def cut(signals: list[Complexes], which: range, start: int) -> Complexes:
            times = np.arange(start, start + self._length)
            return np.array([signals[pa % len(signals)].take(times, mode="wrap") for pa in which])

        def answer(start: int, _: Words) -> Words:
            return self._received(cut(feedback, amplifiers, start))

        for start in count(0, self._length):
            inputs = cut(sent, amplifiers[:: len(amplifiers) // structure.inputs], start)
            yield Piece(self._format.quantise(inputs), partial(answer, start))
