import pytest

from dpdhw.cosim.runner import run_bench
from dpdhw.export.verilog import to_verilog
from dpdhw.hdl.feedback.acquisition import lock
from dpdhw.spec.loader import load_config
from sim.acquisition_bench import LONGEST_PAUSE

PROBES = [("acquisition_search", name) for name in ("listening", "done", "first", "rises", "silent")]
PROBES += [("acquisition_search", name) for name in ("accepted", "smooth", "failure")]
PROBES += [("acquisition_search_correlator", name) for name in ("delay", "best", "scored", "rival")]


@pytest.mark.parametrize(
    ("lanes", "bits", "receivers"), [(1, 16, "per_amplifier"), (4, 11, "switched")], ids=["plain", "switched"]
)
def test_acquisition_against_its_model(lanes, bits, receivers, monkeypatch):
    monkeypatch.setattr(lock, "LONGEST_PAUSE", LONGEST_PAUSE)
    table = {
        "structure": {"amplifiers": 4, "nu": 1, "groups": [1]},
        "basis": {"terms": [[0, 0]]},
        "hardware": {"samples_per_clock": lanes, "sample_bits": bits},
        "feedback": {"tracker": True, "acquisition": True, "max_delay": 70, "receivers": receivers},
    }
    verilog = to_verilog(lock.Acquisition(load_config(table)), "acquisition")
    run_bench(verilog, "acquisition", "sim.acquisition_bench", arguments=table, public=PROBES)
