"""Settings and fixtures that tests/ and sim/ share; pyproject.toml loads this plugin."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dpdhw.cli.main import main

# One thread each: the matrices are small, and parallel workers would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def captures():
    """The folder that holds OpenDPD's DPA_200MHz and APA_200MHz."""
    folder = os.environ.get("DPDHW_CAPTURES")
    if not folder:
        pytest.skip("DPDHW_CAPTURES is unset: it names the folder with OpenDPD's DPA_200MHz and APA_200MHz")
    if not Path(folder).is_dir():
        pytest.fail(f"DPDHW_CAPTURES names {folder}, which is no folder")
    return Path(folder).absolute()


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Runs a command line in this process, with tmp_path as the working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DPDHW_DEBUG", raising=False)

    def run(*words):
        capfd.readouterr()
        return Outcome(main([str(word) for word in words]), *capfd.readouterr())

    return run
