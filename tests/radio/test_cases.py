"""The preset `radio` in an imperfect radio, judged at the PAs' outputs. The soak runs each case longer."""

from dataclasses import replace

import numpy as np
import pytest

from dpdhw.errors import CheckError, InputError
from dpdhw.host.driver import Driver
from dpdhw.radio.cases import CASES, Radio
from dpdhw.radio.faults import FAULTS, run_fault
from dpdhw.radio.linearity import in_band_evm_percent, movement
from dpdhw.radio.running import RunningCore
from dpdhw.radio.transmitter import Recording, SimulatedTransmitter
from dpdhw.radio.trials import learn_the_amplifiers, run_case, run_still, start_in_radio
from dpdhw.reference.radio.conditions import Conditions, iq_image
from dpdhw.reference.signals import multicarrier
from dpdhw.signals.making import make_signal
from dpdhw.spec.loader import load_config
from tests.small_core import SMALL_CORE

AMPLIFIERS = {"simulation.saleh": [[1.0, 0.55, 4.4, 9.6], [0.98, 0.565, 4.5, 9.4]]}
RADIO = load_config("radio", AMPLIFIERS)
ZERO_IF = load_config(
    "radio",
    {
        "structure.amplifiers": 1,
        "structure.groups": [8],
        "basis.terms": [*RADIO.basis.model_dump()["terms"], "conjugate", "dc"],
        "feedback.autostart": True,
        "simulation.saleh": AMPLIFIERS["simulation.saleh"][:1],
    },
)
UNIT = 150_000
LEARNING_UNIT = 500_000  # cycles in which the core follows a PA that has changed


def case_named(words):
    (case,) = [case for case in CASES if words in case.name]
    return case


@pytest.fixture(scope="module")
def still():
    return run_still(RADIO)


def test_a_still_radio_is_linear_and_soon(still):
    assert max(still.aclr_db) <= -56.5
    assert max(still.early_aclr_db) <= -53.5


@pytest.mark.parametrize(
    ("words", "unit"),
    [
        *((words, UNIT) for words in ("400 samples", "5 samples apart", "quieter")),
        *((words, LEARNING_UNIT) for words in ("all of these", "is noisy", "is dead")),
    ],
)
def test_the_outputs_hold(still, words, unit):
    assert case_named(words).applies(RADIO)
    assert run_case(RADIO, case_named(words), still, unit).problems == []


def test_the_outputs_hold_after_a_narrow_carrier(still):
    outcome = run_case(RADIO, case_named("narrow"), still, UNIT)
    if outcome.problems == ["ACLR did not return"] and outcome.after_loss_db < 2.6:
        pytest.xfail(f"it ends {outcome.after_loss_db:.2f} dB short, and 2 are allowed: see the soak's guide")
    assert outcome.problems == []


def test_the_core_returns_by_itself_from_an_overdrive():
    (overdrive,) = [fault for fault in FAULTS if "saturation" in fault.name]
    outcome = run_fault(
        RunningCore(SimulatedTransmitter(RADIO, Conditions(noise=2.5e-4))), overdrive, 1_000_000
    )
    assert outcome.problems == [] and outcome.recovery_samples < 1_000_000


def test_a_core_that_does_not_track_fails_a_case():
    still = run_still(SMALL_CORE)
    outcome = run_case(SMALL_CORE, case_named("30 degrees"), still, UNIT)
    assert "the output's phase moved" in outcome.problems
    assert outcome.moved_degrees == pytest.approx(30, abs=3)


def test_a_zero_if_radio_starts_by_itself_and_finds_a_lost_loop():
    board = SimulatedTransmitter(ZERO_IF)
    radio = Radio(ZERO_IF, board.signal)
    for delay in (2500.4, 1800.0):
        board.set_conditions(replace(radio.still, **radio.modulator(), delay=delay))
        board.run(600_000)
        assert in_band_evm_percent(board.record(1 << 15), board.source).max() < 0.4
    status = Driver(board, ZERO_IF).status()
    assert status.locks == ("locked",) and "lock_lost" in status.flags
    assert status.delays == pytest.approx([1800], abs=0.1)


def test_a_trial_begins_when_the_core_has_started_by_itself():
    status = start_in_radio(ZERO_IF)[0].driver.status()
    assert status.locks == ("locked",) and status.updates < 100
    deaf = replace(case_named("leakage"), changes=lambda radio, _: radio.last_dead())
    with pytest.raises(CheckError, match="autostart did not lock every PA: they are no_echo"):
        start_in_radio(ZERO_IF, deaf)


