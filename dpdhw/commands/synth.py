"""`dpdhw synth`: what a core costs on an FPGA, and how fast it runs."""

import json
import tempfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, get_args

from dpdhw.errors import InputError
from dpdhw.export.verilog import core_verilog, datapath_verilog, frontend_verilog, update_verilog
from dpdhw.flow import routing
from dpdhw.flow.arrival import TIMING_LOG, CellTiming, time_cells
from dpdhw.flow.devices import SPEED_GRADE, Device, Usage, find_device
from dpdhw.flow.synthesis import SYNTHESIS_LOG, memories_in_flip_flops, synthesise, usage_of
from dpdhw.flow.tools import require
from dpdhw.output import output_folder, publish
from dpdhw.progress import note
from dpdhw.spec.config import Config
from dpdhw.spec.hardware import Family
from dpdhw.spec.loader import ConfigSource, load_config

Part = Literal["datapath", "update", "frontend", "core"]

_TIMING_NOTES: dict[Family, str] = {
    "xc7": "That is by Yosys's Artix-7 cell delays and leaves wires out, so a routed core is slower. "
    "For its slack, run the Tcl script that dpdhw generate delivers in Vivado.",
    "xcup": "No timing: Yosys has no delays for UltraScale+. There it leaves the DSP blocks' registers and "
    "adders in the fabric, so FF and LUT are high. --target xc7 times this config on the slower Artix-7.",
}


@dataclass(frozen=True)
class SynthResult:
    """`timing` and `reference_mhz`, the Fmax of one registered multiplier, are there after routing.

    `cell_timing` is there on xc7.
    """

    top: str
    part: Part
    device: Device
    usage: Usage
    primitives: dict[str, int]
    memories_in_flip_flops: list[str]
    tools: list[str]
    ok: bool = True
    timing: routing.RoutedTiming | None = None
    reference_mhz: float | None = None
    files: dict[str, Path] = field(default_factory=dict)
    cell_timing: CellTiming | None = None

    @property
    def fits(self) -> bool:
        return not self.device.shortages(self.usage)

    @property
    def fmax_ratio(self) -> float | None:
        return (
            round(self.timing.fmax_mhz / self.reference_mhz, 3)
            if self.timing and self.reference_mhz
            else None
        )

    def to_json(self) -> dict[str, Any]:
        routed = {"reference_mhz": self.reference_mhz, "fmax_ratio": self.fmax_ratio}
        family = self.device.family
        return {
            "top": self.top,
            "part": self.part,
            "target": family,
            "device": self.device.name,
            **asdict(self.usage),
            "fits": self.fits,
            "capacity": asdict(self.device.capacity),
            **(asdict(self.timing) | routed if self.timing else {}),
            **(asdict(self.cell_timing) if self.cell_timing else {}),
            **({"timing_note": _TIMING_NOTES[family]} if family in _TIMING_NOTES else {}),
            "primitives": self.primitives,
            "memories_in_flip_flops": self.memories_in_flip_flops,
            "tools": self.tools,
            "files": {role: str(path) for role, path in self.files.items()},
        }

    def summary(self) -> str:
        capacity, shortages = asdict(self.device.capacity), self.device.shortages(self.usage)
        verdict = f"does not fit: it needs {', '.join(shortages)}" if shortages else "fits"
        lines = [f"{self.top} on {self.device.name}: {verdict}"]
        lines += [
            f"  {key.upper():<5}{used:>8,}  {used / capacity[key]:4.0%}"
            + ("  (18 kbit blocks)" * (key == "bram"))
            for key, used in asdict(self.usage).items()
        ]
        if self.cell_timing:
            lines += _cell_timing_lines(self.cell_timing, self.usage.dsp)
        elif self.device.family == "xcup":
            lines.append(_TIMING_NOTES["xcup"])
        if self.timing:
            path = self.timing.critical_path
            lines += [
                f"Fmax {self.timing.fmax_mhz} MHz at speed grade {SPEED_GRADE}, by {self.timing.router}: "
                f"{self.fmax_ratio:.2f} of one registered 18x18 multiplier ({self.reference_mhz} MHz)",
                f"Critical path: {path.start} -> {path.end} "
                f"({path.logic_ns} ns logic, {path.routing_ns} ns routing)",
                "The bitstream holds a test harness on arbitrary pins: do not load it into a board.",
            ]
        elif not self.ok:
            lines.append("Not routed; try a larger --device, one --part, or a smaller config.")
        return "\n".join(
            [*lines, *(f"{role.replace('_', ' ')}: {path}" for role, path in self.files.items())]
        )


