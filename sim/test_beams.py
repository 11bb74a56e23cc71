from dpdhw.commands.cosim import cosim
from dpdhw.spec.loader import load_config

# Five of eight indices name a beam, one of those is not learnt from, and the tables have a constant one.
BANKED = load_config(
    {
        "name": "banked",
        "structure": {"amplifiers": 2, "nu": 0, "groups": [3]},
        "basis": {"terms": [[0, 0], [1, 0], [0, -1]]},
        "training": {"method": "ff"},
        "hardware": {"datapath": "tables", "samples_per_clock": 2, "update_lanes": 1},
        "feedback": {"tracker": True, "acquisition": True, "capture_samples": 256},
        "guards": {"scope": "tree", "span": 16},
        "beams": {"count": 5, "banks": 3, "scan_deg": 40.0, "bank_table": [0, 1, -1, 1, 2], "settle": 16},
    }
)


def test_beams_and_banks_change_under_stalls_as_in_the_model(tmp_path):
    result = cosim(BANKED, tmp_path, samples=30_000)
    assert result.first_mismatch is None
    assert result.updates > 10
