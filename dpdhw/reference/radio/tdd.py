"""The uplink: the PAs are off, and the receivers pick up what others send."""

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.radio.effect import Effect, Moment
from dpdhw.reference.radio.scene import Scene


def blanking(scene: Scene) -> Effect:
    return Effect(lambda outputs, moment: outputs if (on := moment.on) is None else outputs * on)


def uplink(scene: Scene) -> Effect | None:
    levels = scene.at_each_receiver("uplink").real[:, None] * scene.full_scale / np.sqrt(2)

    def apply(samples: Complexes, moment: Moment) -> Complexes:
        if (on := moment.on) is None or on.all():
            return samples
        return samples + scene.white_noise(samples.shape) * (levels * (1 - on))

    return Effect(apply) if levels.any() else None
