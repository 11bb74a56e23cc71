"""How late signals arrive in an xc7 netlist, by the Artix-7 cell delays that Yosys has. Wires count 0."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from dpdhw.errors import CheckError
from dpdhw.flow.synthesis import NETLIST_FILE
from dpdhw.flow.tools import run_tool

TIMING_LOG = "timing.log"
_FLAT_FILE = "flat.json"
# Synthesis ends by stripping the cells of their delays, and `sta` does not look into a module.
_SCRIPT = """read_json {netlist}; delete =A:blackbox =A:whitebox
read_verilog -lib -specify +/xilinx/cells_sim.v
setattr -mod -unset keep_hierarchy; setattr -unset keep_hierarchy
hierarchy -top {top}; flatten -noscopeinfo; opt_clean; tee -o {log} sta; json -o {flat} {top}"""
_STEP = re.compile(r"^ +\d+ (\S+) \((\w+)\.(\w+)(->\w+)?\)$", re.MULTILINE)
_FIRST_PORT = re.compile(r"^ +0 +\\?(\S+).* \(<primary input>\)$", re.MULTILINE)
_LAST_PORT = re.compile(r"\(<primary output>\)\n +\\?(\S+)")
_CLOCK_PIN = re.compile(r"C|W?CLK\w*")
_NUMBERED = re.compile(r"(^|\.)(n\d+|_\d+_)$")
# A block's input register may also be the one behind its pre-adder.
_DSP_REGISTERS = {"a": ("AREG", "ADREG"), "b": ("BREG",), "m": ("MREG",), "p": ("PREG",)}


@dataclass(frozen=True)
class LatestPath:
    """`cells` are the kinds that it passes, in order."""

    start: str
    end: str
    cells: list[str]

    def __str__(self) -> str:
        runs = ((kind, len(list(run))) for kind, run in groupby(self.cells))
        cells = ", ".join(f"{count} x {kind}" if count > 1 else kind for kind, count in runs)
        return f"{self.start} -> {self.end} ({cells})"


@dataclass(frozen=True)
class CellTiming:
    """The arrival includes the set-up time. Ports count as arriving at 0, and all clocks as one.

    untimed_cells, untimed_endpoints: the kinds without delays, and the inputs that no timed path reaches.
    dsp_registers: how many DSP blocks use each of their own registers.
    """

    latest_arrival_ns: float
    latest_path: LatestPath
    untimed_cells: list[str]
    untimed_endpoints: int
    dsp_registers: dict[str, int]
    dsps_lacking_registers: list[str]


class _Names:
    """Synthesis numbers its cells, so each goes by the signal that it drives."""

    def __init__(self, module: Any) -> None:
        self._cells = module["cells"]
        self._nets = defaultdict(list)
        for name, net in module["netnames"].items():
            for bit in () if net["hide_name"] else net["bits"]:
                self._nets[bit].append(name)

    def of(self, cell: str) -> str:
        pins = self._cells[cell]["connections"]
        names = [
            name
            for pin in ("Q", "P")
            for bit in pins.get(pin, ())
            if isinstance(bit, int)
            for name in self._nets[bit]
        ]
        return max(names, key=lambda name: (not _NUMBERED.search(name), name.count("."), name), default=cell)


def _path(report: str, names: _Names) -> LatestPath:
    steps = _STEP.findall(report)[::-1]
    first_port, last_port = _FIRST_PORT.search(report), _LAST_PORT.search(report)
    is_clocked = _CLOCK_PIN.fullmatch(steps[0][2])
    return LatestPath(
        first_port[1] if first_port and not is_clocked else names.of(steps[0][0]),
        last_port[1] if last_port else names.of(steps[-1][0]),
        [kind for _, kind, _, _ in steps],
    )


def _registers_in_use(dsp: Any) -> set[str]:
    def is_on(parameter: str) -> bool:
        return bool(int(dsp["parameters"].get(parameter, "1"), 2))

    return {register for register, parameters in _DSP_REGISTERS.items() if any(map(is_on, parameters))}


def time_cells(top: str, folder: Path) -> CellTiming:
    """Of the netlist that `synthesise` left in `folder`. Writes `TIMING_LOG` there."""
    script = _SCRIPT.format(netlist=NETLIST_FILE, top=top, log=TIMING_LOG, flat=_FLAT_FILE)
    run_tool("yosys", ["-qq", "-p", script.replace("\n", "; ")], folder)
    report = (folder / TIMING_LOG).read_text(errors="replace")
    latest = re.search(r"^Latest arrival time in .* is (\d+):$", report, re.MULTILINE)
    if not latest:
        raise CheckError(f"Yosys found no path to time in {top}")
    module = json.loads((folder / _FLAT_FILE).read_bytes())["modules"][top]
    names = _Names(module)
    dsps = {
        name: _registers_in_use(cell) for name, cell in module["cells"].items() if cell["type"] == "DSP48E1"
    }
    return CellTiming(
        int(latest[1]) / 1000,
        _path(report, names),
        sorted(set(re.findall(r"'(\w+)' (?:has no timing arcs|not recognised)", report))),
        len(re.findall(r"Endpoint .* has no \(\* sta_arrival", report)),
        {register: sum(register in used for used in dsps.values()) for register in _DSP_REGISTERS},
        sorted(names.of(name) for name, used in dsps.items() if len(used) < len(_DSP_REGISTERS)),
    )
