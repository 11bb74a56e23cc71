"""The delivered folder, tried with the tools that its users have."""

import ast
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dpdhw.coefficients import coefficients_text
from dpdhw.commands.generate import generate
from dpdhw.export.package import outline
from dpdhw.native.tools import verilator_root
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.map import register_map
from tests.export.memories import with_memories
from tests.export.slang import is_strict_verilog_2005

TERMS = {"terms": [[0, 0], [2, 0], [1, 1, 0]]}
CONFIGS = {
    "tx": {"structure": {"amplifiers": 2, "nu": 0, "groups": [2, 1]}, "basis": TERMS},
    "Wide_2": {
        "structure": {"amplifiers": 2, "nu": 1, "groups": [2], "subarrays": 2, "inputs": 2},
        "basis": {"terms": [[0, 0], [2, 1]]},
        "hardware": {"samples_per_clock": 2, "sample_bits": 12, "target": "ecp5", "update_lanes": 1},
        "feedback": {"receivers": "switched", "interpolator_taps": 3, "delay": 700},
        "guards": {"output_limit": 0.6},
    },
    "plain": {"structure": {"amplifiers": 1}, "basis": TERMS, "training": {"method": "none"}},
    "ahead": {
        "structure": {"amplifiers": 1, "nu": 0, "groups": [4]},
        "basis": {"terms": [[0, 0], [1, 0], [0, -2], "dc"]},
        "training": {"forgetting": "directional"},
        "hardware": {"datapath": "tables", "update_lanes": 1},
        "guards": {"output_limit": 0.6, "limit_in_bypass": True},
        "bus": {"errors": "flag", "map": "compact"},
    },
}
each_core = pytest.mark.parametrize("name", CONFIGS)
needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")


def config_of(name):
    return load_config({"name": name, **CONFIGS[name]})


def tool(folder, *command, env=None):
    """Its exit status, and all that it printed."""
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=600)
    return done.returncode, done.stdout + done.stderr


@pytest.fixture(scope="module")
def delivered(tmp_path_factory):
    """All the cores in one folder, the second with coefficients built in."""
    folder = tmp_path_factory.mktemp("delivered")
    config, trained = config_of("Wide_2"), folder / "trained.json"
    trained.write_text(coefficients_text(config, np.array([0.9 + 0.1j, 0.3j, 1.1, -0.2])))
    for name in CONFIGS:
        generate(config_of(name), folder, coefficients=trained if name == "Wide_2" else None, clock_mhz=250)
    return folder


@pytest.fixture
def folder(delivered, tmp_path):
    return shutil.copytree(delivered, tmp_path / "ip")


def run_testbench(folder, name):
    """With the command that the datasheet gives."""
    (command,) = re.findall("^iverilog .*", (folder / f"{name}_datasheet.md").read_text(), re.MULTILINE)
    return tool(folder, "sh", "-c", command)


@needs_icarus
@each_core
def test_the_testbench_passes(folder, name):
    status, output = run_testbench(folder, name)
    assert (status, output.split()[-1]) == (0, "PASS"), output
    assert ("adaptation" in output) == (name != "plain")


@needs_icarus
@pytest.mark.parametrize(("name", "start"), [("tx", "zeros"), ("tx", "random"), ("ahead", "random")])
def test_nothing_rests_on_a_memorys_initial_values(folder, name, start):
    verilog = folder / f"{name}.v"
    verilog.write_text(with_memories(verilog.read_text(), start))
    status, output = run_testbench(folder, name)
    assert (status, output.split()[-2:]) == (0, ["adaptation", "PASS"]), output


@needs_icarus
def test_no_output_is_x_when_icarus_reads_systemverilog(folder):
    assert tool(folder, "iverilog", "-g2012", "-o", "tb.vvp", "tx_tb.v", "tx.v") == (0, "")
    status, output = tool(folder, "vvp", "-n", "tb.vvp")
    assert (status, output.split()[-1]) == (0, "PASS"), output


@needs_icarus
def test_the_harness_connects_every_port_to_three_pins(folder):
    sources = ["Wide_2_harness.v", "Wide_2.v"]
    assert tool(folder, "iverilog", "-g2005", "-Wportbind", "-s", "Wide_2_harness", *sources) == (0, "")
    assert "(input aclk, input serial_in, output serial_out);" in (folder / sources[0]).read_text()


