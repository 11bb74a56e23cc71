"""What `explore` writes for captures, judged on the PAs that made them."""

import numpy as np
import pytest

from dpdhw.captures import CaptureOptions
from dpdhw.captures.forecast import ideal_drive
from dpdhw.captures.forward_model import forward_models
from dpdhw.captures.loading import load_captures
from dpdhw.coefficients import read_coefficients
from dpdhw.commands.explore import explore
from dpdhw.errors import InputError
from dpdhw.exploration.zero_if import modulator_terms
from dpdhw.reference.metrics import aclr_db, evm_percent, nmse_db
from dpdhw.reference.signals import multicarrier
from dpdhw.spec.basis import CONJUGATE, DC
from dpdhw.spec.dsp_cost import core_dsps
from dpdhw.spec.loader import load_config
from dpdhw.spec.tables import TablePlan
from dpdhw.tuning.bench import core_output
from tests.tuning.amplifiers import long_memory, noisy, rippled, saleh, short_memory

SIGNAL, FRESH = multicarrier(16384), multicarrier(8192, seed=2)
ONE_AMPLIFIER = {"basis.terms": [[0, 0], [2, 0]], "structure.groups": [2], "simulation.samples": 200}


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path):
    monkeypatch.setenv("DPDHW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("dpdhw.commands.explore.explore_page", lambda *arguments: "")
    monkeypatch.setattr("dpdhw.exploration.structures._WORD_LENGTHS", ())


def captured(amplifier, snr_db=50, **options):
    return CaptureOptions(SIGNAL, noisy(amplifier(SIGNAL), snr_db, np.random.default_rng(0)), **options)


def explored(folder, options, **limits):
    config = load_config("measured", ONE_AMPLIFIER)
    return explore(config, folder, captures=options, jobs=1, **{"max_power": 4, **limits})


def true_output(amplifier, result):
    words = result.config.coefficient_words(read_coefficients(result.config, result.coefficients))
    return amplifier(core_output(result.config, words, FRESH[None])[0][0])[100:-100]


@pytest.mark.parametrize(
    ("amplifier", "reached_db"), [(short_memory, -58), (long_memory, -37), (rippled, -50)]
)
def test_more_terms_cost_nothing_and_the_promise_holds(tmp_path, amplifier, reached_db):
    truths = []
    for most in (24, 60):
        result = explored(tmp_path, captured(amplifier), max_terms=most, max_multipliers=most)
        truths.append(aclr_db(true_output(amplifier, result), 0.2))
        assert truths[-1] < result.to_json()["best"]["confirmed"]["aclr_db"][0] + 1.5
    assert truths[0] < reached_db and truths[1] < truths[0] + 0.5


def test_a_model_with_leading_taps_follows_a_linear_phase_ripple():
    captures = load_captures(captured(rippled, gain=1))
    (model,) = forward_models(captures, ())
    simulated = model.extended(FRESH) * captures.alignments[0].gain
    assert nmse_db(simulated[100:-100], rippled(FRESH)[100:-100]) < -50


def test_noise_on_the_recorded_input_is_not_taken_for_a_filter():
    random = np.random.default_rng(0)
    options = CaptureOptions(noisy(SIGNAL, 50, random), noisy(saleh(SIGNAL), 60, random))
    (model,) = forward_models(load_captures(options), ())
    drive = ideal_drive(model, FRESH)
    assert aclr_db(saleh(drive)[100:-100], 0.2) < -58


def test_a_budget_of_dsp_blocks_buys_whole_tables_that_look_ahead(tmp_path):
    tables = explored(tmp_path, captured(rippled), max_dsp=60, max_terms=20)
    products = explored(
        tmp_path / "products", captured(rippled), max_dsp=60, max_terms=20, datapath="products", max_lead=0
    )
    config = tables.config
    assert config.hardware.datapath == "tables" and core_dsps(config) <= 60
    assert config.basis.lead > 0 == products.config.basis.lead
    for table in TablePlan(config).tables:
        assert None not in table.positions[1:]
    errors = [
        evm_percent(true_output(rippled, each), FRESH[100:-100], remove_gain=True)
        for each in (tables, products)
    ]
    assert errors[0] < 0.7 * errors[1]


def faulty(signal, offset=0.0045, image=0.025j):
    return signal + offset + image * signal.conj()


@pytest.mark.parametrize(
    ("amplifier", "expected"),
    [
        (short_memory, set()),
        (long_memory, set()),
        (lambda drive: faulty(short_memory(drive)), set()),
        (lambda drive: short_memory(faulty(drive)), {CONJUGATE, DC}),
        (lambda drive: faulty(short_memory(faulty(drive, offset=0)), image=0), {CONJUGATE}),
    ],
)
def test_the_modulators_faults_are_told_from_the_receivers(amplifier, expected):
    captures = load_captures(captured(amplifier))
    assert modulator_terms(captures.train[0], captures.alignments[0]) == expected


def test_a_modulators_leakage_and_image_are_cancelled(tmp_path):
    def transmitter(drive):
        return saleh(faulty(drive))

    result = explored(tmp_path, captured(transmitter), max_terms=8, max_multipliers=8, max_delay=1)
    assert {CONJUGATE, DC} <= set(result.config.basis.terms)
    assert evm_percent(true_output(transmitter, result), FRESH[100:-100], remove_gain=True) < 0.4


def test_no_aclr_is_given_or_judged_where_the_channels_do_not_fit(tmp_path):
    options = captured(saleh, sample_rate=100e6, bandwidth=45e6)
    with pytest.raises(InputError, match="beyond the sample rate"):
        explored(tmp_path, options, max_aclr=-45)
    result = explored(tmp_path, options, max_delay=0)
    assert result.to_json()["best"]["aclr_db"] is result.to_json()["best"]["confirmed"]["aclr_db"] is None
    assert "No ACLR is given" in result.summary()


def test_held_out_samples_that_contradict_training_leave_nothing_written(tmp_path):
    options = CaptureOptions(SIGNAL, saleh(SIGNAL), test_input=FRESH, test_output=saleh(FRESH.conj()).conj())
    result = explored(tmp_path, options, max_delay=0)
    assert not result.ok and result.coefficients is None and "plain gain" in result.summary()
