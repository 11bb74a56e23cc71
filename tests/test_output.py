import errno
import itertools
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from dpdhw.errors import InputError
from dpdhw.output import LEDGER, STAGING, cache_folder, create_file, output_folder, publish
from dpdhw.spec.loader import load_config

OLD = {"core.v": "old core", "same.h": "same", "sub/stale.hex": "stale"}
NEW = {"core.v": "new core", "same.h": "same", "sub/added.hex": "added"}

KILLED_WRITER = f"""
import itertools, os, pathlib, signal, sys
from dpdhw.output import publish
steps = itertools.count()
def dying(function):
    def wrapper(*args):
        if next(steps) == int(sys.argv[2]):
            os.kill(os.getpid(), signal.SIGKILL)
        return function(*args)
    return wrapper
os.replace, os.fsync = dying(os.replace), dying(os.fsync)
publish(pathlib.Path(sys.argv[1]), {NEW}, group="core")
"""


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LEDGER)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_only_the_groups_own_stale_files_go(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    publish(tmp_path, {"coefficients.json": "trained"})
    publish(tmp_path, {"other.v": "other"}, group="other")
    publish(tmp_path, {**OLD, "edited.xdc": "10 ns"}, group="core")
    (tmp_path / "edited.xdc").write_text("4 ns")
    paths = publish(tmp_path, NEW, group="core")
    assert paths == {name: tmp_path / name for name in NEW}
    others = {"notes.txt": "mine", "coefficients.json": "trained", "other.v": "other", "edited.xdc": "4 ns"}
    assert contents(tmp_path) == NEW | others


def test_an_unchanged_file_keeps_its_time(tmp_path):
    publish(tmp_path, OLD)
    os.utime(tmp_path / "same.h", (1, 1))
    publish(tmp_path, NEW)
    assert (tmp_path / "same.h").stat().st_mtime == 1


@pytest.mark.parametrize(("name", "cause"), [("core.v", "edited"), ("sub/added.hex", "not written by dpdhw")])
def test_a_users_file_stops_the_whole_write(tmp_path, name, cause):
    publish(tmp_path, OLD, group="core")
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} was {cause}"):
        publish(tmp_path, NEW, group="core")
    assert contents(tmp_path) == OLD | {name: "mine"}


def test_a_link_is_neither_followed_nor_replaced(tmp_path):
    publish(tmp_path / "out", OLD)
    (tmp_path / "out/core.v").rename(tmp_path / "moved.v")
    (tmp_path / "out/core.v").symlink_to(tmp_path / "moved.v")
    with pytest.raises(InputError, match=r"core\.v"):
        publish(tmp_path / "out", NEW)
    assert (tmp_path / "out/core.v").is_symlink()
    assert (tmp_path / "moved.v").read_text() == "old core"


@pytest.mark.parametrize("ledger", ["", "[]", '{"files": {"core.v": 1}}'])
def test_a_damaged_ledger_claims_nothing(tmp_path, ledger):
    publish(tmp_path, OLD)
    (tmp_path / LEDGER).write_text(ledger)
    with pytest.raises(InputError, match="not written by dpdhw"):
        publish(tmp_path, NEW)
    assert contents(tmp_path) == OLD


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_at_any_step_leaves_the_earlier_files(tmp_path, monkeypatch, failure):
    def failing(function, steps, step):
        def wrapper(*args):
            if next(steps) == step:
                raise failure
            return function(*args)

        return wrapper

    publish(tmp_path, OLD, group="core")
    for step in itertools.count():
        with monkeypatch.context() as patch:
            steps = itertools.count()
            for name in ("replace", "fsync"):
                patch.setattr(os, name, failing(getattr(os, name), steps, step))
            try:
                publish(tmp_path, NEW, group="core")
                break
            except (InputError, KeyboardInterrupt):
                assert contents(tmp_path) == OLD
    assert step > 6
    assert contents(tmp_path) == NEW


def test_the_next_write_undoes_one_that_was_killed(tmp_path):
    publish(tmp_path, OLD, group="core")
    for step in itertools.count():
        writer = subprocess.run([sys.executable, "-c", KILLED_WRITER, tmp_path, str(step)])
        if writer.returncode == 0:
            break
        assert writer.returncode == -signal.SIGKILL
        assert (tmp_path / STAGING).is_dir()
        publish(tmp_path, {})
        assert contents(tmp_path) == OLD
    assert step > 6
    assert contents(tmp_path) == NEW


def test_commands_may_write_to_one_folder_at_once(tmp_path):
    names = [f"{n}.txt" for n in range(16)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: publish(tmp_path, {name: name}), names))
    assert set(json.loads((tmp_path / LEDGER).read_text())["files"]) == set(names)


def test_a_created_file_replaces_nothing(tmp_path):
    create_file(tmp_path / "a.toml", "first")
    create_file(tmp_path / "a.toml", "first")
    with pytest.raises(InputError, match="exists already"):
        create_file(tmp_path / "a.toml", "second")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.toml", "first")]


def test_the_folder_is_checked_but_not_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = load_config("paper-ff")
    assert output_folder(config, None) == Path("build/paper_ff")
    Path("build").write_text("")
    with pytest.raises(InputError, match="build is not a folder"):
        output_folder(config, None)
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    with pytest.raises(InputError, match="not writable"):
        output_folder(config, "elsewhere")


def test_the_cache_can_be_moved(tmp_path, monkeypatch):
    monkeypatch.setenv("DPDHW_CACHE", str(tmp_path))
    assert cache_folder("models").samefile(tmp_path / "models")
    (tmp_path / "blocked").write_text("")
    with pytest.raises(InputError, match="DPDHW_CACHE"):
        cache_folder("blocked")
