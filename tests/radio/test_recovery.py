"""Starts, pauses and faults that a cell really has, on the Verilog and judged at the PAs' outputs."""

from dataclasses import replace

import numpy as np
import pytest

from dpdhw.errors import CheckError
from dpdhw.host.driver import Driver
from dpdhw.radio.cases import Radio
from dpdhw.radio.linearity import BLOCK, Linearity, has_moved, movement
from dpdhw.radio.lives.traffic import Cell
from dpdhw.radio.transmitter import SIGNAL_PERIOD, SimulatedTransmitter
from dpdhw.spec.loader import load_config

RADIO = load_config("radio")
SMALL = load_config("small", {"feedback.autostart": True})
SHARED = load_config(
    "radio",
    {
        "structure.groups": [1, 2],
        "basis.terms": [[0, 0], [2, 0], [1, 0]],
        "training.method": "joint",
        "feedback.receivers": "switched",
        "feedback.autostart": True,
        "feedback.max_delay": 512,
        "bus.sideband": True,
    },
)


class Bench:
    def __init__(self, config, **changes):
        self.config, self.board = config, SimulatedTransmitter(config)
        self.driver, self.signal = Driver(self.board, config), self.board.signal
        self.good = replace(Radio(config, self.signal).still, delay=211.4)
        self.run(0, **changes)

    def run(self, samples, **changes):
        self.board.set_conditions(replace(self.good, **changes))
        self.board.run(samples)
        return self

    def start(self):
        self.driver.calibrate()
        self.driver.start()
        return self

    def measure(self, samples=SIGNAL_PERIOD):
        return Linearity.of(self.board.record(samples), self.config.channels)

    def uplink(self, samples, **pauses):
        off = np.zeros(SIGNAL_PERIOD, bool)
        return self.run(samples, signal=0 * self.signal, on=off, uplink=0.1, **pauses)


def is_like(one, healthy):
    return (one.aclr_db < healthy.aclr_db + 3).all() and not has_moved(*movement(one.gains, healthy.gains))


def two_carriers(width):
    frequencies, random = np.fft.fftfreq(SIGNAL_PERIOD), np.random.default_rng(1)
    band = np.abs(np.abs(frequencies) - 0.15) < width / 2
    signal = np.fft.ifft(band * np.exp(2j * np.pi * random.random(SIGNAL_PERIOD)))
    return signal[None] * 0.56 / np.abs(signal).max()


@pytest.fixture(scope="module")
def trained():
    bench = Bench(RADIO).start().run(300_000)
    bench.board.peak = 0
    return bench, bench.measure(), bench.board.peak


