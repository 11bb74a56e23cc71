from dpdhw.benchmarks.generation import measure_generation
from dpdhw.benchmarks.sections import Figure
from dpdhw.commands import benchmark


def test_a_missed_target_is_marked_and_fails_the_command(cli, monkeypatch):
    figures = [
        Figure("blocks", 97, "at most", 96),
        Figure("ratio", 0.75, "at least", 0.75),
        Figure("rate", 3.5),
    ]
    monkeypatch.setitem(benchmark.SECTIONS, "area", lambda folder: iter(figures))
    outcome = cli("benchmark", "--sections", "area")
    assert outcome.status == 1
    assert [line.split()[0] for line in outcome.out.splitlines() if "MISSED" in line] == ["blocks"]

    del figures[0]
    outcome = cli("benchmark", "--sections", "area", "--json")
    assert outcome.status == 0
    assert [figure["target"] for figure in outcome.json["sections"]["area"]] == [0.75, None]


def test_generation_is_measured_in_a_process_of_its_own():
    table = {"structure": {"amplifiers": 1, "nu": 0, "groups": [1]}, "basis": {"terms": [[0, 0]]}}
    cost = measure_generation(table | {"training": {"method": "none"}})
    assert cost.cpu_seconds > 0
    assert 2e7 < cost.peak_bytes < 2e10
