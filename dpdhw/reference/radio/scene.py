"""All that the effects are built from."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes, from_pairs
from dpdhw.reference.amplifiers import Amplifiers, amplifiers_for, per_amplifier
from dpdhw.reference.radio.antennas import coupling_matrix
from dpdhw.reference.radio.conditions import Conditions
from dpdhw.reference.signals import Stream
from dpdhw.spec.beams import steered
from dpdhw.spec.config import Config
from dpdhw.spec.simulation import Simulation

USUAL_SCAN_DEG = 60.0  # of beams for which the config gives no weights


def beam_angles_deg(config: Config) -> NDArray[np.float64] | None:
    """Each beam's, unless the config gives weights instead."""
    beams, simulation = config.beams, config.simulation
    if beams.weights or simulation.weights:
        return None
    if not beams.present:
        return np.array([simulation.steer_deg])
    return np.linspace(-1, 1, beams.count) * (beams.scan_deg or USUAL_SCAN_DEG)


def _weights(config: Config, count: int) -> Complexes:
    """For a line of so many antennas."""
    beams, given = config.beams, config.simulation.weights
    if given:
        return per_amplifier(from_pairs(given), count)
    if (angles := beam_angles_deg(config)) is not None:
        return steered(count, angles) if beams.present else steered(count, angles)[0]
    amplifiers = config.structure.total_amplifiers
    return beams.built_in_weights(amplifiers).repeat(count // amplifiers, axis=1)


@dataclass(frozen=True, eq=False)
class Scene:
    """`weights` is [antenna], or [beam, antenna] to follow the side band's index.

    `core_weights` are those that the core is told of, likewise for each of its PAs. They differ where phase
    shifters are off their table, or where several antennas are combined into one feedback.
    """

    config: Config
    conditions: Conditions
    amplifiers: Amplifiers
    weights: Complexes
    core_weights: Complexes
    coupling: Complexes | None
    noise: np.random.Generator

    @classmethod
    def of(cls, config: Config, amplifiers: Amplifiers | None = None) -> "Scene":
        """The array that `[simulation]` describes, or one around the `amplifiers` given."""
        simulation = config.simulation
        try:
            simulation.check_against(config.structure)
        except ValueError as error:
            raise InputError(str(error)) from None
        count = config.structure.total_amplifiers
        antennas = count * simulation.combined_amplifiers
        weights = _weights(config, antennas)
        core_weights = (
            _weights(config, count) if antennas == count or config.beams.present else np.ones(count, complex)
        )
        coupling = coupling_matrix(simulation, antennas)
        amplifiers = amplifiers_for(config) if amplifiers is None else amplifiers
        noise = np.random.default_rng((simulation.seed, Stream.NOISE))
        return cls(config, Conditions(delay=0), amplifiers, weights, core_weights, coupling, noise)

    @property
    def simulation(self) -> Simulation:
        return self.config.simulation

    @property
    def full_scale(self) -> float:
        return self.config.hardware.full_scale

    @property
    def receivers(self) -> int:
        """The PAs that the core knows of. A switched receiver is one of these at a time."""
        return self.config.structure.total_amplifiers

    @property
    def antennas(self) -> int:
        return self.weights.shape[-1]

    @property
    def nominal_gains(self) -> Complexes:
        """G w: from the input to what each receiver is given, once the PAs are linear, on the first beam."""
        return self.simulation.gain * np.atleast_2d(self.core_weights)[0]

    def on_beam(self, beam: int) -> "Scene":
        weights, core_weights = (np.atleast_2d(table)[beam] for table in (self.weights, self.core_weights))
        return replace(self, weights=weights, core_weights=core_weights)

    def at_each_antenna(self, condition: str) -> Complexes:
        return self.conditions.each(condition, self.receivers).repeat(self.antennas // self.receivers)

    def at_each_receiver(self, condition: str) -> Complexes:
        return self.conditions.each(condition, self.receivers)

    def white_noise(self, shape: tuple[int, ...]) -> Complexes:
        """[row, time], whose I and Q each have the variance 1."""
        return self.noise.standard_normal((shape[1], 2 * shape[0])).view(np.complex128).T
