"""`dpdhw power`, on a PA whose answer is known."""

import json

import pytest

from dpdhw.commands import power as command
from dpdhw.engines import held_power
from dpdhw.engines.output_power import OperatingPoint
from dpdhw.errors import InputError
from dpdhw.signals.making import make_signal
from dpdhw.spec.loader import load_config

# It is linear up to 0.5, and gives no more: no predistorter can better it by much.
HARD_LIMITER = {
    "structure.amplifiers": 1,
    "structure.groups": [2],
    "basis.terms": [[0, 0], [2, 0]],
    "signal.sample_rate": 61.44e6,
    "signal.bandwidth": 20e6,
    "signal.modulation": "256QAM",
    "simulation.rapp": [[1.0, 0.5, 50.0]],
}


def test_cfr_brings_an_ideal_limiter_to_its_peak_level(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "_SAMPLES", 1 << 16)
    result = command.power(load_config("radio", HARD_LIMITER), tmp_path, max_aclr=-50)
    assert result.saturation_db == pytest.approx(-6.02, abs=0.01)
    points = neither, dpd, both = result.neither, result.dpd, result.cfr_and_dpd
    assert all(point.aclr_db <= -50 and point.evm_percent <= 3.5 for point in points)
    assert all(point.aclr_db > -51 or point.evm_percent > 3.2 for point in points)
    # Clipping Gaussian noise 8.6 dB above its rms leaks about -50 dB.
    assert result.saturation_db - neither.output_db == pytest.approx(8.6, abs=0.5)
    assert dpd.output_db == pytest.approx(neither.output_db, abs=0.15)
    assert 1.2 < both.output_db - dpd.output_db < 2.2
    assert both.peak_level == pytest.approx(0.5, rel=0.06)
    assert json.loads(result.report.read_text())["cfr_and_dpd"]["peak_level"] == both.peak_level
    assert f"{both.peak_level:.4f}" in result.summary()


def test_limits_that_no_level_meets_are_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "_SAMPLES", 1)
    result = command.power(
        load_config("radio", HARD_LIMITER | {"hardware.sample_bits": 8}), tmp_path, max_aclr=-80
    )
    assert not result.ok
    assert result.summary().count("no level meets the limits") == 3


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({}, {"max_aclr": 45}, "try -45"),
        ({}, {"max_evm": 0.035}, "try 3.5"),
        ({"signal.papr_db": 8.0}, {}, "signal.papr_db"),
        ({"signal.sample_rate": 30.72e6}, {}, "no ACLR"),
    ],
)
def test_refusals(tmp_path, keys, options, message):
    with pytest.raises(InputError, match=message):
        command.power(load_config("radio", HARD_LIMITER | keys), tmp_path, **options)
    assert not any(tmp_path.iterdir())


def test_the_verilog_needs_a_core_that_adapts_with_the_tracker(tmp_path):
    with pytest.raises(InputError, match=r"feedback\.tracker"):
        command.power("example", tmp_path, engine="rtl")


def test_the_core_is_lowered_until_it_holds_the_limits(monkeypatch):
    def trial(config, training, scored, rms, peak_level):
        assert (training.samples[:, :100] != scored.samples[:, :100]).any()
        return None if rms > 0.295 else OperatingPoint(rms, peak_level, 0, -44 - 3 * (rms < 0.29), 3, 7, None)

    monkeypatch.setattr(held_power, "_trial", trial)
    monkeypatch.setattr(held_power, "_TRAINING_SAMPLES", 1)
    config, best = load_config("radio", HARD_LIMITER), OperatingPoint(0.3, 0.7, 0, -45, 3, 7, 0)
    held = held_power.held_by_the_core(
        config, make_signal(config, 1), best, lambda point: point.aclr_db < -45
    )
    assert (held.rms, held.peak_level) == pytest.approx((0.2832, 0.6608), abs=1e-4)
