import numpy as np
import pytest

from dpdhw.reference.amplifiers import MemoryPolynomial, Rapp, Saleh, amplifiers_for
from dpdhw.reference.metrics import linear_gain, nmse_db
from dpdhw.reference.signals import multicarrier
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.basis import Term
from dpdhw.spec.loader import load_config

SIGNAL = multicarrier(4096)
RF = np.array([SIGNAL, SIGNAL])


def transmitter(**keys):
    return Transmitter(load_config("example", {f"simulation.{key}": value for key, value in keys.items()}))


def test_saleh_at_a_point_worked_by_hand():
    output = Saleh(np.array([[2.0, 1.0, 4.0, 9.0]]))(np.array([[0.5j]]))
    assert output[0, 0] == pytest.approx(0.8j * np.exp(1j / 3.25))


def test_rapp_is_linear_then_saturates():
    output = Rapp(np.array([[2.0, 1.0, 1.0], [2.0, 1.0, 100.0]]))(np.array([[1e-6, 0.5, -1e6]] * 2) + 0j)
    np.testing.assert_allclose(output, [[2e-6, 0.5**0.5, -1], [2e-6, 0.5**0.005, -1]])


def test_a_polynomial_has_memory_and_clips_its_drive():
    model = MemoryPolynomial([Term(0, 0, 0), Term(2, 1, 0)], np.array([[1, 1j]]), peak=2.0)
    np.testing.assert_allclose(model(np.array([[1, -5, 0.5 + 0j]])), [[1, -2 + 4j, 0.5 - 0.5j]])


def test_the_random_draw_fills_the_papers_ranges():
    drawn = amplifiers_for(load_config("paper", {"structure.amplifiers": 1024})).parameters
    np.testing.assert_allclose(drawn.min(axis=0), [0.9445, 0.5138, 4.0033, 9.1040], rtol=2e-3)
    np.testing.assert_allclose(drawn.max(axis=0), [1.0445, 0.6138, 5.0033, 10.1040], rtol=2e-3)
    np.testing.assert_array_equal(amplifiers_for(load_config("paper")).parameters, drawn[:8])


def test_given_parameters_are_used():
    rows = [[1.0, 0.5 + pa, 4.0, 9.0] for pa in range(4)]
    np.testing.assert_array_equal(transmitter(saleh=rows).amplifiers.parameters, rows)
    np.testing.assert_array_equal(transmitter(rapp=[[1.0, 2.0, 3.0]]).amplifiers.parameters, [[1, 2, 3]] * 4)


def test_memory_carries_over_between_calls():
    array = transmitter(pa_model="polynomial")
    pieces = [array.transmit(piece, np.zeros(piece.shape[1])) for piece in np.split(RF, [1, 2, 100], axis=1)]
    np.testing.assert_allclose(np.hstack(pieces), array.amplify(RF))


def test_drift_and_a_gain_step_move_the_gain():
    array = transmitter(
        samples=100, drift_db=-2.0, drift_deg=30.0, gain_step=0.05, gain_step_at=80, gain_step_amplifier=2
    )
    halfway, end = (linear_gain(array.amplify(RF, time), array.amplify(RF)) for time in (50, 100))
    np.testing.assert_allclose(halfway, 10**-0.05 * np.exp(1j * np.radians(15)))
    np.testing.assert_allclose(end, 10**-0.1 * np.exp(1j * np.radians(30)) * np.array([1, 1, 1.05, 1]))


@pytest.mark.parametrize(
    ("keys", "level"),
    [({"feedback_snr_db": 35.0}, -35), ({"feedback_bits": 10}, 10 * np.log10(2.0**-18 / 6 / 0.25**2))],
)
def test_feedback_noise_has_its_level(keys, level):
    outputs = np.tile(SIGNAL, (4, 1))
    np.testing.assert_allclose(nmse_db(transmitter(**keys).observe(outputs), outputs), level, atol=0.3)


def test_equalising_leaves_each_chain_its_mean_gain():
    plain, equalised = (
        linear_gain(array.observe(array.amplify(RF)), SIGNAL)
        for array in (transmitter(), transmitter(equalise_gains=True))
    )
    np.testing.assert_allclose(equalised, np.repeat(plain.reshape(2, 2).mean(axis=1), 2), atol=1e-3)
    assert abs(plain[0] - plain[1]) > 0.01


def test_amplifiers_that_look_ahead_stream_as_they_run_at_once():
    keys = {"polynomial_terms": [[0, -2], [0, 0], [2, 1]], "polynomial": [[[0.1, 0], [1, 0], [-0.3, 0.1]]]}
    keys["drift_db"] = 1.0
    transmitter = Transmitter(load_config("example", {f"simulation.{k}": v for k, v in keys.items()}))
    rf = np.random.default_rng(0).normal(0, 0.2, (2, 40, 2)).view(complex)[..., 0]
    times = 100.0 * np.arange(40)
    pieces = [transmitter.transmit(rf[:, a:b], times[a:b]) for a, b in ((0, 1), (1, 7), (7, 40))]
    np.testing.assert_allclose(np.hstack(pieces), transmitter.amplify(rf, times)[:, :-2])


def test_filters_lie_before_and_behind_the_curve():
    before, after = [[[-1, 0.1, 0.0], [0, 1.0, 0.0]]], [[[0, 1.0, 0.0]], [[0, 1.0, 0.0], [30, 0.0, 0.01]]] * 2
    bank, curve = transmitter(input_filter=before, output_filter=after).amplifiers, transmitter().amplifiers
    drive = np.tile(SIGNAL, (4, 1))
    bent = curve(drive + 0.1 * np.roll(drive, -1, axis=1))
    expected = bent + np.array([[0], [0.01j]] * 2) * np.roll(bent, 30, axis=1)
    assert (bank.memory, bank.lead) == (30, 1)
    np.testing.assert_allclose(bank(drive)[:, 30:-1], expected[:, 30:-1])
