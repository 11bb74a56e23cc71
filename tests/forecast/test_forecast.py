"""What `fit`, `explore` and `tune` make of PAs with long, weak memory, judged on those PAs."""

import numpy as np
import pytest
from scipy.signal import lfilter

import dpdhw
from dpdhw.captures import load_captures
from dpdhw.captures.forecast import ideal_drive
from dpdhw.captures.forward_model import forward_models, with_forward_models
from dpdhw.coefficients import read_table
from dpdhw.reference.amplifiers import amplifiers_for
from dpdhw.reference.basis import apply_polynomial
from dpdhw.reference.metrics import aclr_db, nmse_db
from dpdhw.reference.signals import multicarrier
from dpdhw.spec.writer import config_toml
from tests.forecast.campaign import explored, falls_behind, fitted
from tests.forecast.random_amplifiers import RandomAmplifier, filtered
from tests.tuning.amplifiers import Bench, noisy

WIDTH = 0.114
SIGNAL, FRESH, SECOND_BAND = (
    multicarrier(8192, seed=seed, rms=0.32, papr_db=9, bandwidth=WIDTH) for seed in (1, 2, 3)
)


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path):
    monkeypatch.setenv("DPDHW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("dpdhw.commands.fit.fit_page", lambda *arguments: "")
    monkeypatch.setattr("dpdhw.commands.tune.tune_page", lambda *arguments: "")
    monkeypatch.setattr("dpdhw.exploration.structures._WORD_LENGTHS", ())


def compressed(drive, other=0):
    load = abs(drive) ** 2 + 2 * abs(other) ** 2
    return drive / (1 + 0.3 * load) * np.exp(0.35j * load / (1 + load))


def echoed(signal, decibels, delay):
    return filtered(signal, lambda f: 1 + 10 ** (decibels / 20) * np.exp(-2j * np.pi * f * delay))


def dipped(signal, depth, pole):
    return signal - depth * lfilter([1 - pole], [1, -pole], np.tile(signal, 2))[len(signal) :]


LONG_MEMORY = {
    "a faint echo": lambda drive: echoed(compressed(drive), -45, 30),
    "a strong, late echo": lambda drive: echoed(compressed(drive), -25, 400.5),
    "an echo ahead of the PA": lambda drive: compressed(echoed(drive, -35, 70)),
    "a dip at the carrier": lambda drive: compressed(dipped(drive, 0.055, 0.95)),
    "a narrow dip behind the PA": lambda drive: dipped(compressed(drive), 0.1, 0.98),
}


def captured(amplifier, snr_db=50, **options):
    return dpdhw.CaptureOptions(SIGNAL, noisy(amplifier(SIGNAL), snr_db, np.random.default_rng(0)), **options)


def true_aclr_db(amplifier, drive):
    return aclr_db(amplifier(drive)[500:-100], WIDTH)


def fit_and_truth(folder, amplifier, **options):
    result = dpdhw.fit("measured", folder, captures=captured(amplifier, **options), samples=3000)
    terms, rows = read_table(result.coefficients)
    doubts = [
        text for text in result.warnings if "cannot support a forecast" in text and "dpdhw tune" in text
    ]
    stated = result.to_json()["simulated_with_dpd"]["aclr_db"][0]
    return stated, true_aclr_db(amplifier, apply_polynomial(terms, rows[0], FRESH)), doubts


@pytest.mark.parametrize("name", LONG_MEMORY)
def test_the_model_follows_long_memory_and_stays_tame_beside_the_band(name):
    amplifier = LONG_MEMORY[name]
    captures = load_captures(captured(amplifier))
    (model,) = forward_models(captures, ())
    answer = model.extended(FRESH) * captures.alignments[0].gain
    # A narrow dip's tail outlasts the long taps.
    assert nmse_db(answer[500:-100], amplifier(FRESH)[500:-100]) < (-40 if "narrow" in name else -52)
    # The gain for a faint tone, at every frequency.
    impulse = np.zeros(2048, complex)
    impulse[100] = 0.01
    assert np.ptp(20 * np.log10(abs(np.fft.fft(model.amplifier(impulse))))) < 2
    assert true_aclr_db(amplifier, ideal_drive(model, FRESH)) < -60


def test_the_written_config_holds_the_same_model(tmp_path):
    scale = 3000
    amplifier = LONG_MEMORY["an echo ahead of the PA"]
    captures = load_captures(dpdhw.CaptureOptions(scale * SIGNAL, amplifier(SIGNAL)))
    models = forward_models(captures, ())
    config = with_forward_models(
        dpdhw.load_config("measured", {"hardware.full_scale": scale}), captures, models
    )
    (tmp_path / "fit.toml").write_text(config_toml(config, ""))
    simulated = amplifiers_for(dpdhw.load_config(tmp_path / "fit.toml"))(1.1 * scale * FRESH[None])[0]
    assert nmse_db(simulated[200:-100], models[0].amplifier(1.1 * scale * FRESH)[200:-100]) < -90


def test_fit_states_the_truth_behind_a_dip(tmp_path):
    stated, true, doubts = fit_and_truth(tmp_path, LONG_MEMORY["a dip at the carrier"])
    assert stated == pytest.approx(true, abs=2) and not doubts


@pytest.mark.parametrize("level", [0.8, 0.45])
def test_fit_counts_what_a_second_band_adds_and_says_so(tmp_path, level):
    stated, true, doubts = fit_and_truth(tmp_path, lambda drive: compressed(drive, level * SECOND_BAND))
    assert stated == pytest.approx(true, abs=2) and true > -50 and "second band" in doubts[0]


def test_a_drive_above_the_capture_is_no_forecast(tmp_path):
    assert "above the capture's peak" in fit_and_truth(tmp_path, compressed, gain=1)[2][0]


def test_the_summary_says_why_there_is_no_aclr(tmp_path):
    wide = multicarrier(2048, bandwidth=0.4)
    result = dpdhw.fit(
        "measured", tmp_path, captures=dpdhw.CaptureOptions(wide, compressed(wide)), samples=500
    )
    tuned = dpdhw.tune("measured", tmp_path, signal=wide, measure=compressed, rounds=1)
    for each in (result, tuned):
        assert "No ACLR is given: the adjacent channels lie beyond the sample rate" in each.summary()
        assert "sample rate" in each.to_json()["unsupported"]["aclr_db"]


def test_the_summary_says_when_the_input_sets_the_aclr(tmp_path):
    clipped = SIGNAL[:3000] / np.maximum(abs(SIGNAL[:3000]) / 0.6, 1)
    result = dpdhw.fit(
        "measured", tmp_path, captures=dpdhw.CaptureOptions(clipped, compressed(clipped)), samples=1000
    )
    assert "The input's own ACLR is -3" in result.summary()


def test_tune_finds_its_slope_behind_an_echo(tmp_path):
    amplifier = LONG_MEMORY["a faint echo"]
    result = dpdhw.tune("measured", tmp_path, signal=SIGNAL, measure=Bench(amplifier, snr_db=50), rounds=2)
    terms, rows = read_table(result.coefficients)
    assert true_aclr_db(amplifier, apply_polynomial(terms, rows[0], FRESH)) < -52


@pytest.mark.parametrize("seed", [23, 40, 43])
def test_cases_of_the_campaign(tmp_path, seed):
    amplifier = RandomAmplifier(seed)
    statements = [fitted(amplifier, tmp_path, samples=4000)]
    if seed == 40:
        statements.append(explored(amplifier, tmp_path, max_power=4, max_lag=1))
        assert not falls_behind(statements[1], statements[0])
    assert all(abs(each.stated - each.true) < 3 for each in statements)
