"""The simulated radio as training sees it: with no loop delay, and with feedback that is calibrated."""

from dataclasses import replace

import numpy as np

from dpdhw.fixed import Complexes, from_pairs
from dpdhw.reference.amplifiers import Amplifiers, per_amplifier
from dpdhw.reference.metrics import Reals, linear_gain
from dpdhw.reference.radio.combiner import combiner
from dpdhw.reference.radio.effect import Running, at_once, chain, gains
from dpdhw.reference.radio.paths import receivers, transmit_path
from dpdhw.reference.radio.scene import Scene
from dpdhw.reference.signals import Stream, drive_signal
from dpdhw.spec.config import Config

_CALIBRATION_SAMPLES = 2048


def feedback_gains(config: Config) -> Complexes:
    """`simulation.feedback_gain`, for each PA."""
    given = config.simulation.feedback_gain or [[1, 0]]
    return per_amplifier(from_pairs(given), config.structure.total_amplifiers)


class Transmitter:
    """The array that `[simulation]` describes, or one around the `amplifiers` given. In the user's units.

    Outputs are divided by G w_l, so a perfectly linearised PA returns the input signal. `elapsed` is the
    time in training samples per PA, which moves the drift and the gain step. An output depends on `memory`
    earlier samples, and on `held_back` later ones. It stays on one `beam`.
    """

    def __init__(self, config: Config, amplifiers: Amplifiers | None = None, beam: int = 0) -> None:
        scene, structure = Scene.of(config, amplifiers).on_beam(beam), config.structure
        count = structure.total_amplifiers
        self.config, self.amplifiers, self.weights = config, scene.amplifiers, scene.core_weights
        self.chains = np.arange(count) // structure.shares[0]
        self.inputs = np.arange(count) * structure.inputs // count
        self.antenna_weights, self._radiating = scene.weights, transmit_path(scene)
        self._forward = chain([self._radiating, combiner(scene), gains(1 / scene.nominal_gains)])
        self.memory, self.held_back = self._forward.memory, self._forward.lead
        self.feedback_gain = feedback_gains(config)
        if config.simulation.equalise_gains:
            self.feedback_gain = self.feedback_gain * self._equaliser()
        calibrated = replace(
            scene, conditions=replace(scene.conditions, receiver_gain=1 / scene.nominal_gains)
        )
        self._transmitting = Running(self._forward, count)
        self._observing = Running(chain([gains(scene.nominal_gains), receivers(calibrated)]), count)

    def _equaliser(self) -> Complexes:
        """Each chain's mean gain over each PA's own, measured without predistortion."""
        structure = self.config.structure
        probe = drive_signal(self.config, _CALIBRATION_SAMPLES, Stream.CALIBRATION)[self.inputs]
        own = linear_gain(self.amplify(probe[:: structure.shares[0]]), probe) * self.feedback_gain
        return own.reshape(structure.rf_outputs, -1).mean(axis=1)[self.chains] / own

    def amplify(self, rf: Complexes, elapsed: Reals | float = 0.0) -> Complexes:
        """[RF output, time] to [PA, time], with zeros beyond both ends. `elapsed`: one, or one a sample."""
        return at_once(self._forward, rf, elapsed)

    def radiate(self, rf: Complexes, elapsed: Reals | float = 0.0) -> Complexes:
        """As `amplify`, but [antenna, time] as it leaves the PAs, with their gain and `antenna_weights`."""
        return at_once(self._radiating, rf, elapsed)

    def transmit(self, rf: Complexes, elapsed: Reals | float = 0.0) -> Complexes:
        """As `amplify`, but the PAs remember the previous call.

        Output n answers input n, so PAs that look ahead give `held_back` samples fewer at the stream's start.
        """
        return self._transmitting(rf, elapsed)

    def observe(self, outputs: Complexes) -> Complexes:
        """The feedback of the next outputs: through the receivers, and then times the per-PA gain."""
        return self._observing(outputs) * self.feedback_gain[:, None]
