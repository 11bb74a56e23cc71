from dpdhw.commands.cosim import cosim
from dpdhw.cosim.core.probes import probes
from dpdhw.cosim.runner import run_bench
from sim.cores import SURROUNDED, verilog_of


def test_the_bus_and_the_side_band():
    run_bench(verilog_of(SURROUNDED), SURROUNDED.name, "sim.clocks_bench", public=probes(SURROUNDED))


def test_cosimulation_at_unrelated_rates(tmp_path):
    (tmp_path / "core.v").write_text(verilog_of(SURROUNDED))
    result = cosim(SURROUNDED, tmp_path, verilog=tmp_path / "core.v", samples=3000)
    assert result.first_mismatch is None and result.updates > 10
