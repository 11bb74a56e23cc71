"""Calibration in C and in Python, on the Verilog in the simulated transmitter."""

import numpy as np
import pytest

from dpdhw.errors import CheckError, InputError
from dpdhw.host.driver import Driver
from dpdhw.radio.transmitter import Conditions, SimulatedTransmitter
from dpdhw.spec.loader import load_config
from tests.export.c_library import CDriver, RegisterFile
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


def test_a_dead_antenna_stops_no_other():
    board = SimulatedTransmitter(RADIO, Conditions(delay=300, receiver_gain=[0, 0.5], noise=3e-4))
    unlocked = np.zeros(1, np.uint32)
    assert CDriver(RADIO, board).bring_up(unlocked) == "OK" and unlocked == 1
    board.run(20_000)
    status = Driver(board, RADIO).status()
    assert status.updates and status.locks[1] == "locked" != status.locks[0]


def test_both_name_a_pa_without_a_lock_leave_its_gain_alone_and_fail_only_without_any():
    in_c, in_python, unlocked = RegisterFile(RADIO), RegisterFile(RADIO), np.zeros(1, np.uint32)
    c, python, lock = CDriver(RADIO, in_c), Driver(in_python, RADIO), in_c.registers["LOCK"]
    for core in (in_c, in_python):
        core.words |= {lock.address(0): lock.encode(reason=3), lock.address(1): lock.encode(locked=1)}
    with pytest.warns(UserWarning, match="PA 0 is not locked: it is sent silence"):
        assert python.calibrate(weights=[1, 1j], gain=0.5).unlocked == (0,)
    assert c.calibrated(RADIO, weights=[1, 1j], gain=0.5)[:2] == ("OK", ["NO_SIGNAL", "OK"])
    assert in_c.writes == in_python.writes
    assert [word for name, _, word in in_c.writes if name.startswith("GAIN")] == [0, 2**32 - 16384]
    for core in (in_c, in_python):
        core.words[lock.address(1)] = lock.encode(reason=4)
    assert c.bring_up(unlocked) == "NO_SIGNAL" and unlocked == 2 and c.status()["bypass"]
    with pytest.raises(CheckError, match="nor is any other"):
        python.calibrate()
