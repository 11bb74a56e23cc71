"""How samples are packed into the core's three AXI4-Stream ports."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dpdhw.fixed import Format, Words
from dpdhw.spec.config import Config


@dataclass(frozen=True)
class StreamFormat:
    """One beat, from its lowest bits up: channel by channel, oldest lane first, I then Q.

    I and Q are each padded to whole bytes: the core ignores the padding and sends copies of the sign.
    """

    port: str
    channels: int
    lanes: int
    sample_bits: int

    @property
    def padded_bits(self) -> int:
        return -(-self.sample_bits // 8) * 8

    @property
    def width(self) -> int:
        return 2 * self.padded_bits * self.lanes * self.channels

    def pack(self, samples: ArrayLike) -> list[int]:
        """Words [channel, time, (I, Q)] as the TDATA of each beat."""
        beats = np.asarray(samples).reshape(self.channels, -1, self.lanes, 2).swapaxes(0, 1)
        return [Format(self.padded_bits, 0).pack(beat) for beat in beats]

    def unpack(self, beats: list[int]) -> Words:
        """The inverse of `pack`."""
        shape = (self.channels, self.lanes, 2)
        words = np.array([Format(self.padded_bits, 0).unpack(beat, shape) for beat in beats], dtype=np.int64)
        return words.reshape(-1, *shape).swapaxes(0, 1).reshape(self.channels, -1, 2)


def _stream(config: Config, port: str, channels: int) -> StreamFormat:
    return StreamFormat(port, channels, config.hardware.samples_per_clock, config.hardware.sample_bits)


def input_stream(config: Config) -> StreamFormat:
    return _stream(config, "s_axis_in", config.structure.inputs)


def output_stream(config: Config) -> StreamFormat:
    return _stream(config, "m_axis_out", config.structure.rf_outputs)


def feedback_stream(config: Config) -> StreamFormat:
    switched = config.feedback.receivers == "switched"
    return _stream(config, "s_axis_fb", 1 if switched else config.structure.total_amplifiers)
