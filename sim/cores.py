"""Small cores that the benches of the buses and the tests of `dpdhw cosim` share, and so build once."""

from functools import cache

from dpdhw.export.verilog import core_verilog
from dpdhw.spec.loader import load_config

_COMMON = {"feedback.capture_samples": 256, "guards.span": 8}
TWO_TERMS = {"terms": [[0, 0], [2, 1]]}

# Words that need padding, and an interpolator.
PLAIN = load_config(
    {
        "name": "plain",
        "structure": {"amplifiers": 2, "nu": 0, "groups": [1, 1]},
        "basis": TWO_TERMS,
        "hardware": {"sample_bits": 14},
        "feedback": {"interpolator_taps": 7},
    },
    _COMMON,
)
# Two subarrays on their own inputs, eight lanes, and one switched receiver.
SWITCHED = load_config(
    {
        "name": "switched",
        "structure": {"amplifiers": 1, "nu": 0, "groups": [2], "subarrays": 2, "inputs": 2},
        "basis": {"terms": [[0, 0], [0, 1]]},
        "training": {"method": "ff"},
        "hardware": {"samples_per_clock": 8, "update_lanes": 1},
        "feedback": {"receivers": "switched", "settle": 8},
    },
    _COMMON,
)
# All that lies around the predistorter: front end, side band and clocks, with a term that looks ahead.
SURROUNDED = load_config(
    {
        "name": "surrounded",
        "structure": {"amplifiers": 2, "nu": 0, "groups": [2]},
        "basis": {"terms": [[0, 0], [2, -1]]},
        "training": {"method": "ff"},
        "hardware": {"update_lanes": 1},
        "feedback": {"tracker": True, "receivers": "switched", "settle": 16, "clock": "own"},
        "bus": {"sideband": True, "clock": "own"},
        "frontend": {"interpolation": 2, "peak_level": 0.5, "pulse_taps": 32},
    },
    _COMMON | {"guards.span": 16},
)


@cache
def verilog_of(config):
    return core_verilog(config)
