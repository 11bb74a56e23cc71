"""A second domain in `to_verilog`, and the search for crossings that tests the core."""

import shutil
import subprocess

import pytest
from amaranth.hdl import DomainRenamer, Module, Signal
from amaranth.lib import cdc, fifo, wiring
from amaranth.lib.wiring import In, Out

from dpdhw import InputError, to_verilog
from dpdhw.hdl.lib.hierarchy import own_module
from tests.export.crossings import UNSAFE, crossings, of_kind


class TwoClocks(wiring.Component):
    """A register on `sync`, and `o` on `fast`. `cross(m, register)` gives what `o` is loaded with."""

    i: In(4)
    o: Out(4)
    module_name = "inner"
    port_clocks = (("i", "clk"), ("rst", "clk"), ("o", "fast_clk"), ("fast_rst", "fast_clk"))

    def __init__(self, cross):
        self.cross = cross
        super().__init__()

    @own_module
    def elaborate(self, platform):
        m, held = Module(), Signal(4)
        m.d.sync += held.eq(self.i)
        m.d.fast += self.o.eq(self.cross(m, held))
        return m


def synchronised(m, value, **options):
    m.submodules.cdc = unit = cdc.FFSynchronizer(value, Signal(4), o_domain="fast", **options)
    return unit.o


def unmarked(m, value):
    first = Signal(4, reset_less=True)
    m.d.fast += first.eq(value)
    return first


def queued(m, value):
    m.submodules.fifo = queue = fifo.AsyncFIFO(width=4, depth=4, w_domain="sync", r_domain="fast")
    m.d.comb += [queue.w_data.eq(value), queue.w_en.eq(1), queue.r_en.eq(1)]
    return queue.r_data


def found_in(cross):
    return crossings(to_verilog(TwoClocks(cross), "two"), "two", dict(TwoClocks.port_clocks))


@pytest.mark.parametrize(
    ("cross", "expected"),
    [
        (synchronised, set()),
        (lambda m, value: value, {"o"}),
        (unmarked, {"first"}),
        (lambda m, value: synchronised(m, value + 1), {"cdc/crossing_stage0"}),
        (lambda m, value: synchronised(m, value) & value, {"o"}),
    ],
    ids=["sound", "bare", "unmarked", "behind logic", "beside a synchroniser"],
)
def test_each_kind_of_planted_crossing_is_found(cross, expected):
    found = found_in(cross)
    assert found and of_kind(found, UNSAFE) == expected


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
@pytest.mark.parametrize(
    ("cross", "wrap", "domain"),
    [(synchronised, lambda unit: unit, "fast"), (queued, DomainRenamer({"fast": "dac_side"}), "dac_side")],
    ids=["synchroniser", "FIFO in a renamed domain"],
)
def test_a_second_domain_reaches_a_module_of_its_own(cross, wrap, domain, tmp_path):
    class Outer(wiring.Component):
        i: In(4)
        o: Out(4)

        def elaborate(self, platform):
            m, inner = Module(), TwoClocks(cross)
            m.submodules.inner = wrap(inner)
            m.d.comb += [inner.i.eq(self.i), self.o.eq(inner.o)]
            return m

    verilog = to_verilog(Outer(), "outer")
    assert f"module outer(clk, rst, {domain}_clk, {domain}_rst, i, o);" in verilog
    assert 'ASYNC_REG = "TRUE"' in verilog
    (tmp_path / "design.v").write_text(f"""{verilog}
        module bench;
            reg clk = 0, fast = 0, reset = 0;
            wire [3:0] o;
            outer dut(clk, 1'b0, fast, reset, 4'd9, o);
            initial begin
                repeat (16) #5 clk = !clk;
                $display(o);
                repeat (16) #2 fast = !fast;
                repeat (64) #2 {{clk, fast}} = {{clk, fast}} + 1;
                $display(o);
                reset = 1;
                repeat (2) #2 fast = !fast;
                #1 $display(o);
            end
        endmodule""")
    shown = subprocess.check_output(
        "iverilog -g2005 design.v && vvp a.out", shell=True, cwd=tmp_path, text=True
    )
    assert shown.split() == ["0", "9", "0"]


def test_a_constraint_that_would_be_lost_is_refused():
    with pytest.raises(InputError, match="max_input_delay"):
        to_verilog(TwoClocks(lambda m, value: synchronised(m, value, max_input_delay=1e-9)), "two")
