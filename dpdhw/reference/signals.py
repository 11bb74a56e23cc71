"""Seeded multicarrier test signals."""

from enum import IntEnum

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config

_QAM_LEVELS = np.arange(-7.0, 8.0, 2.0)
_SHORTEST_PERIOD = 1024
_CLIPPING_PASSES = 200
_CLIP_MARGIN = 0.998  # aim under the limit, because filtering regrows the peaks


class Stream(IntEnum):
    """Independent random streams of one seed."""

    AMPLIFIERS = 0
    TRAINING = 1
    SCORING = 2
    CALIBRATION = 3
    NOISE = 4


def multicarrier(
    length: int,
    *,
    seed: int | tuple[int, ...] = 1,
    rms: float = 0.25,
    papr_db: float = 7.0,
    bandwidth: Channels | float = 0.2,
) -> Complexes:
    """Random 64-QAM on every in-band carrier, clipped and filtered down to `papr_db`.

    The signal has no power outside its band. A length that is a power of two from 1,024 gives one whole
    period, which repeats without a seam; any other is the start of the next such period.
    """
    period = max(_SHORTEST_PERIOD, 1 << (length - 1).bit_length())
    channels = Channels.of(bandwidth)
    frequencies = np.fft.fftfreq(period)
    in_band = np.any(
        [np.abs(frequencies - centre) < channels.occupied / 2 for centre in channels.centres], axis=0
    )
    symbols = np.random.default_rng(seed).choice(_QAM_LEVELS, (2, period))
    signal = np.fft.ifft((symbols[0] + 1j * symbols[1]) * in_band)
    limit = 10 ** (papr_db / 20)
    for _ in range(_CLIPPING_PASSES):
        signal /= np.sqrt(np.mean(np.abs(signal) ** 2))
        magnitude = np.abs(signal)
        if magnitude.max() <= limit:
            break
        excess = signal * (1 - _CLIP_MARGIN * limit / np.maximum(magnitude, _CLIP_MARGIN * limit))
        filtered = np.fft.ifft(np.fft.fft(excess) * in_band)
        # Filtering keeps only part of the excess: scale it up until it cancels the peaks.
        signal -= filtered * (np.sum(np.abs(excess) ** 2) / np.sum(np.abs(filtered) ** 2))
    return (signal * (rms / np.sqrt(np.mean(np.abs(signal) ** 2))))[:length]


def drive_signal(config: Config, length: int, stream: Stream = Stream.TRAINING, part: int = 0) -> Complexes:
    """[input, time] as `[simulation]` describes it, in the user's units. Streams and parts are unrelated."""
    simulation = config.simulation
    return np.array(
        [
            multicarrier(
                length,
                seed=(simulation.seed, stream, number, part),
                rms=simulation.rms,
                papr_db=simulation.papr_db,
                bandwidth=simulation.channels,
            )
            for number in range(config.structure.inputs)
        ]
    )
