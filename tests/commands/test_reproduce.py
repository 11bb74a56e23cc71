import csv
from pathlib import Path

import numpy as np
import pytest

from dpdhw.commands.reproduce import reproduce
from dpdhw.engines.closed_loop import run_closed_loop
from dpdhw.errors import InputError
from dpdhw.spec.loader import load_config


def test_the_table_holds_the_papers_numbers_and_our_measurements(cli):
    result = cli("reproduce", "--draws", "2", "--set", "simulation.samples=300", "--json")
    assert result.status == 0
    schemes = result.json["schemes"]
    published = [schemes[key]["paper_evm_percent"] for key in ("single", "ff", "I", "II", "III", "joint")]
    assert published == [33.31, 3.04, 14.77, 9.74, 8.98, None]

    keys = {"training.method": "I", "training.mu": 0.2, "simulation.samples": 300}
    runs = [run_closed_loop(load_config("paper", {**keys, "simulation.seed": seed})) for seed in (1, 2)]
    means = [run.after.evm_percent.mean() for run in runs]
    assert schemes["I"]["evm_percent"] == pytest.approx(
        {"mean": np.mean(means), "std": np.std(means, ddof=1)}
    )
    rows = {row["label"]: row for row in csv.DictReader(Path(result.json["table"]).read_text().splitlines())}
    assert float(rows["Method I"]["evm_percent_mean"]) == pytest.approx(np.mean(means), rel=1e-5)

    figures = [Path(path) for path in result.json["figures"]]
    assert {path.stem for path in figures} >= {"coefficients", "spectra", "evm", "convergence", "beam"}
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in figures)
    assert Path(result.json["report"]).read_text().count("<img") == len(figures)
    assert result.json["notes"][1].endswith("in simulation.samples.")


def test_a_scheme_that_diverges_is_named_and_fails_the_run(tmp_path):
    keys = {"training.mu": 1000.0, "simulation.samples": 800}
    result = reproduce(load_config("paper", keys), tmp_path, draws=1)
    assert not result.ok
    assert "Method II (1 diverged)" in result.summary()
    assert result.to_json()["schemes"]["II"]["evm_percent"] is None


def test_a_missed_target_fails():
    result = reproduce(
        load_config("example", {"simulation.samples": 100}), draws=1, engine="float", targets=True
    )
    assert not result.ok
    assert "MISSED" in result.summary().splitlines()[2]


def test_no_draws_is_refused():
    with pytest.raises(InputError, match="draws"):
        reproduce(draws=0)
