import re

import pytest

from dpdhw.commands.resources import resources
from dpdhw.export.verilog import core_verilog
from dpdhw.spec.loader import load_config

DATAPATH_ONLY = ("example", "--set", "training.method=none")


@pytest.fixture(scope="module")
def verilog():
    return core_verilog(load_config("example", {"training.method": "none"}))


def test_the_example_has_the_ratios_of_the_paper_and_a_measured_update(cli):
    outcome = cli("resources", "example", "--json")
    report = outcome.json
    assert outcome.status == 0
    assert report["formula"] == report["netlist"] == {"multipliers": 6, "adders": 5, "rf_outputs": 2}
    assert [round(ratio, 2) for ratio in report["ratios"].values()] == [2.67, 2.4, 2]
    assert report["blocks"]["coefficient_network"]["multipliers"] == 3 * 6
    assert report["blocks"]["basis_generation"]["multipliers"] == 2 + 2 * 3
    assert (
        sum(block["multipliers"] for block in report["blocks"].values())
        == report["estimates"]["xc7"]["core"]["dsp"]
    )
    (joint,) = report["methods"]
    assert joint["p_entries"] == 6 * 6
    assert joint["p_bits"] >= 2 * 18 * joint["p_entries"]
    assert joint["p_entries"] < joint["multiplications_per_update"] <= 2 * joint["cycles_per_update"]


def test_every_method_stands_beside_the_order_in_the_paper(cli):
    report = cli("resources", "example", "--all-methods", "--no-timing", "--json").json
    rows = {cost["method"]: (cost["p_entries"], cost["paper_order_value"]) for cost in report["methods"]}
    assert rows == {"ff": (64, 256), "I": (64, 256), "II": (20, 64), "III": (32, 128), "joint": (36, None)}
    bits = {cost["method"]: cost["p_bits"] for cost in report["methods"]}
    assert 0 < bits["II"] < bits["III"] < bits["I"]
    assert report["lemma2"] == {"dense": 4096, "block_diagonal": 256, "factor": 16}


@pytest.mark.parametrize(
    ("pattern", "replacement", "complaint"),
    [
        (r"  \w+ coef_add_0_0_lane0 \([^;]*;", "", "complex adders"),
        (r"(  \w+ coef_mul_0)(_lane0 \([^;]*;)", r"\1\2\n\1_spare\2", "complex multipliers"),
        (r"\) \* \$signed", ") + $signed", "complex multipliers"),
    ],
)
def test_it_fails_on_verilog_that_differs(cli, tmp_path, verilog, pattern, replacement, complaint):
    (tmp_path / "core.v").write_text(re.sub(pattern, replacement, verilog))
    outcome = cli("resources", *DATAPATH_ONLY, "--verilog", "core.v")
    assert outcome.status == 1
    assert f"DIFFERS from Lemma 1 in its {complaint}." in outcome.out


@pytest.mark.parametrize("text", ["no Verilog", "module other(); endmodule"])
def test_a_file_that_is_not_this_core_is_bad_input(cli, tmp_path, text):
    (tmp_path / "core.v").write_text(text)
    outcome = cli("resources", *DATAPATH_ONLY, "--verilog", "core.v")
    assert outcome.status == 2
    assert "core.v is no core" in outcome.err
    assert not (tmp_path / "build").exists()


ZERO_IF = ("--set", 'basis.terms=[[0, 0], [2, 0], "conjugate", "dc"]')
TABLES = (
    *DATAPATH_ONLY,
    *ZERO_IF,
    "--set",
    "hardware.datapath=tables",
    "--set",
    "hardware.samples_per_clock=2",
)


def test_dc_takes_no_multiplier_and_lemma_1_stands_beside_that(cli):
    report = cli("resources", *DATAPATH_ONLY, *ZERO_IF, "--json").json
    assert report["lemma1"] == {"multipliers": 6, "adders": 5, "rf_outputs": 2}
    assert report["formula"] == report["netlist"] == {"multipliers": 5, "adders": 5, "rf_outputs": 2}


def test_tables_are_counted_against_their_own_formula(cli):
    report = cli("resources", *TABLES, "--json").json
    assert report["matches"]
    # A table for each output, and one conjugate and one dc for both.
    assert report["netlist"] == {"multipliers": 3, "adders": 3, "rf_outputs": 2}
    assert (report["lemma1"]["multipliers"], report["tables"]["netlist"]) == (6, 2)
    multipliers = {
        name: block["multipliers"] for name, block in report["blocks"].items() if block["multipliers"]
    }
    assert multipliers == {"coefficient_network": 2 * 9, "basis_generation": 2 * 2, "table_filling": 2}
    assert sum(multipliers.values()) == report["estimates"]["xc7"]["core"]["dsp"]


def test_it_fails_on_verilog_that_lacks_a_table(cli, tmp_path):
    keys = {"training.method": "none", "hardware.datapath": "tables"}
    verilog = core_verilog(load_config("example", keys))
    (tmp_path / "core.v").write_text(re.sub(r"(gains1 \[)(511:0|0:511)", r"\g<1>255:0", verilog))
    outcome = cli("resources", *DATAPATH_ONLY, "--set", "hardware.datapath=tables", "--verilog", "core.v")
    assert outcome.status == 1
    assert "DIFFERS from the tables' formula in its tables in RAM." in outcome.out


@pytest.mark.parametrize("datapath", ["products", "tables"])
def test_banks_cost_ram_and_leave_the_formula_alone(datapath, tmp_path):
    keys = {"training.method": "none", "hardware.datapath": datapath, "beams.count": 4}
    one, four = (
        resources(load_config("example", keys | {"beams.banks": banks}), tmp_path) for banks in (1, 4)
    )
    assert four.ok and (four.netlist, four.table_rams) == (one.netlist, one.table_rams)
    if datapath == "products":
        # Two words for each bank of the 6 coefficients, of 17 bits and two sums of 18.
        assert four.blocks["coefficient_banks"].memory_bits == 2 * 4 * 6 * (17 + 18 + 18)
    else:
        assert four.blocks["table_lookup"].memory_bits == 4 * one.blocks["table_lookup"].memory_bits
    before, after = (result.estimates["xc7"]["core"] for result in (one, four))
    assert after["dsp"] == before["dsp"] and after["lut_ram_bits"] > before["lut_ram_bits"]
    assert (after["bram"] > before["bram"]) == (datapath == "tables")
