import json

import pytest

from dpdhw.commands.synth import SynthResult
from dpdhw.errors import CheckError
from dpdhw.flow import routing, tools
from dpdhw.flow.arrival import time_cells
from dpdhw.flow.congestion import CongestionError, CongestionWatch
from dpdhw.flow.devices import Usage, find_device
from dpdhw.flow.synthesis import synthesise
from dpdhw.flow.yardstick import REFERENCE_MULTIPLIER, REFERENCE_TOP
from dpdhw.spec.dsp_cost import datapath_dsps
from dpdhw.spec.loader import load_config

TINY = """
name = "tiny"
structure = { amplifiers = 1, nu = 0, groups = [1] }
basis.terms = [[0, 0]]
hardware = { sample_bits = 8, coefficient_bits = 8, target = "ecp5" }
"""


def test_a_tiny_datapath_goes_through_to_a_bitstream(cli, tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY)
    outcome = cli("synth", "tiny.toml", "--part", "datapath", "--route", "--device", "lfe5u-25f", "--json")
    report = outcome.json
    assert (outcome.status, report["fits"], report["device"]) == (0, True, "LFE5U-25F")
    assert report["dsp"] == datapath_dsps(load_config(tmp_path / "tiny.toml")) == 3
    assert min(report["lut"], report["ff"]) > 50
    # An untimed multiplier would show as several hundred MHz.
    assert 100 < report["fmax_mhz"] < 250
    assert 150 < report["reference_mhz"] < 250 and report["router"] == "router1"
    path = report["critical_path"]
    assert 1000 / (path["logic_ns"] + path["routing_ns"]) == pytest.approx(report["fmax_mhz"], rel=0.03)
    assert path["start"] and path["end"] in report["slowest"]
    log = (tmp_path / report["files"]["routing_log"]).read_text()
    assert "Placed 4 cells based on constraints" in log  # the DSP blocks and the clock's pin
    assert b"LFE5U-25F" in (tmp_path / report["files"]["bitstream"]).read_bytes()[:100]


def test_a_design_that_synthesis_emptied_is_an_error(tmp_path):
    stopped_clock = """
    module stopped(input [17:0] a, output reg [35:0] square = 0);
      wire clk = 0;
      always @(posedge clk) square <= a * a;
    endmodule
    """
    with pytest.raises(CheckError, match="synthesis emptied stopped"):
        synthesise(stopped_clock, "stopped", "ecp5", tmp_path)


def test_a_router_that_is_stuck_is_stopped():
    def passes(overused):
        watch = CongestionWatch()
        for n, wires in enumerate(overused, 1):
            watch(f"Info:     iter={n} wires=810283 overused={wires} overuse={wires} archfail=NA")

    passes(range(9000, 0, -100))
    passes([9000, 40, *[41] * 50, 0])
    with pytest.raises(CongestionError, match="after 17 passes, 2200 wires"):
        passes([9000, 2080, *[2200] * 50])


def test_router2_takes_over_from_a_router1_that_is_stuck(monkeypatch, tmp_path):
    def run_tool(tool, arguments, folder, watch):
        if "router1" in arguments:
            for n, arcs in enumerate([9000, *[9100] * 50], 1):
                watch(f"Info: {n * 1000:10} | {n * 900:8} {n * 100:10} |  900   100 | {arcs:9}|  1.50  9.00|")
        tools.run_tool(tool, arguments, folder, watch)

    monkeypatch.setattr(routing, "run_tool", run_tool)
    routing.synthesise_in_harness(REFERENCE_MULTIPLIER, REFERENCE_TOP, tmp_path)
    timing = routing.route(REFERENCE_TOP, find_device("ecp5", "LFE5U-25F"), tmp_path, 1)
    assert timing.router == "router2" and "Running router2" in (tmp_path / routing.ROUTING_LOG).read_text()


def test_a_part_that_is_too_small_names_what_it_lacks():
    device = find_device("ecp5")
    assert device.shortages(Usage(156, 1000, 1000, 208)) == []
    assert device.shortages(Usage(157, 1000, 1000, 209)) == ["157 DSP of 156", "209 BRAM of 208"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["synth", "--target", "xc7", "--route"], "try --target ecp5"),
        (["synth", "--target", "ecp5", "--device", "xc7a35t"], "try LFE5U-85F"),
        (["synth", "--part", "update", "--set", "training.method=none"], "leaves the update core out"),
        (["synth", "--part", "frontend"], "has no front end"),
        (["synth", "--seed", "0"], "try 1"),
        (["benchmark", "--sections", "area", "speed"], "choose from area"),
    ],
)
def test_bad_options_are_refused_before_any_work(cli, tmp_path, words, message):
    outcome = cli(*words)
    assert outcome.status == 2
    assert message in outcome.err
    assert not (tmp_path / "build").exists()


def test_xc7_is_timed_and_every_dsp_block_has_its_registers(cli, tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY)
    outcome = cli("synth", "tiny.toml", "--part", "datapath", "--target", "xc7")
    assert outcome.status == 0 and "leaves wires out" in outcome.out
    report = json.loads((tmp_path / "build/tiny/synth/datapath-xc7/report.json").read_text())
    assert f"Latest arrival {report['latest_arrival_ns']:.2f} ns" in outcome.out
    assert 1 < report["latest_arrival_ns"] <= 2.8
    assert report["dsp_registers"] == dict.fromkeys("abmp", 3) and report["dsps_lacking_registers"] == []


def test_a_slow_path_across_modules_and_a_dsp_block_without_its_p_register_are_named(tmp_path):
    slow = """
    (* keep_hierarchy *) module held(input clk, input [63:0] i, output reg [63:0] total);
      always @(posedge clk) total <= i;
    endmodule
    module slow(input clk, input signed [15:0] a, b, output [63:0] o);
      reg signed [15:0] a1, b1;
      reg signed [31:0] product;
      always @(posedge clk) begin a1 <= a; b1 <= b; product <= a1 * b1; end
      held accumulator(clk, o + {product, product}, o);
    endmodule
    """
    synthesise(slow, "slow", "xc7", tmp_path)
    timing = time_cells("slow", tmp_path)
    assert timing.dsp_registers == {"a": 1, "b": 1, "m": 1, "p": 0}
    assert timing.dsps_lacking_registers == ["product"]
    path = timing.latest_path
    assert (path.start, path.end, path.cells.count("CARRY4")) == ("product", "accumulator.total", 16)
    # By Yosys's cell library: 1.67 ns from the M register, and 0.114 ns for each CARRY4 that is passed whole.
    assert 0 < timing.latest_arrival_ns - (1.671 + 14 * 0.114) < 1.5


def test_xcup_says_that_it_has_no_timing():
    result = SynthResult("top", "core", find_device("xcup", "xczu48dr"), Usage(1, 1, 1, 1), {}, [], [])
    assert "--target xc7" in result.summary() and "no delays" in result.to_json()["timing_note"]
    assert "latest_arrival_ns" not in result.to_json()
