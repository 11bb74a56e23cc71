"""Named configs, as the tables that a TOML file would hold."""

from typing import Any

_EXAMPLE_BASIS = {"terms": [[0, 0], [2, 0], [4, 0], [1, 0]]}
_SMALL_BASIS = {"terms": [[power, delay] for power in range(5) for delay in range(3)]}
_RADIO: dict[str, Any] = {
    "name": "radio",
    "structure": {"amplifiers": 2, "nu": 0, "groups": [6]},
    "basis": {"terms": [[0, 0], [2, 0], [4, 0], [1, 0], [0, 1], [0, 2]]},
    "training": {"method": "ff", "learning": "direct", "forgetting": "directional"},
    "feedback": {
        "interpolator_taps": 7,
        "track": ["gain", "phase", "delay"],
        "max_skew": 8,
        "iq_correction": True,
    },
    "guards": {"scope": "tree", "limit_in_bypass": True, "error_limit_db": -40.0},
    "bus": {"errors": "flag", "map": "compact"},
}

PRESETS: dict[str, dict[str, Any]] = {
    "example": {
        "name": "example",
        "structure": {"amplifiers": 4, "nu": 1, "groups": [2, 2]},
        "basis": _EXAMPLE_BASIS,
    },
    "example-ff": {
        "name": "example_ff",
        "structure": {"amplifiers": 4, "nu": 0, "groups": [4]},
        "basis": _EXAMPLE_BASIS,
        "training": {"method": "ff"},
    },
    "paper": {"name": "paper", "structure": {"amplifiers": 8, "nu": 1, "groups": [4, 6]}},
    "paper-ff": {
        "name": "paper_ff",
        "structure": {"amplifiers": 8, "nu": 0, "groups": [10]},
        "training": {"method": "ff"},
    },
    "paper-single": {"name": "paper_single", "structure": {"amplifiers": 8, "nu": 3, "groups": [10]}},
    "measured": {
        "name": "measured",
        "structure": {"amplifiers": 1, "nu": 0, "groups": [25]},
        "basis": {"terms": [[power, delay] for power in range(5) for delay in range(5)]},
        "training": {"method": "ff"},
    },
    "radio": _RADIO,
    "oru": _RADIO
    | {
        "name": "oru",
        "structure": {"amplifiers": 1, "nu": 0, "groups": [15], "subarrays": 4, "inputs": 4},
        "basis": _SMALL_BASIS,
        "hardware": {"samples_per_clock": 2, "datapath": "tables", "update_lanes": 3, "target": "xcup"},
        "feedback": _RADIO["feedback"] | {"receivers": "switched", "autostart": True, "clock": "own"},
        "bus": _RADIO["bus"] | {"sideband": True, "clock": "own"},
        "signal": {"sample_rate": 491.52e6, "bandwidth": 100e6, "modulation": "256QAM", "tdd": "DDDSU"},
        "frontend": {"interpolation": 4, "peak_level": 0.53},
        "simulation": {"rms": 0.22, "samples": 4000},
    },
    "array": _RADIO
    | {
        "name": "dpd_array",
        "structure": {"amplifiers": 8, "nu": 1, "groups": [4, 6]},
        "basis": {},
        "training": _RADIO["training"] | {"method": "joint"},
        "feedback": _RADIO["feedback"] | {"receivers": "switched"},
        "beams": {"count": 32, "banks": 8, "scan_deg": 60.0},
        "signal": {"sample_rate": 122.88e6, "bandwidth": 20e6, "tdd": "DDDSU", "papr_db": 7.5},
        "simulation": {"coupling_db": -15.0, "samples": 4000},
    },
    "small": _RADIO
    | {
        "name": "dpd_small",  # "small" is a Verilog keyword
        "structure": {"amplifiers": 1, "nu": 0, "groups": [15]},
        "basis": _SMALL_BASIS,
        "hardware": {"datapath": "tables", "update_lanes": 1},
    },
}
