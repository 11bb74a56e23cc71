from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest

from dpdhw.coefficients import coefficients_text
from dpdhw.errors import CheckError, InputError
from dpdhw.host.calibration import feedback_gains
from dpdhw.host.driver import Driver
from dpdhw.model.datapath.limiter import limit_magnitude
from dpdhw.model.datapath.predistorter import DatapathModel
from dpdhw.radio.transmitter import Conditions, SimulatedTransmitter
from dpdhw.spec.loader import load_config
from dpdhw.spec.update_settings import UpdateSettings
from tests.small_core import SMALL_CORE

QUANTISE = SMALL_CORE.hardware.sample_format.quantise
TRAINED = np.repeat([1.0, 0.7 - 2j, -3 + 5j], 4) * np.tile([1, 1.1, 0.9j, -1], 3)


@pytest.fixture
def board():
    return SimulatedTransmitter(SMALL_CORE)


@pytest.fixture
def driver(board):
    return Driver(board, SMALL_CORE)


def assert_predistorts_with(board, words):
    board.run(200)
    recording, model = board.record(500), DatapathModel(SMALL_CORE, words)
    expected = limit_magnitude(model.process(QUANTISE(recording.inputs)), int(0.8 * 32768))
    assert (QUANTISE(recording.outputs) == expected).all()


def test_identify_tells_another_core_and_another_address(board, driver):
    driver.identify()
    with pytest.raises(CheckError, match="config that the core was generated from"):
        Driver(board, "example").identify()
    with pytest.raises(CheckError, match="base address"):
        Driver(SimpleNamespace(read=lambda address: 0), "example").identify()


def test_every_register_has_its_reset_value(driver):
    for register in driver.registers:
        if not register.name.startswith(("COEFFICIENT_", "CAPTURE_")):
            assert driver.bus.read(register.address(register.count - 1)) == register.reset, register.name


def test_bypass_is_exact_even_beyond_the_limit(board, driver):
    board.set_conditions(Conditions(signal=9 * board.signal))
    driver.write_coefficients(SMALL_CORE.coefficient_words(TRAINED))
    driver.set_bypass(True)
    board.run(200)
    recording = board.record(500)
    assert (recording.outputs == recording.inputs).all() and np.abs(recording.inputs).max() > 1.4


def test_a_coefficient_file_is_loaded_read_back_and_kept_as_good(board, driver, tmp_path):
    (path := tmp_path / "coefficients.json").write_text(coefficients_text(SMALL_CORE, TRAINED))
    words = SMALL_CORE.coefficient_words(TRAINED)
    driver.load_coefficients(path)
    assert (driver.read_coefficients() == words).all()
    driver.write("COEFFICIENT_I", 5)
    driver.write("COEFFICIENT_Q", -5)
    assert_predistorts_with(board, words)

    driver.rollback()
    assert (driver.read_coefficients() == words).all()
    assert_predistorts_with(board, words)


def test_a_freeze_leaves_the_coefficients_that_read_back(board, driver):
    driver.calibrate()
    for samples in range(3000, 3200, 37):
        driver.start()
        board.run(samples)
        with pytest.raises(CheckError, match="refused a write"):
            driver.write("COEFFICIENT_Q", 0)
        driver.freeze()
        assert_predistorts_with(board, driver.read_coefficients())
    assert driver.status().updates > 200


def test_training_leaves_the_beam_intact(board, driver):
    calibration = driver.calibrate(weights=board.weights, gain=0.9)
    assert calibration.gains == pytest.approx(1 / (0.9 * board.weights))
    driver.start()
    board.run(30_000)
    assert board.record(8192).evm_percent(calibration.gains).max() < 2.5


def test_the_error_power_is_what_evm_says(board, driver):
    gains = driver.calibrate().gains
    driver.start()
    board.run(100_000)
    expected = 20 * np.log10(board.record(8192).evm_percent(gains) / 100 * SMALL_CORE.simulation.rms)
    assert np.mean(driver.status().error_db) == pytest.approx(expected.mean(), abs=2)


def test_equalising_removes_only_the_differences_within_a_chain():
    structure, weights = load_config("example").structure, np.exp(1j * np.arange(4))
    measured = np.array([0.9, 1.1, 2, 2j]) * weights
    gains = feedback_gains(structure, measured, weights, 1, equalise=True)
    assert gains * measured == pytest.approx([1, 1, 1 + 1j, 1 + 1j])


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"signal": np.zeros((1, 8))}, "silence or a steady tone"),
        ({"receiver_gain": 0}, "at any delay up to 600"),
        ({"delay": 1500}, "at any delay up to 600"),
        ({"receiver_gain": [1, 1, 0, 1], "noise": 0.01}, "PA 2's feedback does not follow"),
        ({"receiver_gain": [1, 0.01, 1, 1]}, "PA 1 needs .* raise the level"),
    ],
)
def test_a_failed_calibration_says_why_and_changes_nothing(board, driver, conditions, message):
    driver.polls = 5000
    driver.set_delay(77)
    board.set_conditions(replace(board.conditions, **conditions))
    board.run(2000)
    with pytest.raises((CheckError, InputError), match=message):
        driver.calibrate(max_delay=600)
    assert (driver.read("DELAY"), driver.read("GAIN_I")) == (77, 8192)


def test_settings_change_one_at_a_time(driver):
    driver.set_recursion(mu=3.0, lambda_limit=0.9)
    driver.set_recursion(rho=0.5)
    driver.set_guards(error_limit_db=-10.0)
    expected = UpdateSettings.encode(replace(SMALL_CORE.recursion, mu=3.0, lambda_limit=0.9, rho=0.5))
    names = ("MU", "LAMBDA0", "RHO", "LAMBDA_LIMIT", "P_LIMIT")
    fields = [driver.registers[name].decode(driver.read(name)) for name in names]
    assert {key: value for part in fields for key, value in part.items()} == asdict(expected)
    assert driver.read("ERROR_LIMIT") == round(0.1 * 2**32)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.set_recursion(mu=-1.0), r"training\.mu"),
        (lambda d: d.set_recursion(dwell=2), "try one of mu"),
        (lambda d: d.set_guards(span=8), "span cannot be set"),
        (lambda d: d.set_delay(float("nan")), "not within 0 to 65535"),
        (lambda d: d.set_gains([1, 2]), "each of the 4 PAs"),
        (lambda d: d.capture(4), "not within 0 to 3"),
        (lambda d: d.calibrate(weights=[1, 0, 1, 1]), "finite and not 0"),
        (lambda d: d.write_coefficients(np.ones((12, 2))), "expected integers"),
        (lambda d: d.write_coefficients(np.full((12, 2), 1 << 20)), "runs from"),
        (lambda d: d.read("TAP0"), "has no register TAP0"),
    ],
)
def test_bad_arguments_are_named_before_the_bus_is_touched(call, message):
    with pytest.raises(InputError, match=message):
        call(Driver(None, SMALL_CORE))


def test_a_core_without_adaptation_says_so():
    driver = Driver(None, load_config("example", {"training.method": "none"}))
    for call in (driver.start, driver.restart, driver.calibrate, driver.capture):
        with pytest.raises(InputError, match='method is "none"'):
            call()


def test_a_wait_gives_up():
    stuck = SimpleNamespace(read=lambda address: 1, write=lambda address, word: None)
    with pytest.raises(CheckError, match=r"STATUS\.busy was not 0 after 5 reads"):
        Driver(stuck, "example", polls=5).freeze()
