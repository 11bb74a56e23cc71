import shutil

import pytest

from dpdhw.cosim.runner import run_bench
from dpdhw.export.verilog import update_verilog
from dpdhw.hdl.update.core import UpdateCore
from dpdhw.native.update_timing import measure_update
from dpdhw.spec.loader import load_config

FIVE_TERMS = [[0, 0], [2, 0], [0, 1], [1, 1, 0], [3, 0, 2]]


def table(amplifiers, nu, ratio, groups, method, dwell=1, subarrays=1, **hardware):
    return {
        "structure": {
            "amplifiers": amplifiers,
            "nu": nu,
            "ratio": ratio,
            "groups": groups,
            "subarrays": subarrays,
        },
        "basis": {"terms": FIVE_TERMS[: sum(groups)]},
        "training": {"method": method, "dwell": dwell},
        "hardware": hardware,
    }


CASES = {
    "paper joint": {},
    "ff, two batches, one term": table(16, 0, "1/2", [1], "ff"),
    "ff, a MAC a column": table(3, 0, "1/2", [5], "ff", update_lanes=5, target="ecp5"),
    "I, thirds, case II": table(6, 1, "1/3", [1, 2], "I", update_lanes=1),
    "II, three groups": table(8, 0, "1/2", [2, 1, 2], "II", update_lanes=3, update_bits=22, sample_bits=12),
    "III, thirds, dwell": table(9, 1, "1/3", [2, 2], "III", dwell=2, update_bits=14, coefficient_bits=24),
    "joint, array": table(4, 0, "1/2", [1, 1], "joint", subarrays=8, linear_integer_bits=8, target="ecp5"),
}
CASES["directional, terms built serially"] = {
    "structure": {"amplifiers": 2, "nu": 0, "groups": [9]},
    "basis": {
        "terms": [[0, 0], [3, 0], [1, 0], [0, -1], [2, -1, 1], "dc", [4, 1, 1], "conjugate", [2, 0, 1]]
    },
    "training": {"method": "ff", "forgetting": "directional"},
    "hardware": {"update_lanes": 1, "sample_bits": 12, "basis_bits": 22, "update_bits": 20, "target": "ecp5"},
}
for name in ("ff, two batches, one term", "III, thirds, dwell", "joint, array"):
    CASES[name]["guards"] = {"scope": "tree"}
for name, banks in (("ff, two batches, one term", 2), ("joint, array", 3)):
    CASES[name] |= {"beams": {"count": 3, "banks": banks}, "feedback": {"tracker": True, "acquisition": True}}
CASES["joint, array"]["training"]["forgetting"] = "directional"
CASES["III, thirds, dwell"]["structure"]["subarrays"] = 2


def check(config_table, rounds, simulator="verilator"):
    config = load_config(config_table)
    arguments = {
        "config": config_table,
        "seed": 1,
        "rounds": rounds,
        "round_cycles": UpdateCore.round_cycles(config),
    }
    run_bench(
        update_verilog(config),
        f"{config.name}_update",
        "sim.update_bench",
        simulator=simulator,
        arguments=arguments,
        public=[("*mac*", "roots"), ("*forgetting", "states")],
    )


@pytest.mark.parametrize("name", CASES)
def test_verilog_equals_the_model(name):
    check(CASES[name], rounds=12)


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")
def test_no_unknown_value_reaches_a_result_in_icarus():
    check(table(2, 0, "1/2", [2, 1], "joint"), rounds=2, simulator="icarus")


def test_a_round_takes_the_cycles_that_the_generator_states():
    config = load_config(CASES["ff, a MAC a column"])
    measured = measure_update(config).cycles_per_update * config.schedule.updates_per_round
    assert measured == pytest.approx(UpdateCore.round_cycles(config))
