import shutil

import numpy as np
import pytest

from dpdhw.cosim.runner import run_bench
from dpdhw.export.verilog import datapath_verilog
from dpdhw.hdl.datapath.predistorter import Datapath
from dpdhw.spec.loader import load_config

CROSS_TERMS = [[0, 0], [1, 3, 0], [2, 0, 2], [0, 9], [3, 4, 1]]

# The model knows nothing of lanes, so a parallel datapath that matches it equals the serial one.
BANKED = {"beams.count": 3, "beams.banks": 3, "structure.groups": [3], "hardware.samples_per_clock": 2}
CASES = {
    "paper": ("paper", {}),
    "ecp5, two lanes, look-ahead, conjugate and dc": (
        "example",
        {
            "structure.groups": [3, 3],
            "basis.terms": [[0, 0], "dc", [2, -1], [1, 1, -3], "conjugate", [4, 0]],
            "hardware.target": "ecp5",
            "hardware.samples_per_clock": 2,
        },
    ),
    "case II, three groups, cross terms, four lanes": (
        "example",
        {"structure.groups": [1, 2, 2], "basis.terms": CROSS_TERMS, "hardware.samples_per_clock": 4},
    ),
    "r = 1/3, four groups, even powers": (
        "example",
        {
            "structure.amplifiers": 9,
            "structure.nu": 0,
            "structure.ratio": "1/3",
            "structure.groups": [1, 1, 1, 1],
            "basis.terms": [[2, 1], [0, 0], [6, 0], [2, 0, 1]],
            "hardware.rounding": "half_up",
        },
    ),
    "eight lanes, narrow words": (
        "example",
        {
            "structure.amplifiers": 2,
            "structure.groups": [3],
            "basis.terms": [[0, 0], [1, 11], [2, 1, 3]],
            "hardware.samples_per_clock": 8,
            "hardware.sample_bits": 8,
            "hardware.basis_bits": 8,
            "hardware.coefficient_bits": 8,
            "hardware.rounding": "floor",
        },
    ),
    "two inputs, sums beyond 64 bits": (
        "example",
        {
            "structure.amplifiers": 2,
            "structure.subarrays": 4,
            "structure.inputs": 2,
            "structure.groups": [2],
            "basis.terms": [[3, 1], [0, 0]],
            "hardware.sample_bits": 24,
            "hardware.coefficient_bits": 26,
            "hardware.coefficient_integer_bits": 12,
            "hardware.linear_integer_bits": 2,
        },
    ),
    "linear terms only": ("example", {"structure.groups": [1, 1], "basis.terms": [[0, 0], [0, 1]]}),
    "three banks, two lanes, looking ahead": ("radio", BANKED | {"basis.terms": [[0, 0], [0, -3], "dc"]}),
}
TABLE_CASES = {
    "three banks, two lanes, looking ahead": ("radio", BANKED | {"basis.terms": [[0, 0], [1, 0], [0, -3]]}),
    "shared and own tables, a missing power": (
        "example",
        {
            "structure.amplifiers": 4,
            "structure.nu": 0,
            "structure.groups": [2, 2],
            "basis.terms": [[0, 0], [1, 0], [2, 2], [0, 2]],
        },
    ),
    "ecp5, two inputs, four lanes, every kind of term": (
        "example",
        {
            "structure.amplifiers": 1,
            "structure.nu": 0,
            "structure.groups": [4],
            "structure.subarrays": 2,
            "structure.inputs": 2,
            "basis.terms": [[0, 0], "dc", [1, 2, -5], "conjugate"],
            "hardware.target": "ecp5",
            "hardware.samples_per_clock": 4,
            "hardware.sample_bits": 10,
        },
    ),
}


def run(config, reset_words=None, **options):
    datapath = Datapath(config, reset_words)
    datapath._MustUse__silence = True
    arguments = {
        "config": config.model_dump(mode="json", exclude_unset=True),
        "latency": datapath.latency,
        "reset_words": reset_words,
    }
    verilog = datapath_verilog(config, reset_words)
    bench = "sim.datapath_tables_bench" if config.hardware.datapath == "tables" else "sim.datapath_bench"
    run_bench(verilog, f"{config.name}_datapath", bench, arguments=arguments, **options)


@pytest.mark.parametrize("case", CASES)
def test_the_verilog_matches_the_model(case):
    run(load_config(*CASES[case]))


@pytest.mark.parametrize("case", TABLE_CASES)
def test_the_verilog_with_tables_matches_the_model(case):
    preset, keys = TABLE_CASES[case]
    run(load_config(preset, keys | {"hardware.datapath": "tables"}))


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")
def test_tables_fill_themselves_with_built_in_coefficients_in_icarus():
    keys = {"structure.groups": [3], "basis.terms": [[0, 0], [0, -1], [1, 0]]}
    run(
        load_config("small", keys),
        [[7000, 900], [-300, 400], [500, -250]],
        simulator="icarus",
        tests=["starts_from_its_reset_values_at_full_rate_with_the_declared_latency"],
    )


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")
def test_built_in_coefficients_in_icarus_where_an_x_would_show():
    config = load_config("example", {"basis.terms": [[0, 0], [2, 1], [0, 2], [1, 0, 1]]})
    words = np.random.default_rng(2).integers(-2000, 2000, (config.structure.coefficient_count, 2))
    run(config, words.tolist(), simulator="icarus")
