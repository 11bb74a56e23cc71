"""Runs the delivered testbench on the xc7 netlist, so that it shows what synthesis made of the Verilog."""

import argparse
import os
import sys
from pathlib import Path

from dpdhw.commands.generate import generate
from dpdhw.errors import CheckError, DpdhwError
from dpdhw.flow.synthesis import synthesise
from dpdhw.native import tools
from dpdhw.spec.loader import load_config
from sim.gates.netlist import simulation_sources

# The testbench checks adaptation only in a core without the tracker.
_DEFAULT = {
    "name": "gates",
    "structure": {"amplifiers": 1, "nu": 0, "groups": [3]},
    "basis": {"terms": [[0, 0], [2, 0], [1, 1]]},
    "training": {"method": "ff", "forgetting": "directional"},
    "hardware": {"datapath": "tables", "update_lanes": 1},
}
_RUNTIME = ("verilated.cpp", "verilated_threads.cpp", "verilated_timing.cpp")


def _run(command, folder):
    done = tools.run(command, folder, {**os.environ, "VERILATOR_ROOT": str(tools.verilator_root())})
    if done.returncode:
        raise CheckError(f"{Path(command[0]).name} failed:\n{tools.first_errors(done.stdout)}")
    return done.stdout


def simulate(top, folder):
    """What the testbench prints. Without optimisation, since compiling takes longer than running."""
    root, sources = tools.verilator_root(), [f"{top}_tb.v", *simulation_sources(folder)]
    for stale in folder.glob("model/*"):
        stale.unlink()
    options = ["--cc", "--main", "--timing", "-Mdir", "model", "--top-module", f"{top}_tb"]
    options += ["--timescale", "1ns/1ps", "-Wno-fatal", "-Wno-lint", "-Wno-style", "--output-split", "0"]
    _run([root / "bin/verilator_bin", *options, "--output-split-cfuncs", "2000", *sources], folder)
    files = [*(f"model/{path.name}" for path in sorted(folder.glob("model/*.cpp"))), *_RUNTIME]
    (folder / "all.cpp").write_text("".join(f'#include "{name}"\n' for name in files))
    options = ["-std=gnu++20", "-O0", "-w", "-pthread", "-DVL_TIME_CONTEXT"]
    includes = [f"-I{path}" for path in ("model", root / "include", root / "include/vltstd")]
    _run([*tools.compiler(), *options, *includes, "all.cpp", "-o", "testbench"], folder)
    return tools.run([folder.resolve() / "testbench"], folder).stdout


def main():
    parser = argparse.ArgumentParser(prog="python -m sim.gates", description=__doc__)
    parser.add_argument("config", nargs="?", help="a TOML file or a preset; by default a core of 3 terms")
    parser.add_argument("-o", "--output-dir", type=Path, default=Path("build/gates"))
    arguments = parser.parse_args()
    folder = arguments.output_dir
    try:
        config = load_config(arguments.config or _DEFAULT, {"hardware.target": "xc7"})
        verilog = generate(config, folder).verilog[0].read_text()
        print("synthesising, then simulating; this takes minutes", flush=True)
        cells = synthesise(verilog, config.name, "xc7", folder)
        output = simulate(config.name, folder)
    except DpdhwError as error:
        sys.exit(str(error))
    print(f"{cells.total():,} cells\n{output}")
    sys.exit("PASS" not in output.split())


if __name__ == "__main__":
    main()
