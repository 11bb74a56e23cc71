"""The datasheet says what is true of its config, and its calibration procedure works on the Verilog."""

import math
import re

import numpy as np
import pytest

from dpdhw.export.memories import declared_memory_bits
from dpdhw.export.package import software_files
from dpdhw.host.driver import Driver
from dpdhw.radio.transmitter import Conditions, SimulatedTransmitter
from dpdhw.spec.loader import load_config
from tests.radio.test_transmitter import SWITCHED


def datasheet(source, changes=None):
    config = load_config(source, changes or {})
    return software_files(config)[f"{config.name}_datasheet.md"]


def correlate(driver, delay, amplifier):
    """Steps 1 and 2: k, R at k - 1, k and k + 1 over the energy of x, and whether it is an echo."""
    driver.write("DELAY", delay)
    x, y = driver.capture(amplifier)
    lags = np.arange(-len(x) // 2, len(x) // 2 + 1)
    k = int(lags[np.argmax(np.abs(np.correlate(y, x, "full")[lags + len(x) - 1]))])
    both = slice(max(1 - k, 0), min(len(x) - k - 1, len(x)))
    around = [np.vdot(x[both], np.roll(y, -lag)[both]) for lag in (k - 1, k, k + 1)]
    sent, received = (np.sum(np.abs(part[both]) ** 2) for part in (x, np.roll(y, -k)))
    return k, np.array(around) / sent, abs(around[1]) ** 2 >= 0.8 * sent * received


def calibrate_by_the_datasheet(driver):
    text, config = datasheet(driver.config), driver.config
    step, lanes, centre, tap_unit, gain_unit = (
        int(re.search(pattern, text)[1])
        for pattern in (
            r"add (\d+) to D",
            r"multiple of (\d+)",
            r"p = (\d+) \+",
            r"round\((\d+) w",
            r"(\d+) / G",
        )
    )
    start, delays, gains = 0, [], []
    for amplifier in range(config.structure.total_amplifiers):
        while not (found := correlate(driver, start, amplifier))[2]:
            start += step
        start = max(start + found[0], 0) // lanes * lanes
        k, r, _ = correlate(driver, start, amplifier)
        a, b, c = np.abs(r)
        delays.append(start + k + (a - c) / (2 * (a - 2 * b + c)))
        gains.append(r[1] * (b - (a - c) ** 2 / (8 * (a - 2 * b + c))) / b)
    delay, taps = np.mean(delays), range(config.feedback.interpolator_taps)
    driver.write("DELAY", round(delay))
    p = centre + delay - round(delay)
    for t in taps:
        driver.write(f"TAP{t}", round(tap_unit * math.prod((p - j) / (t - j) for j in taps if j != t)))
    for amplifier, gain in enumerate(gains):
        driver.write("GAIN_I", round((gain_unit / gain).real), amplifier)
        driver.write("GAIN_Q", round((gain_unit / gain).imag), amplifier)
    return delay


def test_firmware_that_follows_the_datasheet_does_as_well_as_the_driver():
    def error_db(calibrate):
        board = SimulatedTransmitter(SWITCHED, Conditions(delay=1337.4, receiver_gain=0.3 - 0.6j))
        driver = Driver(board, SWITCHED)
        assert calibrate(driver) == pytest.approx(1337.4, abs=0.02)
        driver.start()
        board.run(400_000)
        readings = []
        for _ in range(24):  # one reading wanders by 2 dB
            readings.append(driver.status().error_db)
            board.run(20_000)
        return np.mean(readings)

    assert error_db(calibrate_by_the_datasheet) < error_db(lambda driver: driver.calibrate().delay) + 1


@pytest.mark.parametrize(
    ("source", "changes", "said", "unsaid"),
    [
        ("paper", {}, ["## Calibration", "no interpolator", "not in bypass", "SLVERR", "1 dB more"], ["TAP"]),
        (
            "radio",
            {},
            ["COMMAND.acquire", "in bypass too", "receiver that compresses", "answers OKAY", "16 KiB"],
            ["## Calibration", "does not track", "SLVERR", "needs no software", "Freeze it meanwhile"],
        ),
        (
            "radio",
            {"feedback.acquisition": False},
            ["## Calibration", "4096 d(l)"],
            ["COMMAND.acquire", "all 7"],
        ),
        (
            "radio",
            {"feedback.interpolator_taps": 0, "feedback.max_skew": 0},
            ["7-tap fractional-delay interpolator", "each PA has its own delay", "At 100 MHz"],
            ["no fractional-delay", "Front end", "| Clock |", "tuser"],
        ),
        (
            "radio",
            {"signal.sample_rate": 122.88e6, "signal.bandwidth": 20e6, "frontend.interpolation": 4}
            | {"bus.sideband": True, "bus.clock": "own"},
            ["At 122.88 MHz", "30.72 million", "--clock-mhz 122.88", "`s_axi_aclk` |", "time the PAs by it"],
            ["Everything is synchronous", "PEAK_LEVEL"],
        ),
        ("array", {}, ["32, on 8 banks", "Bits 5:1 are the beam's index"], []),
        ("paper", {"feedback.interpolator_taps": 7}, ["all 7 taps"], ["PA_DELAY"]),
        ("radio", {"feedback.autostart": True}, ["needs no software"], ["; adaptation is frozen"]),
        ("radio", {"feedback.track": ["phase"]}, ["does not track the feedback's gain, delay"], []),
        ("small", {}, ["gain tables: 3 complex multipliers", "cycles after the commit"], ["look-ahead"]),
        (
            "example-ff",
            {"basis.terms": [[0, 0], [2, -2], "conjugate", "dc"], "training.method": "none"},
            ["s(n+2)", "conjugate of s(n)", "2 of them are look-ahead", "input beat k + 2"],
            ["calibrate", "What it learns"],
        ),
    ],
)
def test_it_follows_the_config(source, changes, said, unsaid):
    text = datasheet(source, changes)
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_its_memory_counts_every_instance():
    verilog = (
        "module top(clk);\n  reg [3:0] a [9:0];\n  top_ram x (\n  );\n  top_ram y (\n  );\nendmodule\n"
        "module top_ram(clk);\n  reg [15:0] words [63:0];\n  reg [15:0] word;\nendmodule\n"
        "module unused(clk);\n  reg [15:0] words [63:0];\nendmodule\n"
    )
    assert declared_memory_bits(verilog, "top") == 40 + 2 * 1024
