"""The AXI4 ports."""

from typing import Literal

from pydantic import Field

from dpdhw.spec.section import Section


class Bus(Section):
    """How the registers appear to a processor, and what travels with the samples."""

    errors: Literal["slverr", "flag"] = Field(
        default="slverr", description='a refused access is answered by "slverr", or by OKAY and a "flag"'
    )
    map: Literal["wide", "compact"] = Field(
        default="wide",
        description='"wide" always takes 4 MiB of addresses; "compact" only what the config needs',
    )
    sideband: bool = Field(
        default=False,
        description="adds TUSER to s_axis_in and m_axis_out; bit 0 is 1 while the transmitter is on",
    )
    clock: Literal["aclk", "own"] = Field(
        default="aclk", description='"own" adds s_axi_aclk and s_axi_aresetn, for the registers and irq'
    )
