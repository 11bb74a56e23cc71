"""Synthesis with Yosys's stock scripts, and the cost of the result."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from dpdhw.errors import CheckError
from dpdhw.flow.devices import Usage
from dpdhw.flow.netlist import Cell, Netlist
from dpdhw.flow.tools import run_tool
from dpdhw.spec.hardware import Family

NETLIST_FILE = "netlist.json"
SYNTHESIS_LOG = "yosys.log"

SCRIPTS: dict[Family, str] = {
    "xc7": "synth_xilinx -family xc7 -flatten -noiopad -noclkbuf",
    "xcup": "synth_xilinx -family xcup -flatten -noiopad -noclkbuf",
    "ecp5": "synth_lattice -family ecp5",
}
# Primitives, as patterns, with the resource that each takes and how much of it.
_COSTS = (
    ("DSP48E[12]|MULT18X18D", "dsp", 1),
    ("FD[RSCP]E|TRELLIS_FF", "ff", 1),
    ("RAMB18E[12]|DP16KD|PDPW16KD", "bram", 1),
    ("RAMB36E[12]", "bram", 2),
    ("LUT[1-6]|INV|SRL16E|SRLC32E|RAM(32|64)X1S", "lut", 1),
    ("CCU2C|RAM(32|64)X1D|RAM128X1S", "lut", 2),
    ("RAM(32|64)M|RAM128X1D|RAM256X1S", "lut", 4),
    ("TRELLIS_DPR16X4", "lut", 6),
    ("RAM32M16|RAM64M8|RAM256X1D|RAM512X1S|RAM32X16DR8|RAM64X8SW", "lut", 8),
)


def primitive_counts(cells: Iterable[Cell]) -> Counter[str]:
    """By kind, without the instances of the design's own modules."""
    cells = list(cells)
    modules = {cell.module for cell in cells}
    counts: Counter[str] = Counter()
    for cell in cells:
        if cell.kind not in modules and not cell.kind.startswith("$"):
            counts[cell.kind] += cell.copies
    return counts


def usage_of(primitives: Counter[str]) -> Usage:
    totals = dict.fromkeys(("dsp", "lut", "ff", "bram"), 0)
    for pattern, resource, amount in _COSTS:
        totals[resource] += amount * sum(n for kind, n in primitives.items() if re.fullmatch(pattern, kind))
    return Usage(**totals)


def memories_in_flip_flops(folder: Path) -> list[str]:
    """Those that `synthesise` could not, or would not, put into RAM; a ROM among them became logic."""
    log = (folder / SYNTHESIS_LOG).read_text(errors="replace")
    return re.findall(r"^Mapping memory \\(\S+) in module", log, flags=re.MULTILINE)


def synthesise(
    verilog: str, top: str, family: Family, folder: Path, *, measured: str | None = None
) -> Counter[str]:
    """Write `NETLIST_FILE` in `folder`, and count the primitives of `top`, or of its submodule `measured`."""
    (folder / "design.v").write_text(verilog)
    keep = f"setattr -mod -set keep_hierarchy 1 {measured}; " if measured else ""
    script = f"read_verilog design.v; {keep}{SCRIPTS[family]} -top {top}; write_json {NETLIST_FILE}"
    run_tool("yosys", ["-q", "-l", SYNTHESIS_LOG, "-p", script], folder)
    primitives = primitive_counts(Netlist(folder / NETLIST_FILE).cells(measured or top))
    usage = usage_of(primitives)
    if not usage.dsp or not usage.ff:
        raise CheckError(
            f"synthesis emptied {measured or top}: {usage.dsp} DSP blocks and {usage.ff} flip-flops "
            "are left; a clock or an output is probably not connected"
        )
    return primitives
