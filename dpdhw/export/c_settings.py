"""The C driver's `set`: for each key that a running core can change, its range and its register's word."""

from typing import NamedTuple

from dpdhw.host.settings import GUARD_KEYS, RECURSION_KEYS, register_name
from dpdhw.spec.config import Config
from dpdhw.spec.keys import config_keys
from dpdhw.spec.registers.feedback import MISMATCH_FRACTION
from dpdhw.spec.registers.guards import POWER_FRACTION
from dpdhw.spec.registers.layout import Register, RegisterMap
from dpdhw.spec.tracking import LIMIT_FORMAT
from dpdhw.spec.training import LEAST_DIRECTIONAL
from dpdhw.spec.update_settings import RATE_BITS

# Firmware may store their numbers, so new ones go at the end.
KEYS = (*RECURSION_KEYS, *GUARD_KEYS, "frontend.peak_level")


class Setting(NamedTuple):
    """`word` is a C expression of `value`, and empty if the core lacks the register."""

    name: str
    text: str
    register: str
    lowest: float
    highest: float
    word: str


def _word(config: Config, register: Register) -> str:
    if register.name == "MU":
        parts = {"start_mantissa": "mantissa_of(value)", "start_exponent": "exponent_of(value)"}
        return " | ".join(f"{parts[field.name]} << {field.lsb}" for field in register.fields)
    if register.name == "P_LIMIT":
        return "exponent_of(value)"
    samples = config.hardware.sample_format
    steps = f"ldexp(value, {samples.fraction})"
    number = {
        **dict.fromkeys(("LAMBDA0", "RHO", "LAMBDA_LIMIT"), f"rint(ldexp(1 - value, {RATE_BITS}))"),
        **dict.fromkeys(("OUTPUT_LIMIT", "CLIP_LEVEL"), f"floor({steps})"),
        **dict.fromkeys(("IDLE_LEVEL", "PEAK_LEVEL"), f"rint({steps})"),
        "MISMATCH_LIMIT": f"rint(ldexp(value, {MISMATCH_FRACTION}))",
        "ERROR_LIMIT": f"rint(ldexp(pow(10, value / 10), {POWER_FRACTION}))",
        "GAIN_LIMIT": f"rint(ldexp(pow(10, value / 20), {LIMIT_FORMAT.fraction}))",
    }[register.name]
    most = samples.highest if register.name in ("IDLE_LEVEL", "CLIP_LEVEL") else register.fields[0].mask
    return f"at_most({number}, {most}u)"


def c_settings(config: Config, registers: RegisterMap) -> list[Setting]:
    settings = []
    for name in KEYS:
        key, register = config_keys()[name], register_name(name)
        least = LEAST_DIRECTIONAL if config.training.is_directional else {}
        lowest, highest = least.get(key.name, key.bounds["ge"]), key.bounds["le"]
        word = _word(config, registers[register]) if register in registers else ""
        text = f"{name}, from {lowest:g} to {highest:g}"
        settings.append(Setting(key.name.upper(), text, register, lowest, highest, word))
    return settings