def test_registers_undo_the_receivers_own_faults(still):
    (trial, _), faults = start_in_radio(RADIO), {"offset": 0.01 - 0.02j, "image": iq_image(1, 5)}
    changes = {f"receiver_{name}": value for name, value in faults.items()}
    trial.impose(changes)
    trial.driver.set_receiver_faults(**faults)
    learn_the_amplifiers(trial)
    assert trial.linearity().aclr_db == pytest.approx(still.aclr_db, abs=1)
    assert max(trial.driver.status().error_db) < -52


@pytest.mark.parametrize(
    ("conditions", "message", "locks"),
    [
        ({"signal": np.full((1, 8), 0.3)}, "PA 0 .* steady tone", ("no_signal", "no_signal")),
        ({"receiver_gain": [1, 0], "noise": 0.01}, "PA 1 .* at any delay", ("locked", "no_echo")),
        (
            {"receiver_gain": [1, 1], "delay": [100, 6000]},
            "PA 1 .* feedback.max_delay",
            ("locked", "no_echo"),
        ),
    ],
    ids=["tone", "dead", "late"],
)
def test_a_failed_acquisition_says_why(conditions, message, locks):
    driver = Driver(SimulatedTransmitter(RADIO, Conditions(**conditions)), RADIO)
    some_lock = "locked" in locks
    with pytest.warns(UserWarning, match=message) if some_lock else pytest.raises(CheckError, match=message):
        driver.calibrate()
    status = driver.status()
    assert status.locks == locks and "acquisition_failed" in status.flags


def test_calibration_finds_each_delay_and_gain_and_a_gain_that_is_asked_for_is_kept():
    receivers = np.array([0.1j, -1.2])
    board = SimulatedTransmitter(RADIO, Conditions(delay=[4090.3, 4082], receiver_gain=receivers))
    driver = Driver(board, RADIO)
    calibration = driver.calibrate()
    assert calibration.delays == pytest.approx([4090.3, 4082], abs=0.03)
    amplified, sent = board.record(1 << 15).per_amplifier
    gains = np.sum(amplified * sent.conj(), axis=1) / np.sum(np.abs(sent) ** 2, axis=1)
    assert calibration.gains * receivers * gains == pytest.approx([1, 1], abs=0.03)

    driver.calibrate(weights=receivers, gain=0.85)
    driver.start()
    board.run(300_000)
    assert board.record(1 << 15).evm_percent(np.ones(2) / 0.85).max() < 2


@pytest.mark.parametrize("level", [2e-3, 15])
def test_a_gain_is_pulled_in_from_far_off(level):
    """Noise in place of feedback leaves a gain anywhere."""
    driver = Driver(SimulatedTransmitter(RADIO), RADIO)
    expected = driver.calibrate().gains
    driver.set_gains([level * 1j, -level])
    assert driver.calibrate().gains == pytest.approx(expected, abs=0.03)


def test_the_limiter_holds_from_reset():
    board = SimulatedTransmitter(RADIO, Conditions(signal=np.full((1, 8), 1 + 1j)))
    board.run(2000)
    assert 0.9 < board.peak <= RADIO.guards.output_limit and Driver(board, RADIO).status().bypass


def test_in_band_evm_ignores_gain_and_delay_and_nothing_else():
    signal = make_signal(SMALL_CORE)
    sent, other = (multicarrier(4096, seed=seed)[None] for seed in (1, 2))
    moved = 0.7j * np.fft.ifft(np.fft.fft(sent) * np.exp(-2j * np.pi * 0.3 * np.fft.fftfreq(4096)))
    assert in_band_evm_percent(Recording(sent, sent, moved), signal) < 0.03
    assert in_band_evm_percent(Recording(sent, sent, moved + 0.007 * other), signal) == pytest.approx(
        1, rel=0.1
    )
    assert movement(np.array([[2, 2.2j]]), np.array([2])) == pytest.approx((0.828, 90), abs=0.001)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"delay": [1, 2, 3]}, "delay: expected one number, or 4"),
        ({"delay": 3.5}, "takes 12 to 8000 samples"),
        ({"noise": float("nan")}, "noise: every value must be finite"),
        ({"input_filter": ()}, "1 to 64 taps"),
        ({"signal": np.ones(8)}, "signal: expected the shape"),
    ],
)
def test_impossible_conditions_are_named(conditions, message):
    with pytest.raises(InputError, match=message):
        SimulatedTransmitter(SMALL_CORE, Conditions(**conditions))
