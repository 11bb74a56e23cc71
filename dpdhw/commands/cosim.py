"""`dpdhw cosim`: the core's Verilog against the golden model, bit for bit."""

import json
import os
import re
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dpdhw.captures import CaptureOptions
from dpdhw.coefficients import read_coefficients
from dpdhw.cosim.core.probes import probes, shows_its_guards
from dpdhw.cosim.core.tally import Tally
from dpdhw.cosim.runner import Simulator, check_simulator, run_bench
from dpdhw.errors import CheckError, InputError
from dpdhw.fixed import Words
from dpdhw.output import output_folder, publish
from dpdhw.progress import note, warn
from dpdhw.reference.radio.idle_keys import name_idle_keys
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.text import read_text

MAX_SAMPLES = 1_000_000
USUAL_REPLAY = 100_000
_RESULT = "cosim.json"
_ARRAY = {"name": "array64", "structure": {"amplifiers": 8, "subarrays": 8, "inputs": 2}}


@dataclass(frozen=True)
class CosimResult:
    """`samples` counts the input samples whose every output was compared, and `updates` the block updates.

    A hang, a broken handshake or Verilog that does not compile counts as a mismatch too. `skips` and
    `rollbacks` count those that were compared, by the flag of each cause.
    """

    top: str
    simulator: str
    samples: int
    observations: int
    skipped: int
    updates: int
    mismatches: int
    first_mismatch: str | None
    result: Path
    skips: dict[str, int] = field(default_factory=dict)
    rollbacks: dict[str, int] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return self.mismatches == 0

    def to_json(self) -> dict[str, Any]:
        return {**asdict(self), "result": str(self.result)}

    def summary(self) -> str:
        verdict = "matches the golden model" if self.ok else "FAILS against the golden model"
        lines = [
            f"{self.top} {verdict} in {self.simulator.capitalize()}: {self.samples:,} samples, "
            f"{self.updates:,} updates, {self.mismatches:,} mismatch{'es' * (self.mismatches != 1)}"
        ]
        if self.first_mismatch:
            lines.append(f"  first: {self.first_mismatch}")
        elif self.observations:
            causes = ", ".join(f"{count} {cause}" for cause, count in sorted(self.rollbacks.items()))
            lines.append(f"  rollbacks compared: {causes or 'none; sim/README.md says what they need'}")
        return "\n".join([*lines, f"  result: {self.result}"])


def _read_verilog(config: Config, path: str | os.PathLike[str], built_in: bool) -> str:
    text = read_text(Path(path))
    modules = re.findall(r"^\s*module\s+(\w+)", text, re.MULTILINE)
    if not modules:
        raise InputError(f"--verilog: {path} holds no Verilog module; give the .v file that generate wrote")
    if config.name not in modules:
        raise InputError(
            f"--verilog: {path} has no module {config.name}, the config's name; its top seems to be "
            f"{min(modules, key=len)}. Give the config that it was generated from"
        )
    if not built_in and re.search(r"^//.*dpdhw generate.*--coefficients", text, re.MULTILINE):
        raise InputError(
            f"--verilog: {path} has coefficients built in; name their coefficients.json with --coefficients"
        )
    return text


def _save_recordings(config: Config, options: CaptureOptions, samples: int | None, path: Path) -> None:
    from dpdhw.captures import load_captures
    from dpdhw.captures.matching import choose_full_scale

    captures, longest = load_captures(options, config.basis.terms), samples or USUAL_REPLAY
    scale, _ = choose_full_scale(config, captures)
    pairs = [max(pair.runs(), key=len) for pair in captures.train[: config.structure.total_amplifiers]]
    for warning in captures.warnings:
        warn(warning)
    if len(pairs) < len(captures.train):
        note(f"the core has {len(pairs)} PAs, so only the first {len(pairs)} captures are replayed")
    if samples is None and max(len(pair.sent) for pair in pairs) > longest:
        note(f"replaying the first {longest:,} samples; --samples takes more")
    arrays: dict[str, Any] = {
        f"{kind}{pa}": getattr(pair, kind)[:longest] / scale
        for pa, pair in enumerate(pairs)
        for kind in ("sent", "feedback")
    }
    np.savez(path, **arrays)


def _generate(config: Config, built_in: Words | None) -> str:
    from dpdhw.export.verilog import core_verilog

    note(f"Generating {config.name}")
    return core_verilog(config, built_in)


def cosim(
    config: ConfigSource = "paper",
    output_dir: str | Path | None = None,
    *,
    verilog: str | os.PathLike[str] | None = None,
    captures: CaptureOptions | None = None,
    coefficients: str | os.PathLike[str] | None = None,
    simulator: Simulator = "verilator",
    samples: int | None = None,
) -> CosimResult:
    """Simulate the core in closed loop, or replay `captures` through it, and compare it with the model.

    `verilog` is a file to check instead of a freshly generated core, and `coefficients` the
    coefficients.json that is built in. `samples` is the length of the closed loop or replay.
    """
    config = load_config(config)
    name_idle_keys(config.simulation, "cosim")
    folder = output_folder(config, output_dir)
    check_simulator(simulator)
    if samples is not None and not (isinstance(samples, int) and 1 <= samples <= MAX_SAMPLES):
        raise InputError(
            f"--samples: {samples!r} is not a whole number from 1 to {MAX_SAMPLES:,}; try 100000"
        )
    if captures is not None and config.frontend.present:
        raise InputError(
            "frontend: a recording is replayed straight into the predistorter, and this core has a front end "
            "before it; replay through a config without [frontend], or leave out the recording"
        )
    built_in = (
        None if coefficients is None else config.coefficient_words(read_coefficients(config, coefficients))
    )
    text = None if verilog is None else _read_verilog(config, verilog, built_in is not None)
    with tempfile.TemporaryDirectory(prefix="dpdhw-cosim-") as scratch:
        recordings = Path(scratch, "recordings.npz")
        if captures is None:
            Transmitter(config)  # refuses a [simulation] that does not suit the structure, before the build
        else:
            _save_recordings(config, captures, samples, recordings)
        text = text or _generate(config, built_in)
        arguments = {
            "config": config.model_dump(mode="json", exclude_unset=True),
            "built_in": None if built_in is None else built_in.tolist(),
            "recordings": None if captures is None else str(recordings),
            "samples": samples,
            "guards": shows_its_guards(config, text),
        }
        try:
            counts = run_bench(
                text,
                config.name,
                "dpdhw.cosim.core.scenario",
                simulator=simulator,
                arguments=arguments,
                public=probes(config),
                label="co-simulating",
            )
        except CheckError as error:
            counts = asdict(Tally(mismatches=1, first_mismatch=str(error)))
    result = CosimResult(config.name, simulator, **counts, result=folder / _RESULT)
    publish(folder, {_RESULT: json.dumps({"ok": result.ok, **counts}, indent=2) + "\n"})
    return result


def cosimulate_array(output_dir: str | Path | None = None) -> CosimResult:
    """64 PAs in closed loop: eight subarrays like `paper`, on two inputs and one update core."""
    return cosim(_ARRAY, output_dir)
