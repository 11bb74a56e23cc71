import re

import pytest

from dpdhw.errors import DpdhwError
from dpdhw.export.attributes import with_vendor_attributes

VERILOG = """(* keep_hierarchy = "yes" *)
module twin(clk, i, o);
  reg [3:0] o = 4'h0;
  assign less = i <= o;
  always @(posedge clk)
    if (rst) o <= 4'h0;
    else o <= i;
endmodule

module top(aclk, aresetn, s_axi_aclk, s_axi_aresetn, s_axi_awaddr, s_axis_in_tdata, m_axis_out_tuser
, irq);
  input aclk;
  input aresetn;
  output irq;
  output m_axis_out_tuser;
  input s_axi_aclk;
  input s_axi_aresetn;
  input [11:0] s_axi_awaddr;
  input [31:0] s_axis_in_tdata;
  (* ASYNC_REG = "TRUE" *)
  reg stage0;
  (* no_rw_check = 1 *)
  reg [7:0] words [15:0];
endmodule
"""


def test_each_bus_is_associated_with_its_own_clock_and_reset():
    marked = with_vendor_attributes(VERILOG)
    assert re.findall(r'BUSIF (\S+), ASSOCIATED_RESET (\w+)" \*\)\n  input (\w+)', marked) == [
        ("m_axis_out:s_axis_in", "aresetn", "aclk"),
        ("s_axi", "s_axi_aresetn", "s_axi_aclk"),
    ]
    assert "reset:1.0 s_axi_aresetn RST" in marked
    assert marked.count("X_INTERFACE_INFO") == 8
    assert [marked.count(word) for word in ("dont_merge", "syn_ramstyle", "syn_hier", "FORCED")] == [1] * 4


@pytest.mark.parametrize(
    ("usual", "other", "named"),
    [
        ("no_rw_check = 1", "no_rw_check = 32'd1", "no_rw_check"),
        ('"yes" *)\n', '"yes" *)\n(* top = 1 *)\n', "keep_hierarchy"),
        ('"TRUE"', '"true"', "ASYNC_REG"),
        ("reg [3:0] o", "reg signed [3:0] o", "the register o"),
        ("input [11:0]", "input wire [11:0]", "the port s_axi_awaddr"),
        ("  input aclk", "\tinput aclk", "the port aclk"),
    ],
)
def test_a_rewrite_that_no_longer_matches_says_so(usual, other, named):
    with pytest.raises(DpdhwError, match=f"cannot mark .*{named}"):
        with_vendor_attributes(VERILOG.replace(usual, other))
