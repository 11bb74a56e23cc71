"""The C driver does all that the Python driver does: the same writes, and the same readings."""

import ctypes
import dataclasses
import inspect
import re

import numpy as np
import pytest

from dpdhw.coefficients import coefficients_text
from dpdhw.errors import CheckError, InputError
from dpdhw.export.c_settings import KEYS
from dpdhw.host.alignment import read_delays, read_gains
from dpdhw.host.driver import Driver, Status
from dpdhw.spec.keys import config_keys
from tests.export.c_library import CORES, CDriver, Faulty, RegisterFile, sources

pytestmark = pytest.mark.filterwarnings("ignore:.*becomes")
each_core = pytest.mark.parametrize("name", CORES)


def pairs(values, one):
    return np.rint(np.asarray(values, complex).view(float) * one).astype(np.int32)


def _calls(config, path):
    """For each method of the Python driver: some of its arguments, each with the same call in C."""
    random, count = np.random.default_rng(1), config.structure.total_amplifiers
    banks = random.integers(
        -9999, 9999, (config.beams.banks, config.structure.coefficient_count, 2), np.int32
    )
    path.write_text(coefficients_text(config, config.coefficient_values(banks)))
    delays = 211 * 4096 + count * random.integers(-900, 900, count, np.int32)
    weights = np.exp(random.normal(0, 0.5, (4, count, 2)) @ [1, 4j])
    gains, last, steps = (
        np.ascontiguousarray(weights[0]),
        len(banks) - 1,
        2 ** (config.hardware.sample_bits - 1),
    )
    buffers, words = np.zeros((2, 1024), np.uint32), np.zeros_like(banks)
    carriers, channels = np.array([-25e6, 20e6]), np.array([20e6, 40e6])

    hertz = np.sort(random.uniform(-150e6, 200e6, 700))
    response = (1 + 0.06j * np.exp(-2j * np.pi * hertz * 16e-9)) * np.exp(
        hertz * (1e-9 - 2j * np.pi * 170e-9)
    )

    def load(c):
        assert c.call("parse_coefficients", path.read_bytes(), words, words.size // 2) == "OK"
        return c.write_coefficients(words, words.size // 2)

    def settings(*sections):
        for number, key in enumerate(config_keys()[name] for name in KEYS):
            low, high = key.bounds["ge"], key.bounds["le"]
            for value in (low, high, high - (high - low) * 0.0037, (low + 2 * high) / 3, high + 1):
                if key.section in sections:
                    yield key.name, float(value), lambda c, n=number, v=float(value): c.set(n, v)

    return {
        **{
            name: [((), lambda c, name=name: getattr(c, name)())]
            for name in ("identify", "start", "freeze", "restart", "rollback")
        },
        **{
            name: [((value,), lambda c, n=name, v=value: getattr(c, n)(v)) for value in values]
            for name, values in {
                "set_bypass": (0, 1),
                "set_rollback": (0, 1),
                "set_cfr_bypass": (0, 1),
                "set_slack": (0, 1, 4095, 4096),
                "set_beam_settle": (200, 1 << 16),
            }.items()
        },
        "read": [(("SCRATCH",), lambda c: c.read_register(0x14, buffers))],
        "write": [
            (("OUTPUT_LIMIT", 77), lambda c: c.write_register(0x140, 77)),
            (("OUTPUT_LIMIT", 2 * steps), lambda c: c.write_register(0x140, 2 * steps)),
            (("ID", 0), lambda c: c.write_register(0, 0)),
            (("DELAY", 5), lambda c: c.write_register(0x100, 5)),
            (("COEFFICIENT_BANK", 3), lambda c: c.write_register(0x174, 3)),
        ],
        "set_recursion": [({key: value}, call) for key, value, call in settings("training")],
        "set_guards": [({key: value}, call) for key, value, call in settings("guards", "feedback")],
        "set_peak_level": [((value,), call) for _, value, call in settings("frontend")],
        "write_coefficients": [
            ((banks[0],), lambda c: c.write_coefficients(banks, banks[0].size // 2)),
            ((banks,), lambda c: c.write_coefficients(banks, banks.size // 2)),
            ({"words": banks[0], "bank": last}, lambda c: c.write_bank(last, banks, banks[0].size // 2)),
            ({"words": banks[0], "bank": 3}, lambda c: c.write_bank(3, banks, banks[0].size // 2)),
        ],
        "load_coefficients": [((path,), load)],
        "read_coefficients": [
            ({"bank": None}, lambda c: c.read_coefficients(words, words.size // 2)),
            ({"bank": last}, lambda c: c.read_bank(last, words, words[0].size // 2)),
        ],
        "set_delay": [
            ((delays / 4096,), lambda c: c.set_delay(delays, count)),
            ((7.75,), lambda c: c.set_delay(np.array([31744], np.int32), 1)),
            ((65536,), lambda c: c.set_delay(np.array([1 << 28], np.int32), 1)),
        ],
        "set_gains": [
            ((gains,), lambda c: c.set_gains(pairs(gains, 8192), count)),
            ((17,), lambda c: c.set_gains(pairs([17], 8192), 1)),
        ],
        "set_receiver_faults": [
            ((0.01j, 0.02), lambda c: c.set_receiver_faults(pairs([0.01j], steps), pairs([0.02], 32768), 1))
        ],
        "set_receiver_response": [
            ((f, response), lambda c, f=f: c.set_receiver_response(0, f, response, len(f), np.zeros(1)))
            for f in (hertz, hertz + 3.5e9)
        ],
        "capture": [
            ({"amplifier": 1, "wait_for_signal": True}, lambda c: c.capture(1, 1, *buffers, 1024)),
            ((count,), lambda c: c.capture(count, 0, *buffers, 1024)),
        ],
        "set_beams": [
            ((weights,), lambda c: c.set_beams(weights, None, 4)),
            ((weights, [2, None, 0, -1]), lambda c: c.set_beams(weights, np.array([2, -1, 0, -1], "i4"), 4)),
            ((weights, [3, 0, 0, 0]), lambda c: c.set_beams(weights, np.array([3, 0, 0, 0], "i4"), 4)),
            ((0 * weights,), lambda c: c.set_beams(0 * weights, None, 4)),
        ],
        "set_carriers": [
            ((centres, widths), lambda c, f=centres, w=widths: c.set_carriers(f, w, len(f)))
            for centres, widths in [
                (np.zeros(1), None),
                (carriers, channels),
                (carriers / 2, channels),  # they overlap
                (carriers * 2, channels),  # beyond the channel filter
                (carriers, channels / 4),  # too narrow
                (np.array([10.0]), channels[:1]),  # in megahertz
            ]
        ],
        "set_interrupts": [((["output_limited", "basis_saturated"],), lambda c: c.set_interrupts(5))],
        "clear_flags": [((), lambda c: c.clear_flags(c.bus.registers["FLAGS"].encode(**_all_flags(c.bus))))],
    }


def _all_flags(core):
    return {flag.name: 1 for flag in core.registers["FLAGS"].fields}


def test_every_method_of_the_python_driver_is_compared(tmp_path):
    methods = {name for name, _ in inspect.getmembers(Driver, inspect.isfunction) if not name.startswith("_")}
    # These are compared below, in test_c_calibration.py and in test_linux_program.py.
    assert methods == {
        *_calls(CORES["full"], tmp_path / "file.json"),
        "status",
        "calibrate",
        "load_receiver_response",
    }


@each_core
def test_both_write_the_same_words_and_refuse_the_same_calls(name, tmp_path):
    config, served = CORES[name], set()
    in_c, in_python = RegisterFile(config), RegisterFile(config)
    c, python = CDriver(config, in_c), Driver(in_python, config)
    for method, calls in _calls(config, tmp_path / "file.json").items():
        for arguments, c_call in calls:
            is_named = isinstance(arguments, dict)
            try:
                getattr(python, method)(*() if is_named else arguments, **arguments if is_named else {})
            except InputError:
                assert c_call(c) != "OK" and not in_python.writes, (method, arguments)
            else:
                assert c_call(c) == "OK", (method, arguments)
                served.add(method)
            assert in_c.writes == in_python.writes, (method, arguments)
            in_c.writes.clear(), in_python.writes.clear()
    assert name != "full" or served == set(_calls(config, tmp_path / "file.json"))


def _status_in_c(c, config):
    status, amplifiers = c.status(), range(config.structure.total_amplifiers * config.has_update_core)
    names = getattr(c.library, f"{config.name}_flag_name")
    names.restype = ctypes.c_char_p
    status["flags"] = {names(1 << bit).decode() for bit in range(32) if status["flags"] >> bit & 1}
    cfr, loops, each = (
        np.zeros(5, np.uint32),
        np.zeros((len(amplifiers), 3), np.int32),
        np.zeros((len(amplifiers), 6), np.uint16),
    )
    for pa in amplifiers:
        assert c.read_loop(pa, loops[pa]) == c.read_amplifier(pa, each[pa]) == "OK"
    gains, told = loops[:, 1:] @ [1, 1j] / 8192, [c.amplifier(pa) for pa in amplifiers]
    level = cfr[0] / 2 ** (config.hardware.sample_bits - 1) if c.read_cfr(cfr) == "OK" else None
    return status | {
        "error_db": [10 * np.log10(max(power, 1) / 2**32) for power, *_ in told],
        "locks": [lock.lower().replace("ok", "locked") for _, lock, *_ in told],
        "delays": loops[:, 0] / 4096,
        "gains_db": 20 * np.log10(abs(gains)),
        "phases_deg": np.angle(gains, deg=True),
        "on_probation": [pa for pa in amplifiers if told[pa][2]],
        "unusable_feedback": [pa for pa in amplifiers if told[pa][3]],
        "probation_banks": [tuple(n for n in range(16) if each[pa, 5] >> n & 1) for pa in amplifiers],
        "peak_level": level,
        **dict(
            zip(("cancelled_peaks", "skipped_peaks", "windowed_samples", "cfr_bypass"), cfr[1:], strict=True)
        ),
    }


@pytest.mark.parametrize("seed", range(3))
def test_both_read_the_same_status(seed):
    config = CORES["full"]
    core = RegisterFile(config, seed)
    for pa, lock in enumerate([1, 0xC0, 0x30]):
        core.words[core.registers["LOCK"].address(pa)] = lock
    expected, found = Driver(core, config).status(), _status_in_c(CDriver(config, core), config)
    for field in (field.name for field in dataclasses.fields(Status)):
        value = getattr(expected, field)
        if field in ("error_db", "delays", "gains_db", "phases_deg"):
            assert found[field] == pytest.approx(value, abs=1e-3), field
        else:
            assert found[field] == (list(value) if isinstance(value, tuple) else value), field


def test_both_read_the_same_loop_and_capture_without_a_tracker():
    config = CORES["example"]
    core, loop, captured = RegisterFile(config), np.zeros(3, np.int32), np.zeros((2, 1024, 2), np.int16)
    c, python = CDriver(config, core), Driver(core, config)
    python.set_delay(40.7)
    assert c.read_loop(2, loop) == c.capture(0, 0, *captured, 1024) == "OK"
    assert loop[0] / 4096 == pytest.approx(read_delays(python)[2], abs=1e-3) == pytest.approx(40.7, abs=1e-3)
    assert loop[1:] @ [1, 1j] / 8192 == read_gains(python)[2]
    assert (captured @ [1, 1j] / 32768 == python.capture(0)).all()


def test_a_stopped_clock_is_named_by_every_call_and_never_read_as_an_answer(tmp_path):
    config = CORES["full"]
    core = RegisterFile(config)
    stopped = Faulty(core, lost=core.words, stuck=dict.fromkeys(core.words, 0))
    stopped.registers = core.registers
    c, python = CDriver(config, stopped), Driver(stopped, config)
    calls = _calls(config, tmp_path / "file.json")
    calls |= {
        "status": [((), lambda c: c.read_status(np.zeros(5, np.uint32)))],
        "calibrate": [((), lambda c: c.calibrate())],
    }
    for method, tries in calls.items():
        arguments, c_call = tries[{"set_slack": 1, "set_recursion": 1}.get(method, 0)]
        is_named = isinstance(arguments, dict)
        with pytest.raises(CheckError, match="aclk is stopped"):
            getattr(python, method)(*() if is_named else arguments, **arguments if is_named else {})
        assert c_call(c) == "STOPPED", method


def test_a_pulse_that_does_not_read_back_is_never_loaded():
    config = CORES["full"]
    core = RegisterFile(config)
    lossy = Faulty(core, lost={core.registers["PULSE_I"].address(125)})
    assert CDriver(config, lossy).set_carriers(np.zeros(1), None, 1) == "WRITE"
    with pytest.raises(CheckError, match="does not read back"):
        Driver(lossy, config).set_carriers([0])
    assert not any(name == "COMMAND" for name, *_ in core.writes)


@each_core
def test_every_function_of_the_header_is_there_in_every_core(name):
    header = (sources(CORES[name]) / f"{name}_driver.h").read_text()
    functions = re.findall(rf"(?m)^(?:int |double |const char \*)({name}_\w+)\(", header)
    assert len(functions) > 30 and all(hasattr(CDriver(CORES[name]).library, each) for each in functions)


def test_neither_calibrates_a_core_with_beams_from_captures():
    config = CORES["full"]
    core = RegisterFile(config)
    assert CDriver(config, core).calibrated(config, max_delay=9999)[0] == "UNSUPPORTED"
    with pytest.raises(InputError, match="which beam it saw"):
        Driver(core, config).calibrate(max_delay=9999)
    assert {name for name, *_ in core.writes} == {"CONTROL"}
