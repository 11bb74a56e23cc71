import json
import shutil

import numpy as np
import pytest

from dpdhw.captures import CaptureOptions
from dpdhw.coefficients import coefficients_text
from dpdhw.commands.cosim import cosim
from dpdhw.errors import InputError
from dpdhw.export.verilog import core_verilog
from dpdhw.spec.loader import load_config
from dpdhw.spec.training import INDIRECT_UPDATES
from dpdhw.spec.writer import config_toml
from sim.cores import PLAIN, SWITCHED, TWO_TERMS, verilog_of
from sim.faults import planted

THREE_GROUPS = {
    "structure": {"amplifiers": 3, "nu": 0, "ratio": "1/3", "groups": [1, 1, 1]},
    "basis": {"terms": [[0, 0], [2, 1, 0], [0, 1]]},
    "training": {"method": "III"},
    "feedback": {"capture_samples": 256},
}
# One tree with short epochs, so that a rollback of each cause takes few cycles.
TINY = load_config(
    {
        "name": "tiny",
        "structure": {"amplifiers": 1, "nu": 0, "groups": [2]},
        "basis": {"terms": [[0, 0], [2, 0]]},
        "training": {"method": "ff"},
        "hardware": {"update_lanes": 1},
        "feedback": {"capture_samples": 256},
        "guards": {"scope": "tree", "span": 8},
    }
)
EVERYTHING = load_config(
    {
        "name": "everything",
        "structure": {"amplifiers": 1, "nu": 0, "groups": [3]},
        "basis": {"terms": [[0, 0], [2, 0], [0, -1]]},
        "training": {"method": "ff", "learning": "direct"},
        "hardware": {"datapath": "tables", "update_lanes": 1},
        "feedback": {"track": ["gain", "phase", "delay"], "autostart": True, "max_delay": 64},
        "guards": {"scope": "tree", "limit_in_bypass": True},
    },
    {"feedback.capture_samples": 256},
)
EVERY_CAUSE = {"diverged_error", "diverged_saturation", "diverged_feedback"}
UNTRAINED = load_config(
    {
        "structure": {"amplifiers": 2, "nu": 0, "groups": [1, 1]},
        "basis": TWO_TERMS,
        "training": {"method": "none"},
    }
)


@pytest.fixture
def check(cli, tmp_path):
    def run(verilog, config=PLAIN):
        (tmp_path / "core.toml").write_text(config_toml(config))
        (tmp_path / "my core.v").write_text(verilog)
        return cli("cosim", "core.toml", "--verilog", "my core.v", "--samples", "2000", "--json")

    return run


def test_the_delivered_file_passes_and_none_is_generated(check, tmp_path):
    done = check(verilog_of(PLAIN))
    assert (done.status, done.json["mismatches"], done.json["first_mismatch"]) == (0, 0, None)
    assert done.json["samples"] > 2000 and done.json["updates"] > 10
    assert [path.name for path in tmp_path.rglob("*.v")] == ["my core.v"]
    assert json.loads((tmp_path / done.json["result"]).read_text())["ok"]


@pytest.mark.parametrize(
    "config", [SWITCHED, THREE_GROUPS], ids=["switched array of 8 lanes", "Case II, r = 1/3"]
)
def test_other_cores_pass(config, tmp_path):
    result = cosim(config, tmp_path, samples=4000)
    assert result.first_mismatch is None and result.updates > 6


@pytest.mark.parametrize(
    ("module", "right", "wrong", "message"),
    [
        (r"complex_adder\w*", r" \+ ", " - ", "of RF output"),
        (r"update_matrix_(?:lane|mac)1", r" - \$signed\(change", " + $signed(change", "after round"),
        (r"feedback_snapshots_dispatcher", r"start \+ loop", "start + loop + 1", "the observation of PA"),
        (r"update\w*_controller", r"round_done <= \w+", "round_done <= 0", "ended no round"),
    ],
    ids=["datapath", "update core", "alignment", "hang"],
)
def test_a_planted_fault_exits_1(check, module, right, wrong, message):
    done = check(planted(verilog_of(PLAIN), f"plain_{module}", right, wrong))
    assert done.status == 1 and done.json["mismatches"] > 0
    assert message in done.json["first_mismatch"]


