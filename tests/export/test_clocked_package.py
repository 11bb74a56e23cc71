"""The delivered folder of a core with three clocks, a side band and a front end."""

import ast
import os
import re
import shutil
import subprocess
import tomllib

import pytest

from dpdhw.commands.generate import generate
from dpdhw.export.hardware_keys import hardware_lines
from dpdhw.export.synchronisers import FIRST_STAGE
from dpdhw.native.tools import verilator_root
from dpdhw.spec.loader import load_config
from dpdhw.spec.ports import core_ports
from sim.cores import SURROUNDED
from sim.faults import planted
from tests.export.crossings import RAM, SYNCHRONISER, UNSAFE, crossings, of_kind
from tests.export.slang import is_strict_verilog_2005

NAME = SURROUNDED.name
PORT_CLOCKS = {port.name: port.clock.port for port in core_ports(SURROUNDED)}
needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
needs_tcl = pytest.mark.skipif(not shutil.which("tclsh"), reason="Tcl is not installed")

# What Vivado and Quartus would do, as far as these files ask: a query answers from $ports and $registers,
# and fails if it finds nothing. The other commands are only printed, and any that is not listed is an error.
TOOL = r"""
proc matching {names pattern} {
    set found [lsearch -all -inline -glob $names $pattern]
    if {$found eq ""} { error "nothing matches $pattern" }
    return $found
}
proc spelt {prefix separator suffix} {
    lmap name $::registers { string cat $prefix [string map [list / $separator] $name] $suffix }
}
proc get_ports {names} { lmap name $names { matching $::ports $name } }
proc get_clocks {option ports} { return $ports }
proc get_cells {args} {
    set pattern [lindex $args end]
    matching [spelt "" / _reg] [expr {"-filter" in $args ? [lindex $pattern end] : "*/$pattern"}]
}
proc get_registers {args} { matching [spelt core| | ""] [lindex $args end] }
proc get_keepers {pattern} { return $pattern }
proc get_collection_size {collection} { llength $collection }
proc get_timing_paths {kind} { return $kind }
proc get_property {args} { expr {"SLACK" in $args ? $::env(SLACK[lindex $args end]) : 4.0} }
proc read_xdc {args} { uplevel #0 [list source [lindex $args end 0]] }
proc read_verilog {files} { close [open [lindex $files 0]] }
foreach command {
    create_clock set_max_delay set_min_delay set_net_delay synth_design opt_design place_design
    phys_opt_design route_design report_timing_summary report_utilization report_cdc
} { proc $command {args} "puts \"$command \$args\"" }
"""


