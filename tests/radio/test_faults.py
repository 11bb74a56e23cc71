import numpy as np
import pytest

from dpdhw.radio.faults import FAULTS, Fault, run_fault
from dpdhw.radio.linearity import within
from dpdhw.radio.long_run import LongRun, run_long
from dpdhw.radio.running import RunningCore
from dpdhw.radio.transmitter import SIGNAL_PERIOD, SimulatedTransmitter
from tests.small_core import SMALL_CORE

SHORT = 40_000


@pytest.fixture
def loop():
    return RunningCore(SimulatedTransmitter(SMALL_CORE))


def change(loop, **conditions):
    loop.impose(conditions)


def fault_named(name):
    return next(fault for fault in FAULTS if fault.name == name)


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name)
def test_the_core_comes_through(loop, fault):
    outcome = run_fault(loop, fault, SHORT)
    assert outcome.problems == []
    assert outcome.evm_before < 1


def test_each_criterion_fails_without_its_guard(loop):
    loop.driver.set_guards(output_limit=1.9, idle_level=0.0)
    loop.driver.freeze()
    loop.patience = SIGNAL_PERIOD
    outcome = run_fault(loop, Fault("loud", lambda t: {"signal": 2 * t.signal}, ("drive_idle",)), 4096)
    assert outcome.problems == [
        "the output passed its limit",
        "adaptation did not resume",
        "no flag told of it",
    ]

    loop.driver.set_guards(mismatch_limit=1.875)
    loop.driver.set_rollback(False)
    loop.driver.start()
    assert "EVM did not return" in run_fault(loop, fault_named("feedback noise only"), SHORT).problems


def test_the_amplifiers_see_only_good_coefficients_while_divergence_lasts(loop):
    before, _ = loop.settle()
    change(loop, clip=0.15)
    loop.transmitter.run(10_000)
    status = loop.driver.status()
    assert status.probation and "diverged_error" in status.flags
    assert within(1, loop.reading()[0], before)
    assert loop.driver.status().rollbacks > status.rollbacks

    # A freeze drops what was on trial: read-back and a commit give the coefficients in use.
    words = loop.driver.read_coefficients()
    loop.driver.write_coefficients(words)
    assert within(1, loop.reading()[0], before)


def test_a_coefficient_at_the_end_of_its_range_rolls_back(loop):
    loop.settle()
    loop.driver.set_guards(error_limit_db=0.0, mismatch_limit=1.875)
    change(loop, clip=0.12)
    loop.transmitter.run(8 * SIGNAL_PERIOD)
    status = loop.driver.status()
    assert {"diverged_saturation", "update_saturated"} <= status.flags


@pytest.mark.parametrize(("step", "most_rollbacks"), [(1.05, 0), (1.45, 1)])
def test_a_real_step_in_gain_is_tracked(loop, step, most_rollbacks):
    before, _ = loop.settle()
    change(loop, amplifier_gain=[1, 1, step, 1])
    loop.transmitter.run(10 * SIGNAL_PERIOD)
    assert within(1, loop.reading()[0], before)
    assert loop.driver.status().rollbacks <= most_rollbacks


def test_one_dead_receiver_does_not_stop_the_other_amplifiers(loop):
    _, gains = loop.settle()
    loop.driver.freeze()
    loop.driver.write_coefficients(SMALL_CORE.coefficient_words(SMALL_CORE.pass_through()))
    change(loop, receiver_gain=[1, 0, 1, 1])
    loop.driver.restart()
    loop.driver.start()
    loop.transmitter.run(SIGNAL_PERIOD)
    evm = loop.transmitter.record(SIGNAL_PERIOD).evm_percent(1 / gains)
    assert evm[1] > 5 and np.delete(evm, 1).max() < 2.5
    status = loop.driver.status()
    assert "feedback_weak" in status.flags and not status.rollbacks


def test_calibration_finds_the_loop_again_after_samples_were_lost_unawares(loop):
    loop.settle()
    change(loop, gap_period=10**9, gap_length=10**9, gaps_lose=True)
    loop.transmitter.run(300)
    change(loop)
    loop.transmitter.run(5000)
    assert "feedback_mismatch" in loop.driver.status().flags
    loop.driver.calibrate()
    loop.driver.clear_flags()
    updates = loop.updates
    loop.transmitter.run(5000)
    assert loop.driver.status().flags == set() and loop.updates > updates


def test_a_long_run_notices_when_adaptation_stops(loop):
    loop.driver.freeze()
    assert run_long(loop, 1000).problems == ["adaptation stopped"]


@pytest.mark.parametrize(
    ("rollbacks", "readings", "problems"),
    [
        (0, [1, 1.01, 1], []),
        (1, [1, 1, 1], ["it diverged"]),
        (0, [1, 1.2, 1], ["it diverged"]),
        (0, [1, 1.02, 1.05], ["EVM drifted"]),
    ],
)
def test_the_verdict_on_a_long_run(rollbacks, readings, problems):
    assert LongRun(10, 10, rollbacks, tuple(readings)).problems == problems
