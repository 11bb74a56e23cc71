import numpy as np
import pytest

import dpdhw
from dpdhw.coefficients import read_banks
from dpdhw.spec.beams import steered

COUPLED = {"beams.count": 5, "beams.scan_deg": 60.0, "simulation.coupling_db": -13.0}


def test_the_fewest_banks_that_meet_the_goal_are_written(tmp_path):
    result = dpdhw.explore(dpdhw.load_config("radio", COUPLED), tmp_path, max_aclr=-52)
    worst = {
        each["banks"]: max(each["aclr_db"], each["total_aclr_db"]) for each in result.to_json()["designs"]
    }
    assert worst[result.best.banks] <= -52 < min(worst[banks] for banks in worst if banks < result.best.banks)
    config = dpdhw.load_config(result.config_file)
    assert config.beams.built_in_banks.tolist() == result.best.table.tolist()
    assert read_banks(config, result.coefficients) == pytest.approx(result.best.coefficients)


def test_tapered_beams_get_a_bank_of_their_own(tmp_path):
    weights = steered(2, np.linspace(-40, 40, 6)) * np.array([1, 0.5, 1, 1, 0.5, 1])[:, None]
    keys = {"beams.count": 6, "beams.banks": 2, "beams.weights": np.stack([weights.real, weights.imag], -1)}
    assert dpdhw.explore(dpdhw.load_config("radio", keys), tmp_path).best.table.tolist() == [0, 1, 0, 0, 1, 0]


def test_a_goal_out_of_reach_writes_only_the_page(cli, tmp_path):
    outcome = cli("explore", "radio", "--set", "beams.count=2", "--max-aclr", "-150", "-o", tmp_path / "out")
    assert outcome.status == 1
    assert "do not reach" in outcome.out
    assert [path.name for path in (tmp_path / "out").glob("[!.]*")] == ["explore.html"]


def test_a_budget_for_the_structure_is_refused(cli):
    outcome = cli("explore", "array", "--max-dsp", "100")
    assert outcome.status == 2
    assert "without its [beams]" in outcome.err