def tool(folder, *command, **env):
    done = subprocess.run(command, cwd=folder, env=os.environ | env, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.fixture(scope="module")
def delivered(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a {core} of $mine")
    generate(load_config(SURROUNDED, {"signal.sample_rate": 122.88e6}), folder)
    return folder


@pytest.fixture(scope="module")
def verilog(delivered):
    return (delivered / f"{NAME}.v").read_text()


@pytest.fixture(scope="module")
def found(verilog):
    return crossings(verilog, NAME, PORT_CLOCKS)


def test_only_synchronisers_and_the_feedbacks_fifo_cross(found):
    assert not of_kind(found, UNSAFE)
    units = {name.partition("/")[0] for name in of_kind(found, SYNCHRONISER)}
    assert units == {"bus_crossing", "feedback_crossing"}
    assert [name.rpartition("/")[0] for name in of_kind(found, RAM)] == ["feedback_crossing/fifo"]


def test_a_reset_register_on_the_wrong_clock_is_found(verilog):
    wrong = planted(verilog, NAME, r"(bus_reset_replica \(\s+\.clk)\(\w+", r"\1(aclk")
    assert {"bus_reset_replica/o", "s_axi_bvalid"} <= of_kind(crossings(wrong, NAME, PORT_CLOCKS), UNSAFE)


@pytest.fixture
def run_tcl(delivered, found, tmp_path):
    def run(file, *arguments, setup="0.1", hold="0.1"):
        names = f"set ports {{{' '.join(PORT_CLOCKS)}}}\nset registers {{{' '.join(n for _, n in found)}}}\n"
        (tmp_path / "tool.tcl").write_text(f"{names}{TOOL}source $env(SCRIPT)\n")
        env = {"SCRIPT": str(delivered / file), "SLACK-setup": setup, "SLACK-hold": hold}
        return tool(tmp_path, "tclsh", "tool.tcl", *arguments, **env)

    return run


@needs_tcl
@pytest.mark.parametrize("kind", ["xdc", "sdc"])
def test_the_constraints_reach_every_crossing(run_tcl, found, kind):
    status, output = run_tcl(f"{NAME}_crossings.{kind}")
    limited = "".join(re.findall("set_max_delay .*-to (.*)", output)).replace("|", "/")
    assert status == 0 and FIRST_STAGE in limited, output
    assert [name for _, name in found if name not in limited] == []


@needs_tcl
def test_the_vivado_script_reads_the_files_and_tells_the_slack(run_tcl):
    status, output = run_tcl(f"{NAME}_route.tcl", "xc7z020clg400-1")
    assert status == 0 and "worst slack 0.1 ns for setup" in output, output
    assert re.findall(r"create_clock -name (\w+) -period 8.138", output) == list(
        dict.fromkeys(PORT_CLOCKS.values())
    )
    assert "set_max_delay" in output and f"-top {NAME} -part xc7z020clg400-1" in output
    statuses = [run_tcl(f"{NAME}_route.tcl", "part", **{kind: "-0.2"})[0] for kind in ("setup", "hold")]
    assert [*statuses, run_tcl(f"{NAME}_route.tcl")[0]] == [1, 1, 2]


@needs_icarus
@pytest.mark.parametrize(
    ("fault", "verdict"), [("", "PASS"), (" | 1'b1", "FAIL: the side band is out of step")], ids=["", "TUSER"]
)
def test_the_testbench(delivered, verilog, tmp_path, fault, verdict):
    (tmp_path / "core.v").write_text(
        re.sub(r"(?s)_sideband sideband \(.*?data\(w_data", rf"\g<0>{fault}", verilog)
    )
    assert tool(tmp_path, "iverilog", "-g2005", delivered / f"{NAME}_tb.v", "core.v") == (0, "")
    assert verdict in tool(delivered, "vvp", "-n", tmp_path / "a.out")[1]


def test_a_strict_front_end_takes_the_core_its_testbench_and_its_harness(delivered):
    assert is_strict_verilog_2005(*(delivered / f"{NAME}{part}.v" for part in ("", "_tb", "_harness")))


def test_lint_is_clean_with_the_waivers(delivered):
    root = verilator_root()
    command = [root / "bin/verilator_bin", "--lint-only", "-Wall", "--quiet", f"{NAME}.vlt", f"{NAME}.v"]
    assert tool(delivered, *command, VERILATOR_ROOT=str(root)) == (0, "")


def test_the_litex_wrapper_connects_every_port(delivered):
    wrapper = ast.parse((delivered / f"{NAME}_litex.py").read_text())
    (instance,) = (n for n in ast.walk(wrapper) if getattr(getattr(n, "func", None), "id", "") == "Instance")
    expected = {f"{port.direction[0]}_{port.name}" for port in core_ports(SURROUNDED)}
    assert {each.arg for each in instance.keywords} == expected


@pytest.mark.parametrize(
    "carriers",
    [
        {"signal.sample_rate": 122.88e6, "signal.bandwidth": 20e6, "signal.centres": [5e6]},
        {"simulation.bandwidth": 0.15},
    ],
    ids=["NR", "multicarrier"],
)
def test_the_banner_has_the_carriers_of_a_front_end_and_no_more_of_the_signal(carriers):
    config = load_config(SURROUNDED, carriers | {"frontend.pulse_taps": None})
    lines = hardware_lines(config)
    assert load_config(tomllib.loads("\n".join(lines))).digest == config.digest
    other = {"signal.modulation": "QPSK"} if config.signal.is_nr else {"simulation.seed": 7}
    assert hardware_lines(load_config(config, other)) == lines


@pytest.mark.parametrize("carrier", [{"signal.bandwidth": 20e6}, {"simulation.bandwidth": 0.15}])
def test_an_equaliser_keeps_the_rate_and_the_band_that_its_taps_are_fitted_over(carrier):
    config = load_config("radio", carrier | {"signal.sample_rate": 122.88e6, "feedback.equaliser_taps": 9})
    rebuilt = load_config(tomllib.loads("\n".join(hardware_lines(config))))
    assert (rebuilt.digest, rebuilt.channels) == (config.digest, config.channels)
    assert rebuilt.signal.sample_rate == 122.88e6
