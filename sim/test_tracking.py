"""The tracker's Verilog against its model, bit for bit, and the capture's promises."""

import numpy as np
import pytest

from dpdhw.host import alignment
from dpdhw.spec.loader import load_config
from dpdhw.spec.tracking import DIRECT, TRACKING
from sim.tracking_harness import PathBench

RADIO = load_config("radio", {"feedback.capture_samples": 256})
SWITCHED = load_config(
    {
        "structure": {"amplifiers": 2, "nu": 1, "groups": [2], "subarrays": 2, "inputs": 2},
        "basis": {"terms": [[0, 0], [2, -1]]},
        "hardware": {"samples_per_clock": 4, "sample_bits": 12},
        "feedback": {
            "receivers": "switched",
            "settle": 8,
            "track": ["phase", "delay"],
            "drift": "common",
            "interpolator_taps": 4,
        },
        "guards": {"span": 16},
    }
)
GAIN_ONLY = load_config(
    {
        "structure": {"amplifiers": 1, "nu": 0, "groups": [2]},
        "basis": {"terms": [[0, 0], [2, 1]]},
        "hardware": {"samples_per_clock": 2, "sample_bits": 20, "target": "ecp5"},
        "feedback": {"track": ["gain"], "autostart": True, "iq_correction": True, "interpolator_taps": 3},
        "guards": {"span": 16},
    }
)


def flags_of(seen):
    return {observed.flag for _, observed in seen}


def learning(seen, pa):
    """Whether that PA's last observations were mostly learnt from."""
    return np.mean([observed.settled for each, observed in seen if each == pa][-20:]) > 0.3


def test_each_amplifier_is_acquired_and_followed():
    bench, gains = PathBench(RADIO), np.array([0.07j, -2.0])
    alignment.write_receiver_faults(bench, [0, 0.01j], [0.002, -0.001j])
    bench.run(
        3,
        adapt=False,
        gain=gains,
        delay=[20.4, 331.7],
        noise=1e-3 * abs(gains),
        offset=[[0], [0.01j]],
        level=0.7,
    )
    for pa, delay in enumerate((20, 331)):
        bench.seed(pa, delay, anew=True)
    bench.run(170, adapt=False)
    bench.put("bypass", 1)
    bench.run(80)
    bench.put("bypass", 0)
    bench.run(DIRECT - TRACKING)
    bench.put("probation", 1)
    bench.run(3)
    bench.put("probation", 0)
    for change in (
        {"gain": gains * [-1.2, 0.8j], "drive": 1.05},
        {"delay": [21.4, 329.9]},
        {"band": 0.004},
        {},
        {},
        {"band": 0.2, "level": 0.2},
    ):
        bench.run(80, **change)
    for fault in (
        {"level": 0.01},
        {"level": 2},
        {"level": 0.7, "gain": gains / 8},
        {"gain": gains, "noise": 0.1},
    ):
        bench.run(12, **fault)
    bench.seed(1, None)
    bench.run(10, noise=1e-3 * abs(gains), delay=[21.4, 0.1])
    bench.seed(0, 21)
    bench.seed(1, 1)
    bench.run(170)
    seen = bench.check()
    assert learning(seen, 0)
    assert learning(seen, 1)
    assert flags_of(seen) >= {
        "drive_idle",
        "feedback_clipped",
        "feedback_weak",
        "feedback_mismatch",
        "feedback_unsettled",
    }
    assert alignment.read_delays(bench) == pytest.approx([21.4, 0.1], abs=0.1)


def test_the_advice_follows_the_traffic_and_the_harm_done():
    def advised(since, kind):
        return any(getattr(event.advice, kind) for event in bench.events[since:] if hasattr(event, "advice"))

    bench = PathBench(RADIO)
    bench.run(2, level=0.4)
    bench.put("origins", 1)  # given
    for pa in (0, 1):
        bench.seed(pa, 20, anew=True)
    bench.run(330)
    bench.put("origins", 2)  # dropped
    bench.run(330)
    assert not advised(0, "drop") and not advised(0, "renew")
    bench.run(200, level=1)
    assert advised(0, "drop")
    since = len(bench.events)
    bench.run(200)
    assert advised(since, "renew")
    bench.run(40, gain=0.03)
    bench.seed(0, 20)
    bench.run(60)
    assert advised(since, "exhausted")
    bench.check()


