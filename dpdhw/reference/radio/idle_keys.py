"""The keys of `[simulation]` that a command has no use for.

They are named rather than refused, since one config serves every command.
"""

from collections.abc import Iterable
from typing import Literal

from dpdhw.progress import note, warn
from dpdhw.spec.simulation import Simulation

Command = Literal["train", "cosim", "soak"]


def _given(simulation: Simulation, keys: Iterable[str]) -> list[str]:
    return [f"simulation.{key}" for key in keys if simulation.is_given(key)]


def keys_of_training(simulation: Simulation, command: Command) -> list[str]:
    """Those that are given, and that `command` cannot use."""
    # It times a drift in cosim. In soak a drift spans the long run, and it only places the step.
    is_timed = simulation.drift_db or simulation.drift_deg if command == "cosim" else simulation.gain_step
    keys = (
        ["samples"] * (not is_timed) + ["burst", "stop_tolerance"] + ["model_nmse_db"] * (command == "cosim")
    )
    return _given(simulation, keys)


def name_idle_keys(simulation: Simulation, command: Command) -> None:
    if not simulation.gain_step and (keys := _given(simulation, ("gain_step_at", "gain_step_amplifier"))):
        warn(f"{', '.join(keys)}: no effect without simulation.gain_step")
    if simulation.gain_step and simulation.gain_step_at >= simulation.samples and command != "cosim":
        warn(f"simulation.gain_step_at: the run ends before it, at simulation.samples = {simulation.samples}")
    if command != "train" and (keys := keys_of_training(simulation, command)):
        note(f"{', '.join(keys)}: no effect on {command}, only on train")