def test_attributes_are_spelt_for_every_tool(delivered):
    verilog = (delivered / "tx.v").read_text()
    memories = re.findall(r"\(\* no_rw_check.*", verilog)
    assert len(memories) > 10
    for spelling in ('rw_addr_collision = "no"', 'syn_ramstyle = "no_rw_check"', ' ramstyle = "no_rw_check"'):
        assert all(spelling in attributes for attributes in memories)
    replicas = re.findall(r"(?s)([^\n]*)\nmodule tx_replica(.*?)endmodule", verilog)
    assert replicas
    for attributes, body in replicas:
        assert 'keep_hierarchy = "yes"' in attributes and 'syn_hier = "hard"' in attributes
        assert re.search(r"syn_preserve = 1, preserve, dont_merge \*\)\n  reg (\S+ )?o\b", body)


@each_core
def test_every_bus_port_is_marked_for_vivados_block_design(delivered, name):
    verilog = (delivered / f"{name}.v").read_text()
    pattern = r'X_INTERFACE_INFO = "xilinx.com:(\S+) (\w+) (\w+)" \*\)\n(?:.*PARAMETER.*\n)?.*put.* (\w+);'
    marked = {port: tuple(info) for *info, port in re.findall(pattern, verilog)}
    ports = re.findall(r"^    \.(\w+)", (delivered / f"{name}_inst.veo").read_text(), re.MULTILINE)
    assert marked.keys() == set(ports) - {"fb_select"}
    assert marked["s_axi_wstrb"] == ("interface:aximm:1.0", "s_axi", "WSTRB")
    assert marked["m_axis_out_tready"] == ("interface:axis:1.0", "m_axis_out", "TREADY")
    (clocked,) = re.findall(r"ASSOCIATED_BUSIF ([\w:]+), ASSOCIATED_RESET aresetn", verilog)
    assert set(clocked.split(":")) == {bus for kind, bus, _ in marked.values() if "interface" in kind}


@needs_icarus
@pytest.mark.parametrize(
    ("name", "file", "pattern", "fault", "verdict"),
    [
        ("plain", "plain.v", r" \* ", " + ", "an output sample differs"),
        ("plain", "plain.v", r"assign irq = .*;", "assign irq = 1'bx;", "irq is X or Z"),
        ("plain", "plain_tb.v", r"LATENCY = ", "LATENCY = 1 + ", "the latency"),
        ("plain", "plain_tb_expected.hex", r"\w+\n$", "", "a vector file is missing or short"),
        ("tx", "tx.v", r"(?s)(module tx_update\(.*?assign write_value = )", r"\1 1 ^ ", "the adapted coeff"),
    ],
)
def test_the_testbench_fails_on_a_planted_fault(folder, name, file, pattern, fault, verdict):
    text, planted = re.subn(pattern, fault, (folder / file).read_text())
    assert planted
    (folder / file).write_text(text)
    status, output = run_testbench(folder, name)
    assert status != 0
    assert f"FAIL: {verdict}" in output
    assert "PASS" not in output


@each_core
def test_a_strict_front_end_takes_the_core_its_testbench_and_its_harness(delivered, name):
    assert is_strict_verilog_2005(*(delivered / f"{name}{part}.v" for part in ("", "_tb", "_harness")))


@pytest.mark.parametrize(
    "fault", ["reg early = late; reg late;", "always_comb begin end", "wire [1:0] two; wire third = two[2];"]
)
def test_the_strict_front_end_refuses_what_a_lenient_one_may_take(folder, fault):
    (folder / "plain.v").write_text(
        (folder / "plain.v").read_text().replace("endmodule", f"{fault} endmodule", 1)
    )
    assert not is_strict_verilog_2005(folder / "plain.v")


@each_core
def test_lint_is_clean_with_the_waivers(delivered, name):
    root = verilator_root()
    command = [root / "bin/verilator_bin", "--lint-only", "-Wall", "--quiet", f"{name}.vlt", f"{name}.v"]
    assert tool(delivered, *command, env={**os.environ, "VERILATOR_ROOT": str(root)}) == (0, "")