def test_full_power_after_a_quiet_start_is_never_worse_than_bypass(trained):
    _, healthy, peak = trained
    bypass = Bench(RADIO)
    bench = Bench(RADIO, signal=bypass.signal * 10 ** (-10 / 20)).start()
    bench.board.run(300_000)
    bench.run(BLOCK // 8).board.peak = 0
    # The blocks of both begin at the same sample of the signal.
    plain = bypass.run(SIGNAL_PERIOD + bench.board.time % SIGNAL_PERIOD).measure().block_aclr_db
    assert (bench.measure(10 * SIGNAL_PERIOD).block_aclr_db.max(axis=1) < plain.max(axis=1) + 0.01).all()
    assert bench.board.peak < peak * 10 ** (1 / 20)
    after = bench.run(200_000).measure()
    assert is_like(after, healthy)
    assert "good_set_dropped" in bench.driver.status().flags


def test_an_overdrive_too_mild_for_a_rollback_is_forgotten(trained):
    bench, healthy, _ = trained
    bench.run(400_000, signal=bench.signal * 1.22).run(500_000)
    assert (bench.measure().aclr_db < healthy.aclr_db + 1.2).all()
    assert not bench.driver.status().rollbacks


def test_a_calibration_gives_a_clean_start_and_keeps_the_gain_of_a_loaded_set(trained):
    bench, healthy, _ = trained
    words = bench.driver.read_coefficients()
    bench.driver.write_coefficients(-3 * words[::-1] // 2)
    after = bench.start().run(300_000).measure()
    assert is_like(after, healthy)

    bench.driver.write_coefficients(words * 4 // 5)
    before = bench.measure()
    assert not has_moved(*movement(bench.start().run(500_000).measure().gains, before.gains))


@pytest.mark.parametrize("delay", [211.0, 211.25, 211.5])
def test_two_carriers_far_apart_give_the_true_delay(delay):
    bench = Bench(RADIO, signal=two_carriers(0.03), delay=delay)
    assert bench.driver.calibrate().delays == pytest.approx(delay, abs=0.15)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"signal": two_carriers(0.004)}, "ambiguous"),
        ({"receiver_gain": 1 / 23, "noise": 0}, "feedback_weak"),
        ({"receiver_gain": 30}, "feedback_clipped"),
        ({"noise": 0.08}, "unsettled"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_lock_that_fails_names_its_cause(changes, reason):
    bench = Bench(SHARED, **changes)
    while "acquisition_failed" not in bench.driver.status().flags and bench.board.time < 1_000_000:
        bench.board.run(10_000)
    assert bench.driver.status().locks[0] == reason


def test_shared_coefficients_start_by_themselves_without_turning_an_antenna():
    bench = Bench(SHARED).run(1000)
    before = bench.measure()
    after = bench.run(400_000).measure()
    assert (after.aclr_db < before.aclr_db - 10).all()
    assert not has_moved(*movement(after.block_gains.mean(axis=1), before.gains))


def test_the_others_start_beside_a_muted_antenna_which_joins_when_it_comes():
    bench = Bench(RADIO, amplifier_gain=[0, 1])
    with pytest.warns(UserWarning, match="PA 0 is not locked"):
        bench.start()
    bench.board.run(100_000)
    assert bench.driver.status().locks == ("no_echo", "locked") and bench.driver.status().updates > 100
    assert (bench.run(600_000).measure().aclr_db < -54).all()


@pytest.mark.parametrize(
    ("config", "pauses"),
    [
        (SHARED, {"feedback_pauses": True, "pause_delay": 0}),
        (SHARED, {"input_pauses": True, "feedback_pauses": True}),
        (SHARED, {}),
        (SMALL, {"feedback_pauses": True}),
    ],
    ids=["feedback pauses", "both pause", "both flow", "no side band"],
)
def test_tdd_needs_no_setting_and_raises_no_flag(config, pauses):
    bench = Bench(config)
    for _ in range(14):
        first = bench.uplink(10_000, **pauses).run(BLOCK // 8, **pauses).measure(BLOCK)
        bench.board.run(20_000)
        rest = bench.measure(4 * BLOCK)
    status = bench.driver.status()
    assert set(status.locks) == {"locked"} and min(status.delays) > 200 and not status.flags
    assert (rest.aclr_db < -40).all() and (first.aclr_db < rest.aclr_db + 3).all()


def test_a_calibration_waits_through_an_uplink():
    bench = Bench(RADIO).uplink(0)
    bench.driver.write("COMMAND", bench.driver.registers["COMMAND"].encode(acquire=1))
    status = bench.uplink(700_000).run(400_000).driver.status()
    assert status.locks == ("locked", "locked") and not status.flags


def test_a_steady_tone_fails_a_calibration_that_is_done_later_by_itself():
    bench = Bench(RADIO, signal=np.full((1, 8), 0.3))
    with pytest.raises(CheckError, match="steady tone"):
        bench.driver.calibrate()
    bench.driver.start()
    bench.board.run(50_000)
    assert not bench.driver.status().updates
    assert (bench.run(500_000).measure().aclr_db < -54).all()


def test_single_carrier_qpsk_is_linear_and_steady():
    """Snapshots at one phase of its symbols would never show the rest. Least squares gives -71 dB."""
    bench = Bench(SMALL)
    signal = Cell(bench.signal[0], 0.2).qpsk(1, np.random.default_rng(1))[None]
    bench.run(600_000, signal=signal)
    readings = [bench.run(70_000, signal=signal).measure().aclr_db[0] for _ in range(6)]
    assert max(readings) < -64 and np.ptp(readings) < 3
