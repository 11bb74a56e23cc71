"""PAs that feel what their antennas send back.

With the curve f, its small-signal part g, the drive a and the coupling C:

    b = C f(a) / G
    y = f(a + k b) - k g b

To first order this is the dual-input model, with its terms b |a|^2 and a^2 b*. A linear PA feels nothing.
"""

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.radio.amplifier import amplifier
from dpdhw.reference.radio.effect import Effect, Moment
from dpdhw.reference.radio.loop_delay import delay_line
from dpdhw.reference.radio.scene import Scene

_SMALL = 1e-7  # of full scale


def _small_signal(curve: Effect, scene: Scene) -> Effect:
    reach, size = curve.memory + curve.lead, _SMALL * scene.full_scale
    impulse = np.zeros((scene.antennas, 2 * reach + 1), np.complex128)
    impulse[:, reach] = size
    taps = (curve.apply(impulse, Moment()) - curve.apply(0 * impulse, Moment())) / size
    return delay_line(np.full(scene.antennas, -curve.lead), taps)


def loaded_amplifier(scene: Scene) -> Effect:
    curve, memory, lead = plain = amplifier(scene)
    if scene.coupling is None:
        return plain
    felt = scene.simulation.load_sensitivity * scene.coupling / scene.simulation.gain
    linear = _small_signal(plain, scene).apply

    def apply(drive: Complexes, moment: Moment) -> Complexes:
        returned, stop = felt @ curve(drive, moment), drive.shape[1] - lead
        moment = moment.part(memory, stop)
        return curve(drive[:, memory:stop] + returned, moment) - linear(returned, moment)

    return Effect(apply, 2 * memory, 2 * lead)