@needs_icarus
def test_the_templates_of_different_cores_elaborate_in_one_design(folder):
    instances = "".join((folder / f"{name}_inst.veo").read_text() for name in CONFIGS)
    (folder / "design.v").write_text(f"`default_nettype none\nmodule radio;\n{instances}endmodule\n")
    sources = ["design.v", *(f"{name}.v" for name in CONFIGS)]
    assert tool(folder, "iverilog", "-g2005", "-Wportbind", "-s", "radio", *sources) == (0, "")


@each_core
def test_the_verilog_is_plain_and_prefixed(delivered, name):
    verilog = (delivered / f"{name}.v").read_text()
    modules = re.findall(r"^module (\S+?)\(", verilog, re.MULTILINE)
    assert name in modules
    assert all(module == name or module.startswith(f"{name}_") for module in modules)
    # The update core's domain with the registered reset runs on the very same clock.
    clocks = {"clk", "aclk", "dpdhw_update_units_clk"}
    assert set(re.findall(r"@\((\w+edge .*?)\)", verilog)) <= {f"posedge {clock}" for clock in clocks}
    assert set(re.findall(r"(?:assign \w*clk = |\.\w*clk\()(\w+)", verilog)) <= clocks


@pytest.mark.parametrize(("compiler", "standard"), [("gcc", "c99"), ("g++", "c++11")])
def test_the_headers_compile_together_and_agree_with_the_json(folder, compiler, standard):
    expected = {}
    for name in CONFIGS:
        prefix, config = name.upper(), config_of(name)
        for register in json.loads((folder / f"{name}_registers.json").read_text())["registers"]:
            last = register["count"] - 1
            macro = f"{prefix}_REG_{register['name']}" + (f"({last})" if register["stride"] else "")
            expected[macro] = register_map(config)[register["name"]].address(last)
            assert expected[macro] == register["offset"] + last * register["stride"]
            for field in register["fields"]:
                stem = f"{prefix}_{register['name']}_{field['name'].upper()}"
                expected[f"{stem}_MASK"] = (1 << field["bits"]) - 1 << field["lsb"]
                expected[f"{stem}_SHIFT"] = field["lsb"]
                top = 1 << field["bits"] - 1
                for value in (-top, -1, top - 1) if field["signed"] else (top, 2 * top - 1):
                    word = value % (2 * top) << field["lsb"]
                    expected[f"{stem}_GET({word}u | ~{stem}_MASK)"] = value
                    if register["access"] != "ro":
                        expected[f"{stem}_PUT({value})"] = word
        for (pa, term), index in np.ndenumerate(config.structure.paths()):
            expected[f"{name}_coefficient_index({pa}, {term})"] = index
            expected[f"{name}_coefficient_fraction_bits({term})"] = config.coefficient_formats[term].fraction
    expected |= {"TX_CONTROL_RESET": 1, "WIDE_2_CONTROL_RESET": 0, "PLAIN_ID_RESET": 0x44504448}
    includes = "".join(f'#include "{name}.h"\n' for name in [*CONFIGS, "tx"])
    prints = "".join(f'printf("%lld\\n", (long long){expression});\n' for expression in expected)
    (folder / "main.c").write_text(f"{includes}#include <stdio.h>\nint main(void) {{\n{prints}}}\n")
    flags = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", f"-std={standard}"]
    assert tool(folder, compiler, *flags, "main.c", "-o", "main") == (0, "")
    assert dict(zip(expected, map(int, tool(folder, "./main")[1].split()), strict=True)) == expected


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        pytest.param("plain", "--target sim", "PASS", marks=needs_icarus),
        ("plain", "--target lint", "--lint-only"),
        ("tx", "--target synth --tool vivado --setup", "read_xdc {src/dpdhw_cores_tx_"),
        ("tx", "--target synth --tool vivado --setup", "tx_out_of_context.tcl}"),
        ("Wide_2", "--target synth --tool trellis --setup", "Wide_2.lpf"),
        ("Wide_2", "--target synth --tool trellis --setup", "set top Wide_2_harness"),
        ("Wide_2", "--target synth --tool diamond --setup", "option top Wide_2_harness"),
    ],
)
def test_fusesoc_uses_the_core_file(folder, tmp_path, name, arguments, expected):
    env = {**os.environ, "PATH": f"{verilator_root() / 'bin'}:{os.environ['PATH']}"}
    env |= {f"XDG_{kind}_HOME": str(tmp_path) for kind in ("CACHE", "CONFIG", "DATA")}
    command = [sys.executable, "-m", "fusesoc.main", "--cores-root", folder, "run", *arguments.split()]
    part = ["--part", "LFE5U-85F-8BG381C"] * ("diamond" in arguments)
    status, output = tool(tmp_path, *command, f"dpdhw:cores:{name}", *part, env=env)
    assert status == 0, output
    scripts = [path for path in tmp_path.glob("build/*/*/*") if path.suffix in (".tcl", ".vc", "")]
    assert expected in output + "".join(path.read_text(errors="ignore") for path in scripts if path.is_file())


