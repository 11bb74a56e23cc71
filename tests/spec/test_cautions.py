"""No key is ignored, changed or given a side effect without a word."""

import json
import warnings

import pytest

from dpdhw.errors import InputError
from dpdhw.spec.loader import load_config
from dpdhw.spec.presets import PRESETS
from dpdhw.spec.registers.map import register_map
from dpdhw.spec.writer import config_toml


def said(source, overrides=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_config(source, overrides)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_and_its_written_file_raise_none(preset, tmp_path):
    (tmp_path / "core.toml").write_text(config_toml(load_config(preset)))
    assert said(preset) == said(tmp_path / "core.toml") == []


def test_the_tracker_is_asked_for_by_name():
    assert said("example", {"feedback.tracker": True}) == []
    plain, tracking = load_config("example"), load_config("example", {"feedback.tracker": True})
    assert "PA_DELAY" in register_map(tracking) and "PA_DELAY" not in register_map(plain)
    assert tracking.digest != plain.digest == load_config("example", {"feedback.tracker": False}).digest


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("feedback.gain_limit_db", 3.1),
        ("feedback.max_skew", 2),
        ("feedback.iq_correction", True),
        ("feedback.autostart", True),
        ("feedback.acquisition", True),
        ("training.learning", "direct"),
    ],
)
def test_a_key_that_swaps_in_the_tracker_says_so_and_the_advice_keeps_the_hash(key, value):
    (caution,) = said("example", {key: value})
    assert caution.startswith(f"{key}: swaps in the tracker")
    named = {key: value, "feedback.tracker": True}
    assert said("example", named) == []
    assert load_config("example", named).digest == load_config("example", {key: value}).digest
    with pytest.raises(InputError, match=f"tracker is needed by {key}"):
        load_config("example", {key: value, "feedback.tracker": False})


@pytest.mark.parametrize(
    ("preset", "keys", "expected"),
    [
        ("radio", {"guards.span": 8}, "8 becomes 16"),
        ("measured", {"guards.span": 8, "feedback.interpolator_taps": 7}, "8 becomes 16"),
        ("paper", {"guards.mismatch_limit": 0.8}, "0.8 becomes 0.75"),
        ("paper", {"guards.idle_level": 0.003, "hardware.sample_bits": 8}, "0.003 becomes 0,"),
        ("paper", {"hardware.update_lanes": 64}, "64 becomes 14"),
        ("paper", {"training.lambda_limit": 0.999999}, "0.999999 becomes 1,"),
        ("radio", {"training.mu": 1500.0}, "1500.0 becomes 2048"),
        ("paper-single", {"structure.nu": 5}, "5 becomes 3"),
        ("radio", {"feedback.gain_limit_db": 6.0}, "has no effect"),
        ("paper", {"feedback.settle": 200}, "has no effect"),
        ("paper", {"feedback.max_delay": 8192}, "has no effect"),
        ("paper", {"training.dwell": 4}, "has no effect"),
        ("paper", {"guards.scope": "tree", "training.method": "none"}, "has no effect"),
    ],
)
def test_a_value_that_the_core_does_not_get_is_named(preset, keys, expected):
    (caution,) = said(preset, keys)
    assert caution.startswith(f"{next(iter(keys))}: {expected}")


def test_a_value_that_the_core_gets_is_not():
    keys = {"guards.span": 8, "guards.mismatch_limit": 0.5, "guards.output_limit": 0.7, "training.rho": 0.9}
    assert said("paper", keys) == []


def test_a_config_is_warned_of_once_and_a_built_core_never(tmp_path):
    (path := tmp_path / "core.toml").write_text("feedback.gain_limit_db = 3.1")
    with pytest.warns(UserWarning, match=r"core\.toml: feedback\.gain_limit_db"):
        config = load_config(path)
    (manifest := tmp_path / "manifest.json").write_text(
        json.dumps({"config": config.model_dump(mode="json")})
    )
    assert said(config, {"name": "other"}) == said(manifest) == []
