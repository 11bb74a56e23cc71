import json

import numpy as np
import pytest

from dpdhw.captures import CaptureOptions
from dpdhw.commands.fit import fit
from dpdhw.commands.train import train
from dpdhw.errors import InputError
from dpdhw.spec.loader import load_config
from tests.captures.recordings import amplified, delayed, drive, save_csv

X = drive(2048)
Y = amplified(X)
TERMS = [[0, 0], [0, 1], [0, 2], [2, 0], [4, 0], [2, 0, 2], [2, 1, 2]]
SMALL = {"name": "bench", "structure": {"amplifiers": 1}, "basis": {"terms": TERMS}}
BATCH_NMSE_DB = {"DPA_200MHz": -30.2, "APA_200MHz": -31.5}  # as published with 5 x 5 terms


@pytest.fixture(autouse=True)
def quick_pages(request, monkeypatch):
    """Drawing takes longer than the rest, so only the command-line tests do it."""
    if "cli" not in request.fixturenames:
        monkeypatch.setattr("dpdhw.commands.fit.fit_page", lambda *arguments: "")


def nmse_by_the_file(report, sent, received, pa=0):
    """What a script outside the project would compute from the documented files."""
    with open(report["coefficients"]) as file:
        document = json.load(file)
    y = received / complex(*report["gain"][pa])
    estimate = sum(
        complex(*value) * np.roll(y, term[1]) * abs(np.roll(y, term[-1])) ** term[0]
        for term, value in zip(document["terms"], document["per_amplifier"][pa], strict=True)
    )
    return 10 * np.log10(np.mean(abs(estimate - sent)[8:] ** 2) / np.mean(abs(sent) ** 2))


def columns(path):
    return np.loadtxt(path, delimiter=",", skiprows=1) @ [1, 1j]


@pytest.mark.parametrize("engine", ["float", "fixed"])
@pytest.mark.parametrize("unit", [1, 1e-3, 30000])
def test_the_coefficients_are_in_the_users_units(tmp_path, engine, unit):
    received = 0.02j * delayed(Y, 7.3)
    report = fit(SMALL, tmp_path, captures=CaptureOptions(unit * X, received), engine=engine).to_json()
    assert report["nmse_db"] < min(-42, report["batch_nmse_db"] + 1.5)
    aligned = delayed(received - complex(*report["dc_offset"][0]), -report["delay_samples"][0])
    assert nmse_by_the_file(report, unit * X, aligned) == pytest.approx(report["nmse_db"], abs=1.5)


def test_the_score_comes_from_samples_that_training_did_not_see(tmp_path):
    changed = np.r_[Y[:1640], amplified(X, compression=0.1)[1640:]]
    assert fit(SMALL, tmp_path, captures=CaptureOptions(X, changed)).to_json()["nmse_db"] > -30


def test_a_scale_of_the_users_is_kept_or_refused(tmp_path):
    options = CaptureOptions(100 * X, Y)
    with pytest.raises(InputError, match=r"hardware\.full_scale.*try 87\.8"):
        fit(SMALL | {"hardware": {"full_scale": 50.0}}, tmp_path, captures=options)
    assert not list(tmp_path.iterdir())
    result = fit(SMALL | {"hardware": {"full_scale": 512.0}}, tmp_path, captures=options)
    assert result.config.hardware.full_scale == 512 and "reach only" in result.warnings[0]


@pytest.mark.parametrize("method", ["joint", "I", "II", "III", "none"])
def test_many_amplifiers_share_coefficients(tmp_path, method):
    outputs = [
        (pa + 1) * delayed(amplified(X, 0.2 + 0.02 * pa, 0), 3.5 * pa - 4)[: 2048 - pa] for pa in range(4)
    ]
    config = load_config("example", {"training.method": method})
    result = fit(config, tmp_path, captures=CaptureOptions(X, outputs, gain="least-squares"), samples=1000)
    report = result.to_json()
    assert (
        report["delay_samples"] == pytest.approx([-4, -0.5, 3, 6.5], abs=0.01) and report["samples"] == 1000
    )
    assert report["nmse_db"] < report["gain_only_nmse_db"] - (3 if method in ("II", "III") else 15)
    rows = json.loads(result.coefficients.read_text())["per_amplifier"]
    assert rows[0] == rows[1] != rows[2] and rows[0][2:] == rows[3][2:]


@pytest.mark.parametrize(
    ("preset", "count", "nu", "groups"),
    [("paper", 1, 0, (10,)), ("paper", 4, 1, (4, 6)), ("paper", 3, 0, (10,)), ("measured", 2, 0, (25,))],
)
def test_the_config_follows_the_number_of_captures(tmp_path, preset, count, nu, groups):
    result = fit(preset, tmp_path, captures=CaptureOptions(X, [Y] * count), samples=200)
    structure = load_config(result.config_file).structure
    assert (structure.amplifiers, structure.nu, structure.groups) == (count, nu, groups)
    assert any(f"captures have {count}" in warning for warning in result.warnings)


