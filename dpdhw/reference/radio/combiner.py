"""One feedback for several PAs: a combiner that undoes the beam, and so shows what the main beam carries."""

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.radio.beamformer import weights_at
from dpdhw.reference.radio.effect import Effect, Moment
from dpdhw.reference.radio.scene import Scene


def combiner(scene: Scene) -> Effect | None:
    """[antenna, time] to [PA, time], as if each group were one PA with its weight from `core_weights`."""
    if scene.antennas == scene.receivers:
        return None
    groups = np.atleast_2d(scene.weights).reshape(-1, scene.receivers, scene.antennas // scene.receivers)
    scales = np.atleast_2d(scene.core_weights) / np.sum(np.abs(groups) ** 2, axis=2)
    taps = (groups.conj() * scales[..., None]).reshape(len(groups), -1).T.copy()

    def apply(radiated: Complexes, moment: Moment) -> Complexes:
        return (radiated * weights_at(taps, moment)).reshape(*groups.shape[1:], -1).sum(axis=1)

    return Effect(apply)
