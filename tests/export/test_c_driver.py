"""The delivered C driver, compiled and run against the Verilog in the simulated transmitter."""

import numpy as np
import pytest

from dpdhw.host.driver import Driver
from dpdhw.radio.cases import Radio
from dpdhw.radio.linearity import Linearity
from dpdhw.radio.transmitter import SIGNAL_PERIOD, Conditions, SimulatedTransmitter
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.map import guard_words
from tests.export.c_library import CDriver, Faulty
from tests.small_core import SMALL_CORE

RADIO = load_config("radio")


@pytest.fixture
def drivers():
    """In C and in Python, on a core that answers SLVERR: an access that it refuses fails the test."""
    board = SimulatedTransmitter(SMALL_CORE, Conditions(delay=0))
    return CDriver(SMALL_CORE, board, "-DSMALL_CORE_POLLS=2000"), Driver(board, SMALL_CORE)


def trained_words():
    return SMALL_CORE.coefficient_words(np.repeat([1.0, 0.7 - 2j, -3 + 5j], 4)).astype(np.int32)


def test_it_linearises_an_imperfect_radio_as_well_as_the_python_driver():
    """With either driver, the moment of the start moves a PA's ACLR by a decibel. So several are averaged."""
    driver, python = CDriver(RADIO), Driver(None, RADIO)

    def aclr_db(either, start):
        either.bus = board = SimulatedTransmitter(RADIO)
        board.set_conditions(Radio(RADIO, board.signal).still)
        board.run(start)
        either.identify(), either.calibrate(), either.start()
        board.run(150_000)
        return Linearity.of(board.record(4 * SIGNAL_PERIOD), RADIO.simulation.channels).aclr_db

    in_c, in_python = (
        np.array([aclr_db(either, start) for start in range(0, 32_000, 8_000)]) for either in (driver, python)
    )
    print(f"ACLR of each start and PA, in C:\n{in_c}\nin Python:\n{in_python}")
    assert in_c.mean() == pytest.approx(in_python.mean(), abs=1)
    assert in_c.mean() < -55
    status = driver.status()
    assert status["locked"] and status["adapting"] and status["updates"] and not status["bypass"]
    assert not status["flags"] & python.registers["FLAGS"].encode(write_refused=1, read_unmapped=1)


def test_calibration_names_the_pa_that_has_no_echo():
    board = SimulatedTransmitter(RADIO, Conditions(receiver_gain=[1, 0], noise=0.001))
    driver = CDriver(RADIO, board)
    assert driver.amplifier(0)[1] == "NOT_ACQUIRED"
    assert driver.calibrate() == "NO_ECHO"
    assert [driver.amplifier(n)[1] for n in (0, 1)] == ["OK", "NO_ECHO"]
    assert not driver.status()["locked"]


def test_the_status_names_the_pa_whose_feedback_died():
    board = SimulatedTransmitter(RADIO)
    driver = CDriver(RADIO, board)
    assert driver.calibrate() == driver.start() == "OK"
    board.run(20_000)
    board.set_conditions(Conditions(receiver_gain=[1, 0]))
    board.run(5_000)
    assert [driver.amplifier(n)[3] for n in (0, 1)] == [0, 1]


def test_identify_tells_what_is_wrong(drivers):
    driver, python = drivers
    board, offsets = python.bus, {register.name: register.offset for register in python.registers}
    python.write("SCRATCH", 77)
    assert (driver.identify(), python.read("SCRATCH")) == ("OK", 77)
    for name, error in {"ID": "ID", "VERSION": "VERSION", "CONFIG_HASH": "CONFIG"}.items():
        driver.bus = Faulty(board, stuck={offsets[name]: 2 << 16})
        assert driver.identify() == error
    driver.bus = Faulty(board, lost={offsets["SCRATCH"]})
    assert driver.identify() == "WRITE"
    driver.bus = Faulty(board, stuck={offsets["VERSION"]: 1 << 16 | 9})
    assert driver.identify() == "OK"


def test_coefficients_go_in_and_come_out_with_their_signs(drivers):
    driver, python = drivers
    words, back = trained_words(), np.zeros((12, 2), np.int32)
    words[5] = -1, -(1 << 16)
    assert driver.start() == driver.write_coefficients(words, len(words)) == "OK"
    assert driver.read_coefficients(back, len(back)) == "OK"
    assert back.tolist() == python.read_coefficients().tolist() == words.tolist()
    assert not python.status().bypass and not python.status().adapting
    python.write("COEFFICIENT_I", 0), python.write("COEFFICIENT_Q", 0)
    assert driver.rollback() == "OK"
    assert python.read_coefficients().tolist() == words.tolist(), "they were committed"


def test_bad_arguments_write_nothing(drivers):
    driver, python = drivers
    words, before = trained_words(), python.read_coefficients()
    assert driver.write_coefficients(words, len(words) - 1) == "ARGUMENT"
    words[-1, 1] = 1 << 16
    assert driver.write_coefficients(words, len(words)) == "ARGUMENT"
    assert driver.read_amplifier(4, words) == driver.read_status(None) == "ARGUMENT"
    assert (python.read_coefficients() == before).all()


def test_a_lost_write_is_never_committed(drivers):
    driver, python = drivers
    before = python.read_coefficients()
    driver.bus = Faulty(python.bus, lost={python.registers["COEFFICIENT_Q"].address(7)})
    assert driver.write_coefficients(trained_words(), 12) == "WRITE"
    assert python.status().bypass
    python.rollback()
    assert (python.read_coefficients() == before).all()


def test_a_core_that_stays_busy_times_out_and_adapts_on(drivers):
    driver, python = drivers
    driver.start()
    driver.bus = Faulty(python.bus, stuck={python.registers["STATUS"].offset: 1})
    assert driver.restart() == driver.read_coefficients(trained_words(), 12) == "TIMEOUT"
    assert python.status().adapting


def test_guards_are_set_together_or_not_at_all(drivers):
    driver, python = drivers
    names = [*guard_words(SMALL_CORE), "ROLLBACK_ENABLE"]
    guards = np.zeros(len(names), np.uint32)
    assert driver.read_guards(guards) == "OK"
    assert guards.tolist() == [python.registers[name].reset for name in names]
    guards[:-1] //= 2
    guards[-1] = 1
    assert driver.set_guards(guards) == "ARGUMENT"
    assert python.read(names[0]) == python.registers[names[0]].reset
    guards[-1] = 0
    assert driver.set_guards(guards) == "OK"
    assert [python.read(name) for name in names] == guards.tolist()


def test_the_status_is_that_of_the_python_driver(drivers):
    driver, python = drivers
    assert (driver.calibrate(), driver.start()) == ("NO_ACQUISITION", "OK")
    python.bus.run(20_000)
    python.bus.set_conditions(Conditions(delay=0, receiver_gain=0.01))
    python.bus.run(2_000)
    assert driver.restart() == "OK" and driver.status()["adapting"]
    assert driver.freeze() == driver.set_bypass(2) == "OK"
    status, expected = driver.status(), python.status()
    flags = status.pop("flags")
    assert flags == python.read("FLAGS") != 0 and expected.updates and expected.skips and expected.bypass
    assert not status.pop("locked")
    assert status == {name: getattr(expected, name) for name in status}
    assert driver.amplifier(3) == (python.read("ERROR_POWER", 3), "NO_ACQUISITION", 0, 0)
    assert driver.clear_flags(flags) == "OK" and not python.status().flags
