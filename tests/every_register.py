"""No core has all registers, so the reference page and the promises take those of several."""

from dataclasses import replace

from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.map import register_map

PLAIN = {"feedback.receivers": "switched", "feedback.interpolator_taps": 3}
_TRACKING = {
    "feedback.receivers": "switched",
    "feedback.track": ["phase", "delay"],
    "feedback.drift": "common",
    "feedback.iq_correction": True,
    "guards.scope": "tree",
    "bus.errors": "flag",
}

# The cores of docs/reference/registers.md, by their headings.
EXAMPLE_CORES = {
    "A core with the tracker": ("radio", {"bus.map": "wide"}),
    "With a switched receiver": (
        "radio",
        {"bus.map": "wide", "feedback.receivers": "switched", "feedback.drift": "common"},
    ),
    "Without the tracker": ("paper", {"feedback.interpolator_taps": 3}),
}


def every_register(preset):
    """Names and addresses only: no core has this map."""
    plain, tracking = (register_map(load_config(preset, keys)) for keys in (PLAIN, _TRACKING))
    by_name = {register.name: register for register in (*plain, *tracking)}
    return replace(plain, registers=tuple(sorted(by_name.values(), key=lambda register: register.offset)))
