"""What a spectrum analyser at the PAs' outputs would show, block by block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Complexes
from dpdhw.radio.recording import Recording
from dpdhw.reference.delay import delayed, fine_delay, whole_delay
from dpdhw.reference.metrics import aclr_db, linear_gain, mean_power, segment_for
from dpdhw.signals.evm import waveform_evm_percent
from dpdhw.signals.signal import Signal, runs
from dpdhw.spec.channels import Channels

BLOCK = 2048
MOST_DB, MOST_DEGREES = 0.2, 2.0  # that a PA's output may move when only its feedback does
_EDGE = 64  # samples at each end of a recording, which a delay spoils


def block_for(channels: Channels) -> int:
    """`BLOCK` samples, or as many more as resolve the guard between two channels."""
    return max(BLOCK, segment_for(channels))


@dataclass(frozen=True)
class Linearity:
    """`aclr_db` is [PA], over the longest burst; `block_aclr_db` and `block_gains` are [PA, block].

    Only the blocks count in which the transmitter is on throughout. With none, `aclr_db` is NaN.
    """

    aclr_db: NDArray[np.float64]
    block_aclr_db: NDArray[np.float64]
    block_gains: Complexes

    @classmethod
    def of(cls, recording: Recording, channels: Channels) -> "Linearity":
        (count, length), block = recording.amplified.shape, block_for(channels)
        whole = length - length % block
        pair = recording.per_amplifier
        outputs, inputs = (signal[:, :whole].reshape(count, -1, block) for signal in pair)
        flags = np.ones(length, bool) if recording.on is None else recording.on
        on = flags[:whole].reshape(-1, block).all(axis=1)
        if not on.any():
            return cls(np.full(count, np.nan), np.zeros((count, 0)), np.zeros((count, 0), np.complex128))
        longest = max(runs(flags), key=lambda burst: burst.stop - burst.start)
        outputs, inputs = outputs[:, on], inputs[:, on]
        return cls(
            aclr_db(pair[0][:, longest], channels), aclr_db(outputs, channels), linear_gain(outputs, inputs)
        )

    @property
    def gains(self) -> Complexes:
        return self.block_gains.mean(axis=1)


def movement(gains: Complexes, reference: Complexes) -> tuple[float, float]:
    """How far the gains [PA, ...] lie from `reference[PA]` at most, in dB and in degrees."""
    ratios = gains.T / reference
    return float(np.abs(20 * np.log10(np.abs(ratios))).max()), float(np.abs(np.angle(ratios, deg=True)).max())


def has_moved(decibels: float, degrees: float) -> bool:
    return decibels > MOST_DB or degrees > MOST_DEGREES


def within(decibels: float, evm: float, earlier: float) -> bool:
    return evm <= earlier * 10 ** (decibels / 20)


def waveform_error_percent(signal: Signal, output: Complexes, sent: Complexes) -> float:
    """Within the carriers, after one gain and one delay, which the loudest block gives."""
    block = min(BLOCK, len(sent))
    start = block * int(mean_power(sent[: len(sent) // block * block].reshape(-1, block)).argmax())
    pair = sent[start : start + block], output[start : start + block]
    aligned = delayed(sent, fine_delay(*pair, whole_delay(*pair)))
    return waveform_evm_percent(signal, aligned[_EDGE:-_EDGE], output[_EDGE:-_EDGE])


def in_band_evm_percent(recording: Recording, signal: Signal) -> NDArray[np.float64]:
    """Each PA's error against the predistorter's input, within the carriers, after one gain and delay.

    It is `measure`'s EVM of a waveform. The signal's own error, as from crest factor reduction, stays out.
    """
    return np.array(
        [waveform_error_percent(signal, *pair) for pair in zip(*recording.per_amplifier, strict=True)]
    )
