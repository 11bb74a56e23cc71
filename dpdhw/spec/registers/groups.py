"""Which groups of registers a config has."""

from dpdhw.spec.config import Config
from dpdhw.spec.registers.acquisition import acquisition_group
from dpdhw.spec.registers.beams import bank_group
from dpdhw.spec.registers.feedback import feedback_group
from dpdhw.spec.registers.frontend import frontend_group
from dpdhw.spec.registers.guards import guards_group
from dpdhw.spec.registers.layout import RegisterGroup
from dpdhw.spec.registers.output import output_group
from dpdhw.spec.registers.recursion import recursion_group


def register_groups(config: Config, built_in: bool = False) -> dict[str, RegisterGroup]:
    """By the room that each belongs to."""
    groups = {"output": output_group(config, built_in), "guards": guards_group(config)}
    if config.has_update_core:
        groups |= {"recursion": recursion_group(config), "feedback": feedback_group(config)}
    if config.feedback.acquires:
        groups["acquisition"] = acquisition_group(config)
    if config.frontend.present:
        groups["frontend"] = frontend_group(config)
    if config.beams.present:
        groups["beams"] = bank_group(config)
    return groups