def test_a_common_drift_is_followed_and_the_gain_is_bounded():
    bench, gains, delays = PathBench(SWITCHED), np.exp(1j * np.arange(4)), np.array([20.2, 23, 27.5, 21])
    bench.write("DELAY", 23)
    alignment.write_gains(bench, 1 / gains)
    for pa in (0, 2):
        bench.write("PA_DELAY", round(delays[pa] * 4096), pa)
    bench.run(2, gain=gains, delay=delays)
    bench.seed(3, 21, anew=True)
    bench.run(130)
    bench.run(40, gain=gains * np.exp(0.4j), delay=delays - 0.6)
    bench.seed(2, 27)
    bench.run(20, gain=gains * np.exp(0.4j) * [1, 0.6, 1, 1], noise=[0.08, 1e-3, 1e-3, 1e-3])
    bench.run(40, noise=1e-3)
    bench.run(20)
    seen = bench.check()
    assert [learning(seen, pa) for pa in (1, 2, 3)] == [False, True, True]
    assert "gain_limited" in flags_of(seen)
    assert alignment.read_delays(bench) == pytest.approx(delays - 0.6, abs=0.15)


def test_wide_samples_are_held_from_reset_and_only_their_gain_is_tracked():
    bench = PathBench(GAIN_ONLY)
    alignment.write_receiver_faults(bench, 1e-3, 1e-3j)
    bench.run(10, gain=0.5j)
    bench.seed(0, 20, anew=True)
    bench.run(250)
    before = alignment.read_gains(bench)
    bench.run(60, gain=0.4j * np.exp(0.1j), delay=20.1)
    seen = bench.check()
    assert learning(seen, 0)
    assert alignment.read_gains(bench) / before == pytest.approx(1.25, abs=0.03)


def test_software_wins_whenever_it_writes():
    bench = PathBench(RADIO)
    bench.run(90)
    for wait in range(1, 240, 2):  # every part of a turn
        bench.play(wait)
        bench.write("PA_DELAY", 20 * 4096 + 400, 0)
        assert abs(bench.read("PA_DELAY") - 20 * 4096 - 400) < 200
        bench.write("PA_DELAY", 20 * 4096, 0)


def test_a_borrowed_receiver_gives_no_verdict():
    bench = PathBench(SWITCHED)
    bench.write("DELAY", 20)
    bench.put("timing_borrowed", 1)
    bench.run(2)
    assert not bench.check()
    bench.put("timing_borrowed", 0)
    bench.run(2)
    assert bench.check()


def captured(bench, amplifier, delay):
    """Whether the buffer holds that PA's drive, and its feedback so much later."""
    positions = np.linspace(0, bench.config.feedback.capture_samples - 1, 8, dtype=int)  # with both ends
    words = []
    for position in positions.tolist():
        bench.put("registers_CAPTURE_SENT_index", position)
        bench.play(8)
        words.append([bench.get(f"registers_CAPTURE_{name}_fields") for name in ("SENT", "FEEDBACK")])
    sent, feedback = (bench.samples(name)[amplifier] % 65536 @ [1, 65536] for name in ("output", "feedback"))
    places = np.flatnonzero(sent == words[0][0])[-1] + positions
    return words == np.column_stack([sent[places], feedback[places + delay]]).tolist()


@pytest.mark.parametrize("name", ["DELAY", "CAPTURE_AMPLIFIER"])
def test_a_capture_is_never_dropped_and_never_outdated(name):
    bench, settings = PathBench(RADIO), {"DELAY": 0, "CAPTURE_AMPLIFIER": 0}
    for step, wait in enumerate([*range(-30, 30, 3), -200]):
        settings[name] = (step + 1) % 2 * (50 if name == "DELAY" else 1)
        if wait < 0:
            bench.pulse("registers_command")
            bench.play(-wait)
        bench.write(name, settings[name])
        assert not bench.get("registers_status")
        if wait >= 0:
            bench.play(wait + 1)
            bench.pulse("registers_command")
        bench.until("registers_status", 20)
        assert captured(bench, settings["CAPTURE_AMPLIFIER"], settings["DELAY"])


def test_a_capture_waits_for_the_freeze_and_ends_with_the_next_round():
    bench = PathBench(RADIO)
    bench.write("DELAY", 20)
    bench.run(2)
    bench.pulse("registers_command")
    bench.run(2)
    assert not bench.get("registers_status")
    bench.freeze()
    bench.until("registers_status", 20)
    assert captured(bench, 0, 20)
    bench.run(3, adapt=False)  # as acquisition does
    assert not bench.get("registers_status")
    assert all(observed.settled for _, observed in bench.check())
