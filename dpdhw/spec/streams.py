"""How samples are packed into the core's three AXI4-Stream ports."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dpdhw.fixed import Format, Words
from dpdhw.spec.clocks import STREAM_CLOCK, Clock, feedback_clock
from dpdhw.spec.config import Config

TRANSMITTING = 1  # bit 0 of the side band


@dataclass(frozen=True)
class StreamFormat:
    """One beat, from its lowest bits up: channel by channel, oldest lane first, I then Q.

    I and Q are each padded to whole bytes: the core ignores the padding and sends copies of the sign.
    `sideband_bits` is the width of TUSER, if any. The sample rate is the predistorter's over `rate_divisor`.
    """

    port: str
    channels: int
    lanes: int
    sample_bits: int
    sideband_bits: int = 0
    rate_divisor: int = 1
    clock: Clock = STREAM_CLOCK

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


def predistorter_input(config: Config) -> StreamFormat:
    """What the front end gives the predistorter. Without a front end it is `s_axis_in` itself."""
    hardware, sideband_bits = config.hardware, config.bus.sideband + config.beams.index_bits
    return StreamFormat(
        "s_axis_in", config.structure.inputs, hardware.samples_per_clock, hardware.sample_bits, sideband_bits
    )


def input_stream(config: Config) -> StreamFormat:
    stream, factor = predistorter_input(config), config.frontend.interpolation
    return replace(stream, lanes=max(1, stream.lanes // factor), rate_divisor=factor)


def output_stream(config: Config) -> StreamFormat:
    return replace(predistorter_input(config), port="m_axis_out", channels=config.structure.rf_outputs)


def feedback_stream(config: Config) -> StreamFormat:
    receivers = 1 if config.feedback.receivers == "switched" else config.structure.total_amplifiers
    stream = replace(predistorter_input(config), port="s_axis_fb", channels=receivers, sideband_bits=0)
    return replace(stream, clock=feedback_clock(config))
