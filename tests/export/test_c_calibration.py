"""Calibration in C and in Python, on the Verilog in the simulated transmitter."""

import numpy as np
import pytest

from dpdhw.errors import CheckError, InputError
from dpdhw.host.driver import Driver
from dpdhw.radio.transmitter import Conditions, SimulatedTransmitter
from dpdhw.spec.loader import load_config
from tests.export.c_library import CDriver
from tests.small_core import SMALL_CORE

RADIO = load_config("radio")
FEW_POLLS = "-DSMALL_CORE_POLLS=2000"


@pytest.mark.parametrize("seed", range(3))
def test_from_captures_both_find_the_loop(seed):
    random = np.random.default_rng(seed)
    delay, receivers = random.uniform(100, 1900), np.exp(random.normal(0, 0.3, (4, 2)) @ [1, 9j])
    board = SimulatedTransmitter(SMALL_CORE, Conditions(delay=delay, receiver_gain=receivers, noise=8e-4))
    board.run(3000)
    beam = [{}, {"weights": board.weights}, {"weights": board.weights, "gain": 0.9j, "equalise": True}][seed]
    python = Driver(board, SMALL_CORE)
    outcome, locks, delays, gains = CDriver(SMALL_CORE, board, FEW_POLLS).calibrated(SMALL_CORE, **beam)
    assert {outcome, *locks} == {"OK"} and python.read("DELAY") == round(delay)
    assert python.read("GAIN_I", 3) + 1j * python.read("GAIN_Q", 3) == pytest.approx(8192 * gains[3], abs=1)
    expected = python.calibrate(**beam)
    assert delays == pytest.approx(delay, abs=0.01) and expected.delays == pytest.approx(delay, abs=0.01)
    # Their captures are of other moments, and so of other levels.
    assert gains == pytest.approx(expected.gains, rel=0.03)


def test_from_captures_both_wait_through_a_pause():
    board = SimulatedTransmitter(SMALL_CORE)
    signal = np.pad(board.signal[:, :4000], ((0, 0), (36_000, 0)))
    board.set_conditions(Conditions(delay=300, signal=signal))
    assert CDriver(SMALL_CORE, board).calibrated(SMALL_CORE)[2] == pytest.approx(300, abs=0.01)
    assert Driver(board, SMALL_CORE).calibrate().delays == pytest.approx(300, abs=0.01)


@pytest.mark.parametrize(
    ("conditions", "error", "amplifier"),
    [
        ({"signal": np.zeros((1, 8))}, "NO_SIGNAL", 0),
        ({"signal": np.full((1, 8), 0.3)}, "NO_SIGNAL", 0),
        ({"delay": 1500}, "NO_ECHO", 0),
        ({"receiver_gain": [1, 1, 0, 1], "noise": 0.01}, "NO_ECHO", 2),
        ({"receiver_gain": [1, 0.01, 1, 1]}, "FEEDBACK_WEAK", 1),
        ({"delay": [200, 200, 200, 203]}, "SKEW", 3),
    ],
)
def test_from_captures_both_fail_alike_and_change_nothing(conditions, error, amplifier):
    board = SimulatedTransmitter(SMALL_CORE, Conditions(**{"delay": 200, **conditions}))
    python = Driver(board, SMALL_CORE, polls=2000)
    python.set_delay(77), python.start(), board.run(2000)
    outcome, locks, *_ = CDriver(SMALL_CORE, board, FEW_POLLS).calibrated(SMALL_CORE, max_delay=600)
    assert outcome == locks[amplifier] == error
    with pytest.raises((CheckError, InputError), match=f"PA {amplifier}"):
        python.calibrate(max_delay=600)
    assert (python.read("DELAY"), python.read("GAIN_I"), python.status().adapting) == (77, 8192, True)


def test_with_the_tracker_the_delays_may_be_any_distance_apart():
    delays = [150.3, 1500.6]
    board = SimulatedTransmitter(RADIO, Conditions(delay=delays))
    board.run(3000)
    python, beyond = Driver(board, RADIO), RADIO.feedback.max_delay + 1
    assert CDriver(RADIO, board).calibrated(RADIO, max_delay=beyond)[0] == "OK"
    assert python.status().delays == pytest.approx(delays, abs=0.01)
    assert python.calibrate(max_delay=beyond).delays == pytest.approx(delays, abs=0.01)


def test_a_dead_antenna_is_named_and_stops_no_other():
    board = SimulatedTransmitter(RADIO, Conditions(delay=300, receiver_gain=[0, 0.5], noise=3e-4))
    c, python, unlocked = CDriver(RADIO, board), Driver(board, RADIO), np.zeros(1, np.uint32)
    with pytest.warns(UserWarning, match="PA 0 is not locked"):
        found = python.calibrate(weights=[1, 1j])
    assert found.unlocked == (0,) and found.delay == pytest.approx(300, abs=0.1)
    outcome, locks, _, gains = c.calibrated(RADIO, weights=[1, 1j])
    assert outcome == locks[1] == "OK" != locks[0] and gains[1] == pytest.approx(found.gains[1], rel=0.05)
    assert c.bring_up(unlocked) == "OK" and unlocked == 1 and python.status().adapting
    board.set_conditions(Conditions(delay=300, receiver_gain=0, noise=3e-4))
    python.freeze()
    assert c.bring_up(unlocked) != "OK" and unlocked == 2 and not python.status().adapting
    with pytest.raises(CheckError, match="nor is any other"):
        python.calibrate()
