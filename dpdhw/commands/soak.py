"""`dpdhw soak`: the whole core's Verilog in a simulated transmitter, through faults and for a long time."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from dpdhw.errors import InputError
from dpdhw.output import output_folder, publish
from dpdhw.progress import progress, warn
from dpdhw.radio.cases import CASES
from dpdhw.radio.faults import FAULTS, FaultOutcome, run_fault
from dpdhw.radio.lives.campaign import Campaign, check_promised, run_lives
from dpdhw.radio.long_run import LongRun, run_long
from dpdhw.radio.running import RunningCore, aims_at_a_gain, usual_conditions
from dpdhw.radio.transmitter import SimulatedTransmitter
from dpdhw.radio.trials import START_CYCLES, CaseOutcome, Still, run_case, run_still
from dpdhw.reference.radio.idle_keys import name_idle_keys
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config

FILE_NAME = "soak.json"
_NOISE = 2.5e-4  # at the receivers, so that no observation ever repeats

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def _verdict(problems: list[str]) -> str:
    return "FAILED: " + "; ".join(problems) if problems else "ok"


def _case_json(outcome: CaseOutcome) -> dict[str, Any]:
    figures = {name: value for name, value in vars(outcome).items() if name not in ("case", "flags")}
    return {
        "name": outcome.case.name,
        **figures,
        "flags": sorted(outcome.flags),
        "problems": outcome.problems,
    }


def _case_line(outcome: CaseOutcome) -> str:
    return (
        f"{outcome.case.name:42} ACLR {outcome.worst_aclr_db:.1f} dB at worst, "
        f"{outcome.after_aclr_db:.1f} after; moved {outcome.moved_db:.2f} dB, "
        f"{outcome.moved_degrees:.1f} degrees; {_verdict(outcome.problems)}"
    )


@dataclass(frozen=True)
class SoakResult:
    """`long_run`, `still` and `lives` are None if they were left out. `aclr` says how ACLR is defined."""

    faults: tuple[FaultOutcome, ...]
    long_run: LongRun | None
    report: Path
    still: Still | None = None
    cases: tuple[CaseOutcome, ...] = ()
    aclr: str = ""
    model_nmse_db: tuple[float, ...] = ()  # of the PAs' models, if they were fitted to measured ones
    lives: Campaign | None = None

    @property
    def ok(self) -> bool:
        parts = (*self.faults, *self.cases, self.long_run, self.lives)
        return not any(part.problems for part in parts if part)

    def to_json(self) -> dict[str, Any]:
        run = self.long_run
        return {
            "updates": run.updates if run else 0,
            "rollbacks": run.rollbacks if run else 0,
            "evm_percent": list(run.evm_percent) if run else [],
            "moved_db": run.moved_db if run else 0,
            "moved_degrees": run.moved_degrees if run else 0,
            "problems": run.problems if run else [],
            "aclr_definition": self.aclr,
            "model_nmse_db": list(self.model_nmse_db),
            "still": asdict(self.still) if self.still else None,
            "cases": [_case_json(outcome) for outcome in self.cases],
            "faults": [
                {
                    "name": outcome.fault.name,
                    "evm_before_percent": outcome.evm_before,
                    "evm_after_percent": outcome.evm_after,
                    "recovery_samples": outcome.recovery_samples,
                    "moved_db": outcome.moved_db,
                    "moved_degrees": outcome.moved_degrees,
                    "peak": outcome.peak,
                    "flags": sorted(outcome.flags),
                    "rollbacks": outcome.rollbacks,
                    "problems": outcome.problems,
                }
                for outcome in self.faults
            ],
            "lives": self.lives.as_json() if self.lives else None,
            "report": str(self.report),
        }

    def summary(self) -> str:
        lines = [
            f"{o.fault.name:32} EVM {o.evm_before:.3f} %, and {o.evm_after:.3f} % from "
            f"{o.recovery_samples:>9,} samples after; peak {o.peak:.2f}; {_verdict(o.problems)}"
            for o in self.faults
        ]
        if still := self.still:
            lines.append(
                f"{'a still radio':42} ACLR {max(still.aclr_db):.1f} dB, and {max(still.early_aclr_db):.1f} "
                f"after {START_CYCLES:,} cycles; in-band EVM {still.evm_percent:.2f} %"
            )
            lines += [*map(_case_line, self.cases), f"ACLR is the worst PA's: {self.aclr}"]
        if run := self.long_run:
            first, last = run.ends
            lines.append(
                f"{run.updates:,} updates: EVM {first:.4f} % at first, {last:.4f} % at last, "
                f"{max(run.evm_percent):.4f} % at worst; moved {run.moved_db:.3f} dB and "
                f"{run.moved_degrees:.2f} degrees; {run.rollbacks} rollbacks; {_verdict(run.problems)}"
            )
        if self.lives:
            lines.append(self.lives.summary())
        if self.model_nmse_db:
            lines.append(
                "The PAs are models of measured ones, with a held-out NMSE of "
                f"{max(self.model_nmse_db):.1f} dB: what those miss is not simulated."
            )
        return "\n".join([*lines, f"report: {self.report}"])


def _each(run: Callable[[Item], Outcome], items: Sequence[Item], label: str) -> tuple[Outcome, ...]:
    outcomes = []
    with progress(len(items), label) as bar:
        for item in items:
            outcomes.append(run(item))
            bar.update()
    return tuple(outcomes)


def _new_core(config: Config) -> RunningCore:
    return RunningCore(SimulatedTransmitter(config, usual_conditions(config, _NOISE)))


def _run_cases(config: Config, unit: int) -> tuple[Still | None, tuple[CaseOutcome, ...]]:
    if not (promised := [case for case in CASES if case.applies(config)]):
        return None, ()
    if not config.channels.fits():
        warn("the cases are left out: ACLR judges them, and the adjacent channels lie beyond the sample rate")
        return None, ()
    still = run_still(config)
    return still, _each(partial(run_case, config, still=still, unit=unit), promised, "cases")


def soak(
    config: ConfigSource = "example-ff",
    output_dir: str | Path | None = None,
    *,
    updates: int = 10_000_000,
    fault_samples: int = 1_000_000,
    lives: int = 0,
) -> SoakResult:
    """The faults, and the cases that the config promises to ride out, for about `fault_samples` each.

    Then a run of `updates`, and so many random `lives`. 0 leaves a part out.
    """
    config = load_config(config)
    for name, count in (("updates", updates), ("fault_samples", fault_samples), ("lives", lives)):
        if not isinstance(count, int) or not 0 <= count <= 10**12:
            raise InputError(f"{name}: {count!r} is no whole number from 0 to 10^12; try 100000")
    if not (updates or fault_samples or lives):
        raise InputError("updates: with fault_samples = 0 too, nothing would be checked; try 100000")
    simulation = config.simulation
    if not updates and (drifts := simulation.drifts):
        raise InputError(
            f"simulation.{drifts[0]}: the PAs change during the long run, which updates = 0 leaves out; "
            "try 100000 updates, or leave the key out"
        )
    if lives:
        check_promised(config)
        if aims_at_a_gain(simulation):
            warn("in the lives each PA keeps its own gain; only the other parts calibrate to simulation.gain")
    name_idle_keys(simulation, "soak")
    folder = output_folder(config, output_dir)

    faults: tuple[FaultOutcome, ...] = ()
    if fault_samples:
        faults = _each(partial(run_fault, _new_core(config), samples=fault_samples), FAULTS, "faults")
    still, cases = _run_cases(config, fault_samples) if fault_samples else (None, ())
    long_run = run_long(_new_core(config), updates) if updates else None
    campaign = run_lives(config, lives) if lives else None
    aclr, models = config.channels.describe(config.signal.sample_rate), simulation.model_nmse_db or ()
    result = SoakResult(faults, long_run, folder / FILE_NAME, still, cases, aclr, models, campaign)
    publish(folder, {FILE_NAME: json.dumps(result.to_json(), indent=1) + "\n"})
    return result
