"""The config's keys that a running core can change, as register words."""

from collections.abc import Mapping

from dpdhw.errors import InputError
from dpdhw.host.control import Core, register_of
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.map import register_map

RECURSION_KEYS = tuple(f"training.{key}" for key in ("mu", "lambda0", "rho", "lambda_limit", "p_limit"))
GUARD_KEYS = (
    *(
        f"guards.{key}"
        for key in ("output_limit", "idle_level", "clip_level", "mismatch_limit", "error_limit_db")
    ),
    "feedback.gain_limit_db",
)


def register_name(key: str) -> str:
    """The register whose reset value the key is."""
    return key.partition(".")[2].removesuffix("_db").upper()


def write_keys(core: Core, known: tuple[str, ...], values: Mapping[str, float]) -> None:
    """`values` are by the keys' last names. All are checked before any is written."""
    keys = {key.partition(".")[2]: key for key in known}
    if unknown := values.keys() - keys.keys():
        raise InputError(f"{min(unknown)} cannot be set in a running core; try one of {', '.join(keys)}")
    names = [register_of(core, register_name(keys[key])).name for key in values]
    changes = {keys[key]: value for key, value in values.items()}
    # The old value may have been all that asked for the tracker.
    changed = register_map(
        load_config(core.config, changes | {"feedback.tracker": "PA_DELAY" in core.registers or None})
    )
    for name in names:
        core.write(name, changed[name].reset)
