"""All that the effects are built from."""

from dataclasses import dataclass

import numpy as np

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes, from_pairs
from dpdhw.reference.amplifiers import Amplifiers, amplifiers_for, per_amplifier
from dpdhw.reference.metrics import steering_vectors
from dpdhw.reference.radio.conditions import Conditions
from dpdhw.reference.signals import Stream
from dpdhw.spec.config import Config
from dpdhw.spec.simulation import Simulation


@dataclass(frozen=True, eq=False)
class Scene:
    """`weights` is [antenna], or [beam, antenna] to follow the side band's index."""

    config: Config
    conditions: Conditions
    amplifiers: Amplifiers
    weights: Complexes
    noise: np.random.Generator

    @classmethod
    def of(cls, config: Config, amplifiers: Amplifiers | None = None) -> "Scene":
        """The array that `[simulation]` describes, or one around the `amplifiers` given."""
        simulation = config.simulation
        try:
            simulation.check_against(config.structure)
        except ValueError as error:
            raise InputError(str(error)) from None
        antennas = config.structure.total_amplifiers
        if simulation.weights:
            weights = per_amplifier(from_pairs(simulation.weights), antennas)
        else:
            weights = steering_vectors(antennas, [simulation.steer_deg])[0]
        amplifiers = amplifiers_for(config) if amplifiers is None else amplifiers
        noise = np.random.default_rng((simulation.seed, Stream.NOISE))
        return cls(config, Conditions(delay=0), amplifiers, weights, noise)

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
        """G w: from the input to what each receiver is given, once the PAs are linear."""
        return self.simulation.gain * np.atleast_2d(self.weights)[0]

    def at_each_antenna(self, condition: str) -> Complexes:
        return self.conditions.each(condition, self.receivers).repeat(self.antennas // self.receivers)

    def at_each_receiver(self, condition: str) -> Complexes:
        return self.conditions.each(condition, self.receivers)

    def white_noise(self, shape: tuple[int, ...]) -> Complexes:
        """[row, time], whose I and Q each have the variance 1."""
        return self.noise.standard_normal((shape[1], 2 * shape[0])).view(np.complex128).T