def test_train_closes_the_loop_around_the_fitted_model(tmp_path):
    x = drive(8192)
    result = fit(SMALL, tmp_path, captures=CaptureOptions(1000 * x, amplified(x)), samples=1000)
    assert result.to_json()["model_nmse_db"][0] < -45
    trained = train(load_config(result.config_file, {"simulation.samples": 2000}), tmp_path, engine="float")
    assert "simulated through models" in trained.summary()
    assert trained.run.after.aclr_db[0] < trained.run.before.aclr_db[0] - 15


def test_what_least_squares_cannot_do_is_no_divergence(tmp_path):
    config = load_config("example", {"structure.nu": 2, "structure.groups": [4], "training.mu": 1000.0})
    result = fit(config, tmp_path, captures=CaptureOptions(X, [Y] * 4, gain="1,1,1,-1"), samples=300)
    assert not result.ok and not result.to_json()["diverged"] and not list(tmp_path.iterdir())
    assert "too unlike to share" in result.summary() and "diverged" not in result.summary()


def test_training_that_fails_where_least_squares_does_not_has_diverged(tmp_path):
    config = SMALL | {"training": {"mu": 1e6}}
    result = fit(config, tmp_path, captures=CaptureOptions(X, Y + 0.01 * drive(seed=3)), samples=7)
    assert not result.ok and result.to_json()["diverged"] and not list(tmp_path.iterdir())
    assert "diverged" in result.summary()


def test_the_command_line(cli, tmp_path):
    files = save_csv(tmp_path / "in <b>.csv", X), save_csv(tmp_path / "out.csv", Y.conj())
    outcome = cli(
        "fit", "--pa-input", files[0], "--pa-output", files[1], files[1], "--samples", 300, "--json"
    )
    assert outcome.status == 0 and "mirrored" in outcome.err
    assert np.shape(outcome.json["gain"]) == (2, 2) and outcome.json["nmse_db"] < -30
    page = (tmp_path / outcome.json["report"]).read_text()
    assert "in &lt;b&gt;.csv" in page and "are forecasts" in page
    assert all(title in page for title in ("AM/AM", "Spectra", "Convergence")) and "Lemma" not in page
    refused = cli(
        "fit", "--pa-input", files[0], "--pa-output", save_csv(tmp_path / "other.csv", drive(seed=5))
    )
    assert refused.status == 2 and "unrelated" in refused.err


def test_the_verilog_trains_as_the_model_does(tmp_path):
    fixed, rtl = (
        fit("measured", tmp_path, captures=CaptureOptions(X, Y), engine=engine).run.coefficients
        for engine in ("fixed", "rtl")
    )
    assert np.array_equal(fixed, rtl)


@pytest.mark.parametrize("name", BATCH_NMSE_DB)
def test_the_core_reaches_least_squares_on_measured_amplifiers(tmp_path, captures, name):
    report = fit("measured", tmp_path, captures=CaptureOptions(captures / name), engine="fixed").to_json()
    test = [columns(captures / name / f"test_{side}.csv") for side in ("input", "output")]
    assert nmse_by_the_file(report, *test) < BATCH_NMSE_DB[name] + 0.5
    assert report["batch_nmse_db"] == pytest.approx(BATCH_NMSE_DB[name], abs=0.06)
    assert report["model_nmse_db"][0] < -33


def test_where_nothing_is_shared_every_method_trains_alike(tmp_path):
    first, *others = (
        fit(
            SMALL | {"training": {"method": method}},
            tmp_path,
            captures=CaptureOptions(X, Y),
            engine="fixed",
            samples=400,
        )
        for method in ("ff", "I", "II", "III", "joint", "none")
    )
    assert all(np.array_equal(first.run.coefficients, other.run.coefficients) for other in others)


def test_a_delayed_rotated_and_scaled_capture_fits_as_the_clean_one(tmp_path, captures):
    x, y = (columns(captures / "DPA_200MHz" / f"train_{side}.csv") for side in ("input", "output"))
    moved = delayed(np.r_[y, np.zeros(1000)], 137.4) * np.exp(2j) / 1000 + 1e-4
    clean, messy = (
        fit("measured", tmp_path, captures=CaptureOptions(x, each)).to_json() for each in (y, moved)
    )
    assert messy["delay_samples"][0] == pytest.approx(137.4, abs=0.02)
    assert messy["nmse_db"] == pytest.approx(clean["nmse_db"], abs=0.3)
