"""The Verilog that place and route needs around a core."""

from collections.abc import Sequence
from typing import Protocol

from dpdhw.spec.clocks import EVERY_CLOCK

CLOCKS = ("clk", *(clock.port for clock in EVERY_CLOCK))
# Registers before the first port bit, which is the reset, so that the pin does not pull it aside.
_LEAD_IN = 4


class HarnessedPort(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def bits(self) -> int: ...

    @property
    def is_input(self) -> bool: ...


def harness_name(top: str) -> str:
    return f"{top}_harness"


def harness_verilog(top: str, ports: Sequence[HarnessedPort], clock: str = "clk") -> str:
    """A top with three pins, since a core has more ports than a package has pins.

    Each input bit, the reset too, has its own register in a shift chain. Each output bit is registered and
    folded into a second chain. So no logic can be removed, and every path through a port is timed.
    One clock drives all of the core's, so a crossing is timed as any other path.
    """
    connections, bits = [], {True: 0, False: 0}
    for port in ports:
        if port.name in CLOCKS:
            connections.append(f".{port.name}({clock})")
        else:
            bus = "stimulus" if port.is_input else "response"
            connections.append(f".{port.name}({bus}[{bits[port.is_input]} +: {port.bits}])")
            bits[port.is_input] += port.bits
    inputs, outputs = bits[True], bits[False]
    return f"""
module {harness_name(top)}(input {clock}, input serial_in, output serial_out);
  reg [{_LEAD_IN - 1}:0] lead_in;
  reg [{inputs - 1}:0] stimulus;
  wire [{outputs - 1}:0] response;
  reg [{outputs - 1}:0] captured, folded;
  always @(posedge {clock}) begin
    lead_in <= {{lead_in, serial_in}};
    stimulus <= {{stimulus, lead_in[{_LEAD_IN - 1}]}};
    captured <= response;
    folded <= (folded << 1) ^ captured;
  end
  assign serial_out = folded[{outputs - 1}];
  {top} core({", ".join(connections)});
endmodule
"""
