"""The PAs' gain and phase over the run: a steady drift of all, and a step of one."""

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.radio.effect import Effect, Moment
from dpdhw.reference.radio.scene import Scene


def drift(scene: Scene) -> Effect | None:
    simulation = scene.simulation
    if not simulation.drifts:
        return None
    rate = simulation.drift_db * np.log(10) / 20 + 1j * np.radians(simulation.drift_deg)
    step = simulation.gain_step * (np.arange(scene.antennas)[:, None] == simulation.gain_step_amplifier)

    def apply(outputs: Complexes, moment: Moment) -> Complexes:
        steady = np.exp(rate * np.minimum(moment.elapsed / simulation.samples, 1))
        return outputs * (steady * (1 + step * (moment.elapsed >= simulation.gain_step_at)))

    return Effect(apply)
