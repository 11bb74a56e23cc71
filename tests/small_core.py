"""The one small core that most tests of the closed loop share, since each build takes many seconds."""

from dpdhw.spec.loader import load_config

SMALL_CORE = load_config(
    {
        "name": "small_core",
        "structure": {"amplifiers": 4, "nu": 0, "groups": [3]},
        "basis": {"terms": [[0, 0], [2, 0], [4, 0]]},
        "training": {"method": "ff", "lambda_limit": 0.997},
        "hardware": {"update_lanes": 3},
        "guards": {"output_limit": 0.8},
        "simulation": {"steer_deg": 20.0},
    }
)
