"""How the antennas couple: from the waves that go in to those that come back."""

import numpy as np

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.touchstone import read_touchstone
from dpdhw.spec.simulation import Simulation

_RANDOM_STREAM = 100  # of the seed, apart from those of `Stream`
_SPREAD = 0.1  # rms, of each pair's coupling
_MOST_GAIN = 1.05  # of a passive network, as measured


def _line_array(coupling_db: float, count: int, seed: int) -> Complexes:
    """Half a wavelength apart, so the sign alternates, and the field falls with the distance squared."""
    random = np.random.default_rng((seed, _RANDOM_STREAM))
    common = 10 ** (coupling_db / 20) * np.exp(2j * np.pi * random.random())
    distances = np.abs(np.arange(count) - np.arange(count)[:, None])
    upper = np.triu(1 + _SPREAD * random.standard_normal((count, count)), 1)
    return common * (upper + upper.T) * (-1) ** (distances + 1) / np.maximum(distances, 1) ** 2


def _measured(path: str, frequency: float | None, count: int) -> Complexes:
    network = read_touchstone(path)
    frequencies, ports = network.frequencies, network.s.shape[1]
    if ports != count:
        raise InputError(f"simulation.antenna_file: {path} has {ports} ports, and the array {count} antennas")
    if frequency is None and len(frequencies) == 1:
        frequency = frequencies[0]
    if frequency is None or not frequencies[0] * (1 - 1e-9) <= frequency <= frequencies[-1] * (1 + 1e-9):
        raise InputError(
            f"simulation.antenna_frequency: give the carrier's, in hertz; {path} covers "
            f"{frequencies[0] / 1e9:g}e9 to {frequencies[-1] / 1e9:g}e9"
        )
    entries = network.s.reshape(len(frequencies), -1).T
    matrix = np.array([np.interp(frequency, frequencies, entry) for entry in entries]).reshape(count, count)
    if (gain := np.linalg.norm(matrix, 2)) > _MOST_GAIN:
        raise InputError(
            f"simulation.antenna_file: {path} gives back {20 * np.log10(gain):.1f} dB more than goes in, "
            "which no antennas do; check the format in its line that starts with #"
        )
    return matrix


def coupling_matrix(simulation: Simulation, count: int) -> Complexes | None:
    """[to antenna, from antenna], or None for matched antennas that do not couple."""
    if simulation.antenna_file:
        return _measured(simulation.antenna_file, simulation.antenna_frequency, count)
    if simulation.coupling_db is None:
        return None
    return _line_array(simulation.coupling_db, count, simulation.seed)
