import json
from pathlib import Path

import numpy as np
import pytest

from dpdhw.coefficients import read_coefficients
from dpdhw.commands.train import train, train_whole_core
from dpdhw.engines import whole_core
from dpdhw.errors import CheckError
from dpdhw.fixed import from_pairs
from dpdhw.reference.amplifiers import amplifiers_for
from dpdhw.reference.signals import multicarrier
from dpdhw.report.run_page import run_page
from dpdhw.spec.loader import load_config

SHORT = ("--set", "simulation.samples=300")


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_the_file_gives_the_reported_evm_on_another_signal(cli, engine):
    result = cli("train", "paper", *SHORT, "--engine", engine, "--json")
    assert result.status == 0
    document, signal = json.loads(Path(result.json["coefficients"]).read_text()), multicarrier(16384, seed=99)
    terms = [np.roll(signal * np.abs(signal) ** power, delay) for power, delay in document["terms"]]
    outputs = amplifiers_for(load_config("paper"))(from_pairs(document["per_amplifier"]) @ terms)
    evm = 100 * np.linalg.norm(outputs - signal, axis=1) / np.linalg.norm(signal)
    np.testing.assert_allclose(result.json["evm_percent"], evm, rtol=0.03)
    assert len(result.json["aclr_db"]) == 8


def test_divergence_exits_1_and_keeps_the_earlier_file(cli):
    path = Path(cli("train", "paper", *SHORT, "--engine", "float", "--json").json["coefficients"])
    earlier = path.read_bytes()
    unstable = ["--set=training.method=II", "--set=training.mu=100", "--set=simulation.samples=3000"]
    result = cli("train", "paper", *unstable, "--engine", "fixed")
    assert result.status == 1
    assert "diverged" in result.out + result.err
    assert "training.mu = 0.2" in result.out + result.err
    assert path.read_bytes() == earlier


def test_json_stays_strict_when_the_loop_overflows(tmp_path):
    wild = {"polynomial_terms": [[0, 0], [15, 0]], "polynomial": [[[1.0, 0.0], [1e200, 0.0]]], "samples": 200}
    result = train({"simulation": wild}, tmp_path, engine="float")
    assert json.loads(json.dumps(result.to_json(), allow_nan=False))["diverged"]
    assert "diverged" in result.summary()


def test_training_goes_on_from_a_file(tmp_path):
    config = load_config("example", {"simulation.samples": 300})
    first = train(config, tmp_path / "first")
    np.testing.assert_array_equal(read_coefficients(config, first.coefficients), first.run.coefficients)
    second = train(config, tmp_path / "second", coefficients=first.coefficients)
    assert second.run.history.evm_percent[0].max() < first.run.history.evm_percent[0].min() / 3


def test_the_summary_names_measured_models_and_coefficients_out_of_range(tmp_path):
    weak = {"polynomial_terms": [[0, 0]], "polynomial": [[[0.1, 0.0]]], "model_nmse_db": [-33.0]}
    config = load_config("example-ff", {f"simulation.{key}": value for key, value in weak.items()})
    summary = train(config, tmp_path, engine="float").summary()
    assert "simulated through models of measured PAs (held-out NMSE -33.0 dB" in summary
    assert "hardware.linear_integer_bits = 5" in summary


def test_a_divergence_from_a_full_register_names_the_key(tmp_path):
    keys = {"hardware.coefficient_integer_bits": 2, "simulation.samples": 3000, "simulation.rms": 0.3}
    keys["training.mu"] = 1000.0  # so that it saturates late, after a better stretch
    result = train(load_config("example-ff", keys), tmp_path)
    assert not result.ok
    assert "hardware.coefficient_integer_bits" in result.summary()


@pytest.mark.parametrize(
    ("key", "warns"), [({"hardware.full_scale": 1.87}, True), ({"simulation.rms": 0.134}, False)]
)
def test_a_pa_that_bends_far_below_full_scale_gets_a_note(tmp_path, key, warns):
    config = load_config("paper-ff", {"structure.amplifiers": 1, "simulation.samples": 2000} | key)
    assert (
        "peaks at 0.30 of hardware.full_scale" in train(config, tmp_path, engine="float").summary()
    ) == warns


NR = {"signal.sample_rate": 30.72e6, "signal.bandwidth": 5e6, "simulation.samples": 1500}


def test_a_missed_limit_is_stated_and_is_no_failure(tmp_path):
    clipped = NR | {"signal.modulation": "256QAM", "signal.papr_db": 6.0}
    result = train(load_config("radio", clipped), tmp_path, engine="float")
    figures = result.to_json()
    assert result.ok and figures["verdict"]["meets_limits"] is False
    assert figures["verdict"]["evm_percent"]["margin"] == pytest.approx(3.5 - max(figures["evm_percent"]))
    assert result.summary().splitlines()[0].endswith("misses the limit of TS 38.104 for EVM.")
    assert "the predistorter's input itself has" in figures["conditions"]["Drive"]


def test_adjacent_channels_beyond_the_sample_rate_give_no_verdict(tmp_path):
    result = train(
        load_config("radio", NR | {"signal.bandwidth": 15e6, "simulation.rms": 0.15}),
        tmp_path,
        engine="float",
    )
    assert result.to_json()["verdict"]["meets_limits"] is None and "aclr_db" not in result.to_json()
    assert "no ACLR: the adjacent channels lie beyond the sample rate" in result.summary()


def test_the_whole_core_trains_in_closed_loop_and_its_page_has_the_same_figures(tmp_path):
    config = load_config("radio", NR | {"signal.papr_db": 7.5})
    result = train_whole_core(config, tmp_path)
    figures = result.to_json()
    assert figures["engine"] == "core" and figures["verdict"]["meets_limits"] and figures["rollbacks"] == 0
    assert max(figures["aclr_db"]) < min(figures["without_dpd"]["aclr_db"]) - 15
    np.testing.assert_allclose(read_coefficients(config, result.coefficients), result.run.coefficients)
    page = run_page(config, training=result.run, engine=result.engine)
    assert f"{max(figures['aclr_db']):.1f} dB" in page and "Start-up" in page and "Lemma 1" not in page


def test_a_core_that_does_not_start_writes_nothing(tmp_path, monkeypatch):
    def no_lock(*_):
        raise CheckError("no echo")

    monkeypatch.setattr(whole_core, "learn", no_lock)
    result = train_whole_core(load_config("radio"), tmp_path)
    assert not result.ok and not list(tmp_path.iterdir())
    assert "the core did not start" in result.summary()
    assert "Training failed" in run_page(result.config, training=result.run, engine=result.engine)
