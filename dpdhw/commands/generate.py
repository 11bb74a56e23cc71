"""`dpdhw generate`: a complete IP folder."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dpdhw.coefficients import read_coefficients
from dpdhw.errors import InputError
from dpdhw.export.description import needed_clock_mhz
from dpdhw.export.package import core_package
from dpdhw.output import output_folder, publish
from dpdhw.progress import note
from dpdhw.spec.loader import ConfigSource, load_config

_CLOCK_RANGE_MHZ = (1, 2000)
_USUAL_CLOCK_MHZ = 100


@dataclass(frozen=True)
class GenerateResult:
    """`verilog` is what to synthesise, and `latency` counts cycles from an input beat to its output."""

    top: str
    verilog: tuple[Path, ...]
    latency: int
    built_in: bool
    datasheet: Path
    manifest: Path
    files: tuple[Path, ...]
    ok: bool = True

    def to_json(self) -> dict[str, Any]:
        return {
            "top": self.top,
            "verilog": [str(path) for path in self.verilog],
            "latency": self.latency,
            "built_in": self.built_in,
            "datasheet": str(self.datasheet),
            "manifest": str(self.manifest),
            "files": [str(path) for path in self.files],
        }

    def summary(self) -> str:
        reset = "its built-in coefficients" if self.built_in else "pass-through"
        return (
            f"{self.top}: {len(self.files)} files; latency {self.latency} cycles; resets to {reset}\n"
            f"  Verilog:   {', '.join(map(str, self.verilog))}\n"
            f"  datasheet: {self.datasheet} (lists the other files)"
        )


def generate(
    config: ConfigSource = "paper",
    output_dir: str | Path | None = None,
    *,
    coefficients: str | os.PathLike[str] | None = None,
    clock_mhz: float | None = None,
) -> GenerateResult:
    """Write the core. `coefficients` names a file to build in; `clock_mhz` goes into the clock constraint.

    By default that is the rate which `signal.sample_rate` needs, or else 100.
    """
    config = load_config(config)
    folder, name = output_folder(config, output_dir), config.name
    slowest, fastest = _CLOCK_RANGE_MHZ
    if clock_mhz is None:
        clock_mhz = min(max(needed_clock_mhz(config) or _USUAL_CLOCK_MHZ, slowest), fastest)
    if not slowest <= clock_mhz <= fastest:
        raise InputError(f"--clock-mhz: {clock_mhz:g} is not from {slowest} to {fastest} MHz; try 100")
    words = (
        None if coefficients is None else config.coefficient_words(read_coefficients(config, coefficients))
    )
    note(f"generating {name}")
    package = core_package(config, words, float(clock_mhz))
    paths = publish(folder, package.files, group=f"generate {name}")
    return GenerateResult(
        top=name,
        verilog=(paths[f"{name}.v"],),
        latency=package.latency,
        built_in=words is not None,
        datasheet=paths[f"{name}_datasheet.md"],
        manifest=paths[f"{name}_manifest.json"],
        files=tuple(paths.values()),
    )
