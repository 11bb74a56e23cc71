"""The PAs' curves, by any model."""

import numpy as np

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.amplifiers import Saleh, look_ahead
from dpdhw.reference.radio.effect import Effect, Moment, chain, gains
from dpdhw.reference.radio.scene import Scene

_LEAST_NONLINEARITY = 1e-12


def amplifier(scene: Scene) -> Effect:
    model, nonlinearity = scene.amplifiers, scene.at_each_antenna("nonlinearity").real
    if isinstance(model, Saleh):
        model = Saleh(model.parameters * nonlinearity[:, None] ** np.array([0, 1, 1, 0]))
        return Effect(lambda drive, _: model(drive))
    if nonlinearity.min() < 0:
        raise InputError('nonlinearity: only "saleh" PAs take a negative one')
    memory, lead = model.memory, look_ahead(model)

    def curve(drive: Complexes, _: Moment) -> Complexes:
        return model(drive)[:, memory : drive.shape[1] - lead]

    # Driving any PA harder, and taking the gain back after it, scales its third-order distortion.
    harder = np.sqrt(np.maximum(nonlinearity, _LEAST_NONLINEARITY)) + 0j
    return chain([gains(harder), Effect(curve, memory, lead), gains(1 / harder)])


def amplifier_gain(scene: Scene) -> Effect | None:
    return gains(scene.at_each_antenna("amplifier_gain"))
