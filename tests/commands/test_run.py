from dataclasses import replace
from pathlib import Path

import pytest

from dpdhw.commands import run as run_module

QUICK = ("example", "--set", "simulation.samples=1500")


def test_run_does_every_step_and_writes_the_report(cli):
    outcome = cli("run", *QUICK, "--json")
    result = outcome.json
    assert outcome.status == 0, outcome.err
    assert [result[step]["ok"] for step in ("generate", "resources", "train", "cosim")] == [True] * 4
    assert result["generate"]["verilog"] == ["build/example/example.v"]
    assert result["resources"]["netlist"]["multipliers"] == 6
    assert max(result["train"]["evm_percent"]) < min(result["train"]["without_dpd"]["evm_percent"]) / 2
    assert Path(result["train"]["coefficients"]).is_file()
    assert result["cosim"]["updates"] > 0
    assert result["train"]["verdict"]["aclr_db"]["worst"] == max(result["train"]["aclr_db"])
    assert " 0 mismatches" in Path(result["report"]).read_text()
    assert "[4/5] cosim" in outcome.err


def test_run_checks_the_delivered_file_and_reports_a_failure(cli, monkeypatch):
    def faulty_generate(config, folder):
        result = generate(config, folder)
        Path("faulty.v").write_text(result.verilog[0].read_text().replace(" * ", " + "))
        return replace(result, verilog=(Path("faulty.v"),))

    generate = run_module.generate
    monkeypatch.setattr(run_module, "generate", faulty_generate)
    Path("small.toml").write_text(
        "structure.amplifiers = 1\nbasis.terms = [[0, 0]]\ntraining.method = 'none'"
    )
    outcome = cli("run", "small.toml")
    assert outcome.status == 1, outcome.err
    assert outcome.out.splitlines()[-1] == "FAILED: resources, cosim. Report: build/dpd/report.html"
    assert not Path("build/dpd/coefficients.json").exists()


def test_a_missing_compiler_is_named_before_any_work(cli, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setattr(run_module, "generate", lambda *_: pytest.fail("work began"))
    outcome = cli("run")
    assert outcome.status == 2
    assert "apt install g++" in outcome.err