@each_core
def test_the_litex_wrapper_connects_every_port_in_its_direction(delivered, name):
    """examples/litex_soc runs it."""
    wrapper = ast.parse((delivered / f"{name}_litex.py").read_text())
    (instance,) = (n for n in ast.walk(wrapper) if getattr(getattr(n, "func", None), "id", "") == "Instance")
    ports = outline(config_of(name))[0]
    assert {each.arg for each in instance.keywords} == {f"{port.direction[0]}_{port.name}" for port in ports}


def test_the_datasheets_command_gives_this_cores_words_from_a_file_of_another_scale(folder):
    config = config_of("plain")
    fitted = load_config(config, {"hardware.full_scale": 0.5})
    (folder / "coefficients.json").write_text(coefficients_text(fitted, np.array([1, 0.25j, -0.5])))
    (command,) = re.findall("python (-c .*)", (folder / "plain_datasheet.md").read_text())
    status, output = tool(folder, sys.executable, *shlex.split(command))
    assert (status, json.loads(output)) == (0, config.coefficient_words(np.array([1, 1j, -1])).tolist())


def test_the_constraints_hold_the_clock(delivered):
    for file in ("tx.xdc", "tx.sdc", "Wide_2.sdc"):
        assert "\ncreate_clock -name aclk -period 4.000 [get_ports aclk]\n" in (delivered / file).read_text()
    assert '\nFREQUENCY PORT "aclk" 250.000 MHZ;\n' in (delivered / "Wide_2.lpf").read_text()


@each_core
def test_the_manifest_and_the_datasheet_list_every_file(delivered, name):
    manifest = json.loads((delivered / f"{name}_manifest.json").read_text())
    files = [path for path in delivered.glob(f"{name}*") if "manifest" not in path.name]
    assert manifest["sha256"] == {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    listed = re.findall(rf"`({name}[\w*]*\.\w+)`", (delivered / f"{name}_datasheet.md").read_text())
    assert {path for pattern in listed for path in delivered.glob(pattern)} == set(delivered.glob(f"{name}*"))


def test_the_manifest_makes_the_same_bytes_in_another_folder(delivered, tmp_path):
    options = ["--coefficients", delivered / "Wide_2_built_in.json", "--clock-mhz", "250"]
    command = [sys.executable, "-m", "dpdhw", "generate", delivered / "Wide_2_manifest.json", *options]
    assert tool(tmp_path, *command, env={**os.environ, "PYTHONHASHSEED": "7"})[0] == 0
    again = {path.name: path.read_bytes() for path in tmp_path.glob("build/Wide_2/[!.]*")}
    assert again == {path.name: path.read_bytes() for path in delivered.glob("Wide_2*")}
    assert not any(str(Path(__file__).parents[2]).encode() in content for content in again.values())


def test_generating_again_drops_only_that_cores_stale_files(folder, cli):
    before = {path.name for path in folder.iterdir()}
    outcome = cli(
        "generate", folder / "plain_manifest.json", "-o", folder, "--set", "hardware.target=ecp5", "--json"
    )
    assert outcome.json["top"] == "plain"
    assert outcome.json["verilog"] == [str(folder / "plain.v")]
    assert {path.name for path in folder.iterdir()} == before - {"plain.xdc", "plain_route.tcl"} | {
        "plain.lpf"
    }


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [("--coefficients", "ip/trained.json", "for 4 PAs"), ("--clock-mhz", "122.88e6", "from 1 to 2000 MHz")],
)
def test_a_refused_generate_changes_nothing(folder, delivered, cli, option, value, cause):
    outcome = cli("generate", folder / "plain_manifest.json", "-o", folder, option, value)
    assert outcome.status == 2
    assert cause in outcome.err
    assert {p.name: p.read_bytes() for p in folder.iterdir()} == {
        p.name: p.read_bytes() for p in delivered.iterdir()
    }
