"""Every key of [simulation] changes what train, cosim and soak see, or the command says that it does not."""

import hashlib
from functools import cache
from itertools import islice

import numpy as np
import pytest

from dpdhw.commands.soak import soak
from dpdhw.cosim.core.stimulus import Stimulus
from dpdhw.engines.closed_loop import bursts
from dpdhw.engines.convergence import ConvergenceTest
from dpdhw.engines.interface import open_engine
from dpdhw.errors import InputError
from dpdhw.host.driver import Driver
from dpdhw.radio.long_run import run_long
from dpdhw.radio.running import RunningCore, usual_conditions
from dpdhw.radio.transmitter import SimulatedTransmitter
from dpdhw.reference.radio.idle_keys import name_idle_keys
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.loader import load_config
from dpdhw.spec.simulation import Simulation
from tests.small_core import SMALL_CORE

CUBIC = {"polynomial_terms": [[0, 0], [2, 0]], "polynomial": [[[1.0, 0.0], [-0.3, 0.0]]]}
STEP = {"gain_step": 0.05, "gain_step_at": 100}
ANTENNAS = {"antenna_file": "antennas.s4p", "antenna_frequency": 3e9}
ECHO = [[[0, 1.0, 0.0], [3, 0.02, 0.0]]]
# A value for each key, and the other keys that it needs.
KEYS = {
    "seed": (2, {}),
    "samples": (110, STEP | {"drift_db": 0.5}),
    "rms": (0.2, {}),
    "papr_db": (6.0, {}),
    "bandwidth": (0.15, {}),
    "channel_bandwidth": (0.11, {"carriers": 2}),
    "carriers": (2, {}),
    "burst": (16, {}),
    "stop_tolerance": (0.5, {}),
    "pa_model": ("rapp", {}),
    "saleh": ([[1.0, 0.5, 4.0, 9.0]], {}),
    "rapp": ([[1.0, 0.8, 2.0]], {"pa_model": "rapp"}),
    "polynomial": ([[[1.0, 0.0], [-0.2, 0.0]]], CUBIC),
    "polynomial_terms": ([[0, 0], [4, 0]], CUBIC),
    "polynomial_peak": ([0.5], CUBIC),
    "input_filter": (ECHO, {}),
    "output_filter": (ECHO, {}),
    "model_nmse_db": ([-35.0], {}),
    "drift_db": (0.5, {}),
    "drift_deg": (10.0, {}),
    "gain_step": (0.1, STEP),
    "gain_step_at": (300, STEP),
    "gain_step_amplifier": (1, STEP),
    "gain": (0.9, {}),
    "steer_deg": (10.0, {"coupling_db": -15.0}),
    "weights": ([[0.8, 0.0]], {}),
    "beam_samples": (1000, {}),
    "coupling_db": (-15.0, {}),
    "antenna_file": ("others.s4p", ANTENNAS),
    "antenna_frequency": (4e9, ANTENNAS),
    "load_sensitivity": (1.0, {"coupling_db": -15.0}),
    "combined_amplifiers": (2, {}),
    "feedback_gain": ([[1.1, 0.0]], {}),
    "equalise_gains": (True, {}),
    "feedback_snr_db": (40.0, {}),
    "feedback_bits": (8, {}),
    "feedback_tilt_db": (1.0, {}),
    "feedback_ripple_db": (1.0, {}),
}
SHARED_CHAINS = {"structure.nu": 1, "structure.groups": [2, 1], "training.method": "joint"}
OF_TRAINING = ("burst", "stop_tolerance")
OF_THE_RUN = ("samples", "drift", "gain", "feedback_gain", "equalise_gains")


def digest(arrays):
    return hashlib.sha256(b"".join(np.round(array, 9).tobytes() for array in arrays)).digest()


@cache
def train(config):
    transmitter, engine = Transmitter(config), open_engine("float", config)
    convergence = ConvergenceTest(transmitter, engine.coefficients)
    list(bursts(transmitter, engine))
    return digest([engine.coefficients]), convergence.passed(500, engine)


@cache
def cosim(config):
    pieces = islice(Stimulus(config).closed_loop(), 8)
    return digest(piece.answer(piece.inputs.repeat(config.structure.rf_outputs, axis=0)) for piece in pieces)


@cache
def captured(config):
    """The soak's radio alone, which is quicker than its start-up."""
    board = SimulatedTransmitter(config, usual_conditions(config))
    return digest(Driver(board, config).capture())


@cache
def long_run(config):
    core = RunningCore(SimulatedTransmitter(config, usual_conditions(config)))
    core.period = 2048
    return run_long(core, 200).evm_percent


@pytest.fixture
def configs(tmp_path, monkeypatch, key):
    """Without the key, and with it."""
    monkeypatch.chdir(tmp_path)
    for name, size in (("antennas.s4p", 0.1), ("others.s4p", 0.2)):
        rows = (f"{ghz}" + f" {size / ghz} 0" * 16 for ghz in (3, 4))
        (tmp_path / name).write_text("\n".join(["# GHz S RI R 50", *rows, ""]))
    value, needed = KEYS[key]
    without = {"samples": 400, "steer_deg": 0.0} | needed
    return lambda **others: [
        load_config(SMALL_CORE, {f"simulation.{name}": each for name, each in keys.items()} | others)
        for keys in (without, without | {key: value})
    ]


def test_every_key_is_tried():
    assert KEYS.keys() == Simulation.model_fields.keys()


@pytest.mark.parametrize("command", [train, cosim, long_run], ids=["train", "cosim", "soak"])
@pytest.mark.parametrize("key", [key for key in KEYS if key not in ("model_nmse_db", "beam_samples")])
def test_a_key_acts_or_is_named(configs, key, command, capsys):
    without, given = configs(**SHARED_CHAINS if key == "equalise_gains" and command is not long_run else {})
    name_idle_keys(given.simulation, "soak" if command is long_run else command.__name__)
    if command is not train and key in OF_TRAINING:
        assert f"simulation.{key}: no effect" in capsys.readouterr().err
    else:
        assert f"simulation.{key}" not in capsys.readouterr().err
        observe = captured if command is long_run and not key.startswith(OF_THE_RUN) else command
        assert observe(without) != observe(given)


def test_a_fitted_model_is_called_a_model(tmp_path):
    result = soak(
        load_config(SMALL_CORE, {"simulation.model_nmse_db": [-35.0]}), tmp_path, updates=1, fault_samples=0
    )
    assert "NMSE of -35.0 dB" in result.summary()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gain_step_at": 5}, "no effect without simulation.gain_step"),
        ({"gain_step": 0.1, "samples": 6000}, "the run ends before it"),
        ({"samples": 100}, "simulation.samples: no effect on soak"),
    ],
)
def test_a_key_that_needs_another_is_named(keys, message, capsys):
    name_idle_keys(Simulation(**keys), "soak")
    assert message in capsys.readouterr().err


def test_a_drift_needs_the_long_run():
    with pytest.raises(InputError, match="drift_db: the PAs change during the long run"):
        soak(load_config(SMALL_CORE, {"simulation.drift_db": 1.0}), updates=0)
