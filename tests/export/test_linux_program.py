"""The delivered Linux program: on the simulated transmitter, and with plain files for its devices."""

import ctypes
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from dpdhw import CaptureOptions, fit
from dpdhw.coefficients import coefficients_text, read_banks
from dpdhw.host.driver import Driver
from dpdhw.radio.transmitter import Conditions, SimulatedTransmitter
from tests.commands.test_board import worst_evm
from tests.export.c_library import (
    CORES,
    CBus,
    RegisterFile,
    c_bus,
    compiled,
    library,
    sources,
    touchstone_text,
)
from tests.small_core import SMALL_CORE

FULL, EXAMPLE = CORES["full"], CORES["example"]
OWN_BUS = """#include "{0}_driver.h"
{0}_bus own;
int open_bus({0}_bus *bus, const char *uio, const char *address) {{ *bus = own; return uio == address; }}
"""


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """The program within this process, on a bus of the test's. Gives its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(config, bus, line):
        (sources(config) / "own.c").write_text(OWN_BUS.format(config.name))
        program, words = (
            library(config, "-DOWN_BUS", f"{config.name}_linux.c", "own.c"),
            f"x --uio x {line}".split(),
        )
        with c_bus(bus) as own:
            ctypes.memmove(ctypes.byref(CBus.in_dll(program, "own")), ctypes.byref(own), ctypes.sizeof(own))
            status = program.main(len(words), (ctypes.c_char_p * len(words))(*map(str.encode, words)))
        return status, "".join(capfd.readouterr())

    return call


def test_it_brings_a_core_up_and_saves_a_capture_that_fit_reads(run):
    board = SimulatedTransmitter(SMALL_CORE, Conditions(delay=337, receiver_gain=0.5j, noise=1e-4))
    far = SimulatedTransmitter(SMALL_CORE, Conditions(delay=3000))
    assert "PA 0's feedback does not follow" in run(SMALL_CORE, far, "--capture early.csv")[1]
    status, shown = run(SMALL_CORE, board, "--calibrate --capture capture.csv")
    assert status == 0 and "in bypass, frozen" in shown and "PA 3: delay 337.00 samples" in shown
    before = worst_evm(board)
    fitted = fit(SMALL_CORE, captures=CaptureOptions(pa_input=["capture.csv"])).to_json()["coefficients"]
    assert run(SMALL_CORE, board, f"--load {fitted}")[0] == 0
    board.run(200)
    assert worst_evm(board) < before / 5
    assert "predistorting, adapting" in run(SMALL_CORE, board, "--start")[1]
    board.run(5000)
    assert "PA 3: error power -" in run(SMALL_CORE, board, "")[1]


def test_it_saves_and_loads_every_bank_as_the_python_driver_does(run):
    words = np.random.default_rng(0).integers(-60_000, 60_000, (3, FULL.structure.coefficient_count, 2))
    Path("banks.json").write_text(coefficients_text(FULL, FULL.coefficient_values(words)))
    core = RegisterFile(FULL)
    assert run(FULL, core, "--load banks.json --save again.json")[0] == 0
    assert (Driver(core, FULL).read_coefficients(bank=None) == words).all()
    assert (FULL.coefficient_words(read_banks(FULL, "again.json")) == words).all()


def test_it_gets_the_python_drivers_taps_from_a_touchstone_file(run):
    hertz = np.linspace(-200e6, 200e6, 401)
    Path("rx.s2p").write_text(touchstone_text(hertz + 3.6e9, 0.1 * np.exp(hertz * (1e-9 - 3e-7j))))
    in_c, in_python = RegisterFile(FULL), RegisterFile(FULL)
    assert run(FULL, in_c, "--response rx.s2p --centre 3.6e9")[0] == 0
    Driver(in_python, FULL).load_receiver_response("rx.s2p", 3.6e9)
    assert in_c.writes == in_python.writes and len(in_c.writes) > 30
    status, shown = run(FULL, in_c, "--response rx.s2p --centre 3.6")
    assert status == 2 and "must cover the carriers" in shown


def _edited(**keys):
    return json.dumps(json.loads(coefficients_text(EXAMPLE, EXAMPLE.pass_through())) | keys)


@pytest.mark.parametrize(
    ("line", "text", "cause"),
    [
        ("--start --freeze", "", "contradict"),
        ("--stat", "", "--stat is no option"),
        ("--capture --start", "", "needs a value"),
        ("--address 0x1000", "", "name one way"),
        ("--start --capture file", "mine", "File exists"),
        ("--start --save missing/file", "", "No such file"),
        ("--load file", "", "no whole coefficient file"),
        ("--load file", _edited()[:-30], "no whole coefficient file"),
        ("--load file", _edited(format=2), "no whole coefficient file"),
        ("--load file", _edited(terms=[[0, 0], [0, 0, 0]], per_amplifier=[[[1, 0]] * 2] * 4), "no whole"),
        ("--load file", _edited(terms=[[0, 0]], per_amplifier=[[[float("nan"), 0]]] * 4), "no whole"),
        ("--load file", _edited(terms=[[0, 0]], per_amplifier=[[[1, 0]]] * 5), "for other PAs"),
        ("--load file", _edited(terms=[[0, 0]], per_amplifier=[[[1, 0]]] * 3 + [[[2, 0]]]), "for other PAs"),
        ("--load file", _edited(terms=[[0, 0]], per_amplifier=[[[9, 0]]] * 4), "too large"),
        ("--load file", _edited(terms=[[0, 0], "dc"], per_amplifier=[[[1, 0]] * 2] * 4), "for other PAs"),
        ("--load file", coefficients_text(EXAMPLE, np.array([EXAMPLE.pass_through()] * 2)), "banks"),
    ],
    ids=lambda value: value[:16],
)
def test_bad_input_leaves_the_core_and_the_files_alone(run, line, text, cause):
    Path("file").write_text(text)
    status, shown = run(EXAMPLE, core := RegisterFile(EXAMPLE), line)
    assert status == 2 and cause in shown
    assert not core.writes and [(path.name, path.read_text()) for path in Path().iterdir()] == [
        ("file", text)
    ]


def test_it_maps_a_core_by_its_uio_name_its_path_or_its_address(tmp_path):
    config = CORES["plain"]
    core = RegisterFile(config)
    words = np.zeros(core.registers.size // 4 + 1024, np.uint32)
    words[[1024 + address // 4 for address in core.words]] = list(core.words.values())
    for device, name, size in (("uio0", "small", 0x1000), ("uio1", "plain", 4 * len(words))):
        (facts := tmp_path / "class" / device / "maps/map0").mkdir(parents=True)
        (facts / "../../name").write_text(f"{name}\n")
        (facts / "size").write_text(f"{size:#x}\n")
        (facts / "offset").write_text("0x1000\n" if device == "uio1" else "0x0\n")
    for device in ("uio0", "uio1", "mem"):
        words.tofile(tmp_path / device)
    program = compiled(config, f'-DDEVICES="{tmp_path}"', f'-DUIO_CLASS="{tmp_path}/class"', "plain_linux.c")
    for line, status, shown in [
        ("--uio plain", 0, "plain: in bypass"),
        (f"--uio {tmp_path}/uio1", 0, "plain: in bypass"),
        ("--address 0x1000", 0, "plain: in bypass"),
        ("--address 0x0", 1, "check the base address"),
        ("--address 0x10000000", 1, "bus error"),  # beyond the file's end
        ("--address 1000", 2, "no hexadecimal base address"),
        ("--uio small", 2, "check reg in the device tree"),
        ("--uio other", 2, "no UIO device is called other"),
        (f"--uio {tmp_path}/mem", 2, "is no UIO device"),
        ("--uio plain --start", 2, "need feedback"),
        ("--help", 0, "usage: plain_linux"),
    ]:
        done = subprocess.run([program, *line.split()], capture_output=True, text=True)
        assert done.returncode == status and shown in done.stdout + done.stderr, line
