"""Runs a cocotb bench on Verilog text.

cocotb's own runner rebuilds Verilator's runtime for each design, makes every signal public, and returns
normally when a test fails, so the simulator is started from here.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

from dpdhw.cosim.collisions import with_collision_noise
from dpdhw.errors import CheckError, InputError, MissingToolError
from dpdhw.native import tools
from dpdhw.native.cache import cached
from dpdhw.native.verilator import build_model
from dpdhw.progress import progress

Simulator = Literal["verilator", "icarus"]

# In the simulator's working folder.
ARGUMENTS_FILE = "arguments.json"
REPORT_FILE = "report.json"
PROGRESS_FILE = "progress"  # a byte for each report


def check_simulator(simulator: str) -> None:
    """Fail early if it is unknown or cannot run here."""
    if simulator == "verilator":
        tools.compiler()
        tools.verilator_root()
    elif simulator == "icarus":
        tools.icarus("iverilog")
    else:
        raise InputError(f'simulator: {simulator!r} is neither "verilator" nor "icarus"')


def run_bench(
    verilog: str,
    top: str,
    module: str,
    *,
    simulator: Simulator = "verilator",
    arguments: Any = None,
    env: Mapping[str, str] | None = None,
    tests: Sequence[str] = (),
    public: Sequence[tuple[str, str]] = (),
    seed: int = 1,
    timeout: float | None = 600,
    label: str | None = None,
) -> Any:
    """Run the cocotb tests of `module`, or those named in `tests`, and raise CheckError unless all pass.

    The bench gets `arguments` from `bench.arguments()`, and what it gives `bench.report()` is returned;
    both travel as JSON. Under Verilator it sees the top's ports and the (module, signal) pairs in `public`,
    which may hold wildcards and are read-only. `timeout` counts seconds since the last `bench.progress()`,
    which moves a bar if there is a `label`.
    """
    check_simulator(simulator)
    verilog = with_collision_noise(verilog)
    environment = {**_environment(top, module, tests, seed), **(env or {})}
    if simulator == "verilator":
        command = _verilator_command(verilog, top, public)
        environment["COCOTB_TRUST_INERTIAL_WRITES"] = "1"
    else:
        command = _icarus_command(verilog, top)
    with tempfile.TemporaryDirectory(prefix="dpdhw-bench-") as name:
        folder = Path(name)
        (folder / ARGUMENTS_FILE).write_text(json.dumps(arguments))
        log = _simulate(command, folder, environment, timeout, label)
        _check_results(folder / "results.xml", top, log)
        report = folder / REPORT_FILE
        return json.loads(report.read_text()) if report.exists() else None


def _simulate(
    command: list[str], folder: Path, env: Mapping[str, str], timeout: float | None, label: str | None
) -> str:
    """Returns the log."""
    log, sign_of_life = folder / "log.txt", folder / PROGRESS_FILE
    sign_of_life.touch()
    shown, seen, last_seen = 0, 0, time.monotonic()
    with (
        log.open("wb") as output,
        tools.start(command, folder, env, output) as process,
        progress(100, label) if label else contextlib.nullcontext() as bar,
    ):
        while process.poll() is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
            if seen != (seen := sign_of_life.stat().st_size):
                last_seen, percent = time.monotonic(), sign_of_life.read_bytes()[-1]
                if bar is not None and percent > shown:
                    bar.update(percent - shown)
                    shown = percent
            if timeout is not None and time.monotonic() - last_seen > timeout:
                raise CheckError(f"the simulation made no progress for {timeout:g} s")
    return log.read_text(errors="replace")


def _verilator_command(verilog: str, top: str, public: Sequence[tuple[str, str]]) -> list[str]:
    from cocotb_tools.config import libs_dir, share_dir

    rules = [f'public_flat_rw -module "{top}" -port "*"\n']
    rules += [f'public_flat_rd -module "{module}" -var "{signal}"\n' for module, signal in public]
    main = (share_dir / "lib" / "verilator" / "verilator.cpp").read_text()
    link = [f"-L{libs_dir}", "-Xlinker", "-rpath", "-Xlinker", str(libs_dir), "-lcocotbvpi_verilator"]
    program = build_model(
        verilog, top, main, optimisation=0, link=link, options=["--vpi"], public="".join(rules)
    )
    return [str(program)]


def _icarus_command(verilog: str, top: str) -> list[str]:
    from cocotb_tools.config import lib_entry

    # As SystemVerilog, combinational blocks would stay X until an input first changes.
    command = [tools.icarus("iverilog"), "-g2005", "-f", "options", "-s", top, "-o", "design.vvp", "design.v"]

    def build(folder: Path) -> None:
        (folder / "design.v").write_text(verilog, encoding="utf-8")
        (folder / "options").write_text("+timescale+1ns/1ps\n")
        result = tools.run(command, folder)
        if result.returncode:
            raise CheckError(f"Icarus cannot compile {top}:\n{tools.first_errors(result.stdout)}")
        (folder / "design.v").unlink()

    built = cached("icarus", [tools.version(command[0], "-V"), command, verilog], build)
    return [tools.icarus("vvp"), "-n", "-m", lib_entry("vpi", "icarus"), str(built / "design.vvp"), "-none"]


def _environment(top: str, module: str, tests: Sequence[str], seed: int) -> dict[str, str]:
    from cocotb_tools.config import pygpi_entry_point
    from find_libpython import find_libpython

    libpython = os.environ.get("LIBPYTHON_LOC") or find_libpython()
    if libpython is None:
        raise MissingToolError(
            "cocotb needs Python's shared library, libpython, which was not found; install it (Debian, "
            "Ubuntu: apt install libpython3-dev), or give its path in LIBPYTHON_LOC"
        )
    # A user's settings for their own benches must not filter or redirect this one.
    inherited = {
        key: value for key, value in os.environ.items() if not key.startswith(("COCOTB_", "PYTEST_"))
    }
    return {
        "OPENBLAS_NUM_THREADS": "1",
        **inherited,
        "GPI_USERS": f"{libpython};{pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "TOPLEVEL_LANG": "verilog",
        "COCOTB_TOPLEVEL": top,
        "COCOTB_TEST_MODULES": module,
        "COCOTB_TEST_FILTER": rf"\.({'|'.join(map(re.escape, tests))})(/|$)" if tests else "",
        "COCOTB_RANDOM_SEED": str(seed),
        "COCOTB_RESULTS_FILE": "results.xml",
        "COCOTB_ANSI_OUTPUT": "0",
        "COCOTB_REWRITE_ASSERTION_FILES": f"{module.rpartition('.')[2]}.py",
    }


def _check_results(results: Path, top: str, log: str) -> None:
    """Only the results file tells: the simulator exits with 0 after a failed test."""
    try:
        cases = list(ElementTree.parse(results).iter("testcase"))
    except (OSError, ElementTree.ParseError):
        cases = []
    failures = [
        f"{case.get('name')}: {failure.get('message') or failure.get('type')}"
        for case in cases
        for failure in (*case.iter("failure"), *case.iter("error"))
    ]
    if failures:
        error = CheckError(f"{top} failed its bench:\n" + "\n".join(failures))
        error.add_note("\n".join(log.splitlines()[-150:]))
        raise error
    if all(case.find("skipped") is not None for case in cases):
        ending = "\n".join(log.splitlines()[-25:])
        raise CheckError(f"the simulation of {top} ended with no test run:\n{ending}")
