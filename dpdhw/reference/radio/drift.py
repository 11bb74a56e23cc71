"""The PAs' gain and phase over the run: a steady drift of all, and a step of one."""

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals
from dpdhw.reference.radio.effect import Effect
from dpdhw.reference.radio.scene import Scene


def drifted_gains(scene: Scene, elapsed: Reals | float) -> Complexes:
    """[antenna, time or 1]."""
    simulation = scene.simulation
    rate = simulation.drift_db * np.log(10) / 20 + 1j * np.radians(simulation.drift_deg)
    step = simulation.gain_step * (np.arange(scene.antennas)[:, None] == simulation.gain_step_amplifier)
    steady = np.exp(rate * np.minimum(elapsed / simulation.samples, 1))
    return steady * (1 + step * (elapsed >= simulation.gain_step_at))


def drift(scene: Scene) -> Effect | None:
    if not scene.simulation.drifts:
        return None
    return Effect(lambda outputs, moment: outputs * drifted_gains(scene, moment.elapsed))