def _cell_timing_lines(timing: CellTiming, dsps: int) -> list[str]:
    lacking, untimed = timing.dsps_lacking_registers, list(timing.untimed_cells)
    lines = [f"{dsps - len(lacking)} of {dsps} DSP blocks use their A, B, M and P registers"]
    if lacking:
        lines[0] += f"; not {', '.join(lacking[:3])}" + (" and others" * (len(lacking) > 3))
    lines += [f"Latest arrival {timing.latest_arrival_ns:.2f} ns: {timing.latest_path}", _TIMING_NOTES["xc7"]]
    if timing.untimed_endpoints:
        untimed.append(f"the paths to {timing.untimed_endpoints} cell inputs, which timing.log names")
    return lines + ([f"Yosys has no delays for {' or '.join(untimed)}."] if untimed else [])


def _verilog(config: Config, part: Part) -> tuple[str, str]:
    """The text, and its top module."""
    if part == "core":
        return core_verilog(config), config.name
    parts = {"datapath": datapath_verilog, "update": update_verilog, "frontend": frontend_verilog}
    return parts[part](config), f"{config.name}_{part}"


def _check_options(config: Config, part: Part, route: bool, seed: int) -> None:
    if part not in get_args(Part):
        raise InputError(f'--part: {part!r} is none of "datapath", "update", "frontend" and "core"')
    if part == "update" and not config.has_update_core:
        raise InputError(
            '--part: training.method = "none" leaves the update core out; try "datapath" or "core"'
        )
    if route and config.hardware.target != "ecp5":
        raise InputError(
            f"--route: the open tools route ECP5 only, not {config.hardware.target}; try --target ecp5"
        )
    routing.check_seed(seed)


def synth(
    config: ConfigSource = "paper",
    output_dir: str | Path | None = None,
    *,
    target: Family | None = None,
    part: Part = "core",
    route: bool = False,
    device: str | None = None,
    seed: int = 1,
) -> SynthResult:
    """Synthesise for `target` (by default `hardware.target`); time xc7's cells, or optionally route for ECP5.

    `device` is the FPGA to fit, and `seed` the placer's. A design that is to be routed and does not fit
    is not `ok`.
    """
    config = load_config(config, {} if target is None else {"hardware.target": target})
    _check_options(config, part, route, seed)
    family = config.hardware.target
    chip, folder = find_device(family, device), output_folder(config, output_dir)
    tools = [require(tool) for tool in (["yosys", "nextpnr-ecp5"] if route else ["yosys"])]
    verilog, top = _verilog(config, part)

    with tempfile.TemporaryDirectory(prefix="dpdhw-") as scratch:
        work = Path(scratch)
        note(f"synthesising {top} for {family}")
        primitives = (
            routing.synthesise_in_harness(verilog, top, work)
            if route
            else synthesise(verilog, top, family, work)
        )
        result = SynthResult(
            top,
            part,
            chip,
            usage_of(primitives),
            dict(sorted(primitives.items())),
            memories_in_flip_flops(work),
            tools,
        )
        made = {"synthesis_log": SYNTHESIS_LOG}
        if family == "xc7":
            result = replace(result, cell_timing=time_cells(top, work))
            made["timing_log"] = TIMING_LOG
        if route and result.fits:
            note(f"placing and routing on {chip.name}; a large core takes several minutes")
            timing = routing.route(top, chip, work, seed)
            routing.pack_bitstream(work)
            note("routing the reference multiplier")
            result = replace(result, timing=timing, reference_mhz=routing.reference_fmax(chip, timing.router))
            made |= {"routing_log": routing.ROUTING_LOG, "bitstream": routing.BITSTREAM_FILE}
        contents = {file: (work / file).read_bytes() for file in made.values()}

    place = f"synth/{part}-{family}"
    made["report"] = "report.json"
    files = {role: folder / place / file for role, file in made.items()}
    result = replace(result, ok=result.fits or not route, files=files)
    contents["report.json"] = json.dumps(result.to_json(), indent=1).encode() + b"\n"
    publish(folder, {f"{place}/{file}": content for file, content in contents.items()}, group=place)
    return result
