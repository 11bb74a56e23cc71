"""The receivers' gain, noise and converters."""

import numpy as np

from dpdhw.fixed import Complexes, Format
from dpdhw.reference.radio.effect import Effect, Moment, gains
from dpdhw.reference.radio.scene import Scene


def receiver_gain(scene: Scene) -> Effect | None:
    return gains(scene.at_each_receiver("receiver_gain"))


def noise(scene: Scene) -> Effect | None:
    """The conditions give its level, and `[simulation]` one against the signal. The two add."""
    simulation, levels = scene.simulation, scene.at_each_receiver("noise").real * scene.full_scale
    if simulation.feedback_snr_db is not None:
        signal = simulation.rms * np.abs(scene.nominal_gains * scene.at_each_receiver("receiver_gain"))
        levels = np.hypot(levels, signal * 10 ** (-simulation.feedback_snr_db / 20))
    if not levels.any():
        return None
    deviations = levels[:, None] / np.sqrt(2)
    return Effect(lambda samples, _: samples + deviations * scene.white_noise(samples.shape))


def clipping(scene: Scene) -> Effect | None:
    """Of I and Q, before the converter's own."""
    limit = scene.conditions.clip * scene.full_scale

    def apply(samples: Complexes, _: Moment) -> Complexes:
        return np.ascontiguousarray(samples).view(np.float64).clip(-limit, limit).view(np.complex128)

    return Effect(apply) if scene.conditions.clip < 1 else None


def converter(scene: Scene) -> Effect | None:
    if (bits := scene.simulation.feedback_bits) is None:
        return None
    words, full_scale = Format(bits, bits - 1), scene.full_scale
    return Effect(lambda samples, _: words.to_complex(words.quantise(samples / full_scale)) * full_scale)
