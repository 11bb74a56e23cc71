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
EVERY_PORT = {
    "feedback.receivers": "switched",
    "bus.sideband": True,
    "bus.clock": "own",
    "feedback.clock": "own",
}
_CHAIN = {
    "frontend.interpolation": 2,
    "frontend.peak_level": 0.6,
    "beams.count": 4,
    "beams.banks": 2,
    "feedback.equaliser_taps": 9,
}

# The cores of docs/reference/registers.md, by their headings.
EXAMPLE_CORES = {
    "A core with the tracker": ("radio", {"bus.map": "wide"}),
    "With a switched receiver": (
        "radio",
        {"bus.map": "wide", "feedback.receivers": "switched", "feedback.drift": "common"},
    ),
    "With a front end, beams and an equaliser": ("radio", {"bus.map": "wide"} | _CHAIN),
    "Without the tracker": ("paper", {"feedback.interpolator_taps": 3}),
}


def every_register(preset):
    """Names and addresses only: no core has this map."""
    plain, *others = (
        register_map(load_config(preset, keys)) for keys in (PLAIN, _TRACKING, _TRACKING | _CHAIN)
    )
    by_name = {register.name: register for registers in (plain, *others) for register in registers}
    return replace(plain, registers=tuple(sorted(by_name.values(), key=lambda register: register.offset)))
