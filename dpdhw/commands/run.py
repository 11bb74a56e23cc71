"""`dpdhw run`: from a config to a verified core, its coefficients and a report."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dpdhw.commands.cosim import CosimResult, cosim
from dpdhw.commands.generate import GenerateResult, generate
from dpdhw.commands.resources import ResourcesResult, resources
from dpdhw.commands.train import TrainResult, train, train_whole_core
from dpdhw.engines.interface import EngineName
from dpdhw.native.tools import compiler, verilator_root
from dpdhw.output import output_folder, publish
from dpdhw.progress import note
from dpdhw.reference.radio.idle_keys import keys_of_training
from dpdhw.report.conditions import Cost
from dpdhw.report.run_page import run_page
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.spec.snapshots import SnapshotPlan

_PAGE = "report.html"


@dataclass(frozen=True)
class RunResult:
    """The result of each step. `train` is None for a core without training."""

    generate: GenerateResult
    resources: ResourcesResult
    train: TrainResult | None
    cosim: CosimResult
    report: Path

    @property
    def _steps(self) -> dict[str, GenerateResult | ResourcesResult | TrainResult | CosimResult]:
        steps = {name: getattr(self, name) for name in ("generate", "resources", "train", "cosim")}
        return {name: result for name, result in steps.items() if result is not None}

    @property
    def ok(self) -> bool:
        return all(result.ok for result in self._steps.values())

    def to_json(self) -> dict[str, Any]:
        steps = {name: {"ok": result.ok, **result.to_json()} for name, result in self._steps.items()}
        return {**steps, "train": steps.get("train"), "report": str(self.report)}

    def summary(self) -> str:
        failed = [name for name, result in self._steps.items() if not result.ok]
        verdict = f"FAILED: {', '.join(failed)}." if failed else "All checks passed."
        if self.train and self.train.ok and not self.train.compliance.meets:
            verdict += f" {self.train.compliance.sentence}"
        parts = {"train": "", "cost": _cost(self.generate, self.resources).line()}
        parts |= {name: result.summary() for name, result in self._steps.items()}
        if self.resources.ok:
            counts = self.resources.to_json()["netlist"]
            formula = "Lemma 1" if self.resources.formula == self.resources.lemma1 else "its formula"
            parts["resources"] = (
                f"The Verilog matches {formula}: {counts['multipliers']} complex multipliers, "
                f"{counts['adders']} adders, {counts['rf_outputs']} RF outputs"
            )
        return "\n".join([*filter(None, parts.values()), f"{verdict} Report: {self.report}"])


def _cost(generated: GenerateResult, counted: ResourcesResult) -> Cost:
    core = counted.estimates[counted.config.hardware.target]["core"]
    return Cost(counted.config, core["dsp"], core["bram"], generated.latency)


def _trained(config: Config, folder: Path, engine: EngineName | None) -> TrainResult | None:
    if not config.has_update_core:
        return None
    if engine is None and SnapshotPlan(config).has_tracker:
        return train_whole_core(config, folder)
    return train(config, folder, engine=engine or "fixed")


def run(
    config: ConfigSource = "paper", output_dir: str | Path | None = None, *, engine: EngineName | None = None
) -> RunResult:
    """Generate the core, count its resources, train, co-simulate, and write the report.

    A core with the tracker trains as a whole, its Verilog in closed loop. Any other, or one for which
    `engine` is given, trains as `train` does. A step whose check fails does not stop later ones.
    """
    config = load_config(config)
    folder = output_folder(config, output_dir)
    compiler()  # a missing tool is named now, and not after minutes of work
    verilator_root()

    note("[1/5] generate")
    generated = generate(config, folder)
    (verilog,) = generated.verilog
    note("[2/5] resources")
    counted = resources(config, folder, verilog=verilog)
    note("[3/5] train" if config.has_update_core else '[3/5] train: left out, as training.method is "none"')
    trained = _trained(config, folder, engine)
    note("[4/5] cosim")
    spent = dict.fromkeys(keys_of_training(config.simulation, "cosim"))
    simulated = cosim(load_config(config, spent), folder, verilog=verilog)
    note("[5/5] report")
    page = run_page(
        config,
        resources=counted.to_json(),
        training=trained.run if trained else None,
        engine=trained.engine if trained else "",
        cosim={"ok": simulated.ok, **simulated.to_json()},
        notes=trained.notes if trained else (),
        cost=_cost(generated, counted),
    )
    return RunResult(generated, counted, trained, simulated, publish(folder, {_PAGE: page})[_PAGE])