@pytest.fixture
def with_fault(tmp_path, monkeypatch):
    """One build serves all cases: the environment says which of three planted faults is switched on."""
    verilog, switch = (
        verilog_of(TINY),
        '\n  integer fault;\n  initial fault = $system("exit $PLANTED_FAULT");',
    )
    for module, right, wrong in (
        ("guard", r"\);", ");" + switch),
        ("feedback", r"\);", ");" + switch),
        ("guard", r"flags\[2\] = rolled_back\[2\]", r"\g<0> && fault != 1"),
        ("feedback", r"(SKIP_COUNT_+fields \+) 1'h1", r"\1 (fault != 2)"),
        ("guard", r"(ENABLE_fields)\[17\]", r"\1[fault == 3 ? 16 : 17]"),
        ("guard", r"(ENABLE_fields)\[18\]", r"\1[fault == 3 ? 16 : 18]"),
    ):
        verilog = planted(verilog, f"tiny_{module}", right, wrong)
    (tmp_path / "core.v").write_text(verilog)

    def run(fault):
        monkeypatch.setenv("PLANTED_FAULT", str(fault))
        return cosim(TINY, tmp_path, verilog=tmp_path / "core.v")

    return run


def test_a_run_of_default_length_compares_every_kind_of_rollback_and_skip(with_fault):
    result = with_fault(0)
    assert result.first_mismatch is None and result.rollbacks.keys() == EVERY_CAUSE
    assert result.skips.keys() == {"drive_idle", "feedback_clipped", "feedback_weak", "feedback_mismatch"}


@pytest.mark.parametrize(
    ("fault", "message"),
    [(1, "FLAGS.diverged_feedback is 0"), (2, "SKIP_COUNT is 0"), (3, "committed")],
    ids=["diverged_feedback never raised", "SKIP_COUNT frozen", "one bit of ROLLBACK_ENABLE for all"],
)
def test_a_planted_fault_in_the_guards_is_caught(with_fault, fault, message):
    assert message in with_fault(fault).first_mismatch


def test_a_core_that_starts_by_itself_tracks_and_learns_directly_passes(tmp_path):
    result = cosim(EVERYTHING, tmp_path)
    assert result.first_mismatch is None and result.rollbacks.keys() == EVERY_CAUSE
    assert result.updates > INDIRECT_UPDATES and "feedback_unsettled" in result.skips


def test_verilog_that_is_broken_or_of_another_config_exits_1(check):
    truncated = check(verilog_of(PLAIN)[:-200])
    assert truncated.status == 1 and "cannot compile" in truncated.json["first_mismatch"]
    other = check(verilog_of(PLAIN), load_config(PLAIN, {"training.mu": 5.0}))
    assert other.status == 1 and "config hash" in other.json["first_mismatch"]


@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
def test_built_in_coefficients_in_icarus(tmp_path):
    values, file, verilog = np.array([0.9 + 0.1j, 1.1, -0.3j]), tmp_path / "c.json", tmp_path / "core.v"
    file.write_text(coefficients_text(UNTRAINED, values))
    verilog.write_text(core_verilog(UNTRAINED, UNTRAINED.coefficient_words(values)))
    options = {"verilog": verilog, "simulator": "icarus", "samples": 100}
    assert cosim(UNTRAINED, tmp_path, coefficients=file, **options).first_mismatch is None
    file.write_text(coefficients_text(UNTRAINED, values * 0.99))
    assert not cosim(UNTRAINED, tmp_path, coefficients=file, **options).ok
    with pytest.raises(InputError, match="--coefficients"):
        cosim(UNTRAINED, tmp_path, **options)


def test_a_measured_capture_replays(captures, tmp_path):
    folder = captures / "DPA_200MHz"
    options = CaptureOptions(pa_input=folder / "train_input.csv", pa_output=folder / "train_output.csv")
    result = cosim(PLAIN, tmp_path, captures=options, samples=8000)
    assert result.first_mismatch is None and result.samples > 6000
    assert result.updates > 3 * result.skipped


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (None, {}, "absent.v"),
        ("1,2\n", {}, "holds no Verilog"),
        ("module other(); endmodule\n", {}, "its top seems to be other"),
        ("", {"samples": 0}, "--samples"),
    ],
)
def test_bad_input_is_named(text, options, message, tmp_path):
    if text is not None:
        (tmp_path / "absent.v").write_text(text)
    with pytest.raises(InputError, match=message):
        cosim(PLAIN, tmp_path / "out", verilog=tmp_path / "absent.v", **options)
    assert not (tmp_path / "out").exists()
