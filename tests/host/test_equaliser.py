import numpy as np
import pytest

from dpdhw.errors import InputError
from dpdhw.host.alignment import read_pairs
from dpdhw.host.driver import Driver
from dpdhw.radio.linearity import in_band_evm_percent
from dpdhw.radio.transmitter import Conditions, SimulatedTransmitter
from dpdhw.reference.metrics import aclr_db
from dpdhw.spec.loader import load_config
from tests.export.c_library import RegisterFile, touchstone_text

RATE = 122.88e6
KEYS = {"feedback.equaliser_taps": 15, "signal.sample_rate": RATE}
RADIO = load_config("radio", KEYS)
HERTZ = np.linspace(-RATE / 2, RATE / 2, 201)
# Each spans 1 dB in the band.
TILT, ECHO = (0.049j, 1, -0.049j), (1, *[0] * 7, 0.0575)


def response_of(taps, hertz=HERTZ):
    return np.polyval(np.array(taps)[::-1], np.exp(-2j * np.pi * hertz / RATE))


def taps_of(driver, receiver=0):
    return read_pairs(driver, "EQUALISER")[16 * receiver :][:15] @ [1, 1j] / 2**15


@pytest.fixture
def driver():
    return Driver(RegisterFile(RADIO), RADIO)


def test_the_verilog_transmits_neither_a_known_tilt_nor_a_known_ripple():
    config = load_config("radio", KEYS | {"structure.amplifiers": 1})

    def figures(taps, is_known):
        board = SimulatedTransmitter(config, Conditions(delay=300.4, noise=8e-4, receiver_filter=taps))
        driver = Driver(board, config)
        if is_known:
            driver.set_receiver_response(HERTZ, response_of(taps))
        driver.calibrate(), driver.start(), board.run(400_000)
        recording = board.record(1 << 16)
        return aclr_db(recording.amplified, config.channels)[0], in_band_evm_percent(recording, board.source)[
            0
        ]

    flat, unknown, *known = (
        figures(*case) for case in [((1,), False), (ECHO, False), (TILT, True), (ECHO, True)]
    )
    print(f"ACLR and error: flat {flat}, ripple unknown {unknown}, tilt and ripple known {known}")
    assert unknown[1] > 2
    for aclr, error in known:
        assert aclr < flat[0] + 2 and error < 0.5


@pytest.mark.parametrize("seed", range(8))
def test_a_response_is_undone_whatever_its_delay_gain_order_and_spacing(driver, seed):
    random = np.random.default_rng(seed)
    receiver = np.array([1, *random.normal(0, 0.015, (6, 2)) @ [1, 1j]])
    hertz = random.uniform(-1, 1, 400) * random.uniform(0.15, 0.7) * RATE
    cable = random.uniform(0.01, 30) * np.exp(
        2j * np.pi * (random.random() - hertz * random.uniform(0, 400e-9))
    )
    assert driver.set_receiver_response(hertz, response_of(receiver, hertz) * cable) < 0.3
    band, taps = np.linspace(-0.1, 0.1, 99) * RATE, taps_of(driver)
    both = response_of(receiver, band) * response_of(taps, band) * np.exp(2j * np.pi * band / RATE * 4)
    assert np.std(np.log(both) - 1j * np.polyval(np.polyfit(band, np.angle(both), 1), band)) < 0.003
    assert abs(both.mean()) == pytest.approx(abs(response_of(receiver, band).mean()), abs=0.01)
    assert abs(taps).sum() <= 4


def test_each_receiver_gets_its_own_and_a_flat_one_no_effect(driver):
    driver.set_receiver_response(HERTZ, [response_of(ECHO), 3j * response_of((0, 0, 1))])
    assert abs(taps_of(driver, 0)[12]) > 0.04
    assert taps_of(driver, 1) == pytest.approx(np.eye(15)[4], abs=1e-4)


def test_too_few_taps_are_warned_of_with_a_number_that_does(driver):
    late = response_of((1, *[0] * 15, 0.0575))
    with pytest.warns(UserWarning, match=r"15 taps leave .* = (\d+) would do") as caught:
        driver.set_receiver_response(HERTZ, late)
    enough = load_config(RADIO, {"feedback.equaliser_taps": int(str(caught[0].message).split()[-3])})
    assert Driver(RegisterFile(enough), enough).set_receiver_response(HERTZ, late) <= 0.5


@pytest.mark.parametrize(
    ("hertz", "response", "cause"),
    [
        (HERTZ + 3.5e9, HERTZ * 0 + 1, "from the receiver's centre"),
        (HERTZ / 1e6, HERTZ * 0 + 1, "counted in hertz"),
        (HERTZ, HERTZ * 0 - 0.5, "not decibels"),
        (HERTZ, HERTZ * 1j, "it is 0 within"),
        (HERTZ, HERTZ * np.nan, "finite complex gain"),
        (HERTZ, np.ones((3, 201)), "each of the 2"),
        ([0], [1], "two or more"),
    ],
)
def test_a_bad_response_writes_nothing(driver, hertz, response, cause):
    with pytest.raises(InputError, match=cause):
        driver.set_receiver_response(hertz, response)
    assert not driver.bus.writes


def test_a_touchstone_file_gives_the_same_taps(driver, tmp_path):
    driver.set_receiver_response(HERTZ, response_of(ECHO))
    expected, text = taps_of(driver), touchstone_text(HERTZ + 3.5e9, response_of(ECHO))
    (path := tmp_path / "receiver.s2p").write_text(text)
    fresh = Driver(RegisterFile(RADIO), RADIO)
    fresh.load_receiver_response(path, 3.5e9)
    assert taps_of(fresh, 1) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(InputError, match=r"and the centre is 3\.5$"):
        fresh.load_receiver_response(path, 3.5)
    path.write_text(text[:-40])
    with pytest.raises(InputError, match=r"receiver\.s2p"):
        fresh.load_receiver_response(path, 3.5e9)
