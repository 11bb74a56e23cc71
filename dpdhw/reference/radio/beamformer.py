"""The splitters and phase shifters between the RF outputs and the PAs."""

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.radio.effect import Effect, Moment
from dpdhw.reference.radio.scene import Scene


def weights_at(weights: Complexes, moment: Moment) -> Complexes:
    """[antenna, time or 1], from [antenna, beam]. An index beyond the table gives the first beam."""
    if weights.shape[1] == 1 or (beam := moment.beam) is None:
        return weights[:, :1]
    return weights[:, np.where(beam < weights.shape[1], beam, 0)]


def beamformer(scene: Scene) -> Effect | None:
    weights, shares = (
        np.atleast_2d(scene.weights).T.copy(),
        scene.antennas // scene.config.structure.rf_outputs,
    )
    if shares == 1 and (weights == 1).all():
        return None
    return Effect(lambda rf, moment: rf.repeat(shares, axis=0) * weights_at(weights, moment))
