import json
from types import SimpleNamespace

import pytest

from dpdhw.commands import soak as command
from dpdhw.errors import InputError
from dpdhw.radio.faults import FAULTS, Fault
from dpdhw.spec.writer import config_toml
from tests.small_core import SMALL_CORE


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "small.toml").write_text(config_toml(SMALL_CORE))
    return path


def test_a_short_soak(cli, config, tmp_path, monkeypatch):
    monkeypatch.setattr(command, "FAULTS", FAULTS[:1])
    outcome = cli("soak", config, "--updates", 10_000, "--fault-samples", 5000, "-o", "out", "--json")
    assert outcome.status == 0
    assert outcome.json["updates"] >= 10_000 and max(outcome.json["evm_percent"]) < 1
    assert outcome.json["faults"][0]["flags"] == ["drive_idle"]
    assert json.loads((tmp_path / "out" / "soak.json").read_text()).items() <= outcome.json.items()


def test_a_fault_that_the_core_misses_fails_the_command(cli, config, monkeypatch):
    monkeypatch.setattr(command, "FAULTS", [Fault("nothing", lambda transmitter: {}, ("feedback_weak",))])
    outcome = cli("soak", config, "--updates", 0, "--fault-samples", 100)
    assert outcome.status == 1 and "FAILED: no flag told of it" in outcome.out


def test_a_life_that_fails_fails_the_soak(tmp_path, monkeypatch):
    failed = SimpleNamespace(
        problems=["stuck"], as_json=lambda: {"failed": 1}, summary=lambda: "1 life failed"
    )
    monkeypatch.setattr(command, "run_lives", lambda config, count: failed)
    result = command.soak("radio", tmp_path, updates=0, fault_samples=0, lives=1)
    assert not result.ok and result.to_json()["lives"] == {"failed": 1} and "1 life" in result.summary()
    with pytest.raises(InputError, match="only a core that acquires"):
        command.soak(SMALL_CORE, tmp_path, lives=1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--updates", -1], "updates"),
        (["--updates", 0, "--fault-samples", 0], "nothing would be checked"),
        (["--set", "training.method=none"], "no feedback"),
    ],
)
def test_bad_input(cli, words, message):
    outcome = cli("soak", *words)
    assert outcome.status == 2 and message in outcome.err
