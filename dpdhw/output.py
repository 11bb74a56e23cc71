"""Where commands write, and writing there without losing anything.

Several commands share a folder, so a ledger in it lists what dpdhw wrote, with checksums. New files are
staged beside it and renamed into place. The files they replace are kept until the ledger has been replaced
too, so a write that died half-way can be undone.
"""

import contextlib
import hashlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from platformdirs import user_cache_path

from dpdhw.errors import InputError

if TYPE_CHECKING:
    from dpdhw.spec.config import Config

LEDGER = ".dpdhw-files.json"
STAGING = ".dpdhw-staging"

Ledger = dict[str, dict[str, str]]


def output_folder(config: "Config", output_dir: str | os.PathLike[str] | None = None) -> Path:
    """`output_dir`, or else build/<name>. It is checked now, before any long work, and made by `publish`."""
    folder = Path("build", config.name) if output_dir is None else Path(os.path.expanduser(output_dir))
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is not a folder; choose another with -o")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: {nearest} is not writable; choose another with -o")
    return folder


def cache_folder(name: str) -> Path:
    """A folder of the user's cache, or of the one that DPDHW_CACHE names. It may be deleted between runs."""
    folder = Path(os.environ.get("DPDHW_CACHE") or user_cache_path("dpdhw")).expanduser().absolute() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the cache {folder}: {error.strerror}; name a writable folder in DPDHW_CACHE"
        ) from None
    return folder


def as_bytes(content: str | bytes) -> bytes:
    # A file's name may hold bytes that are no UTF-8, and reports quote file names.
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def checksum(content: str | bytes) -> str:
    return hashlib.sha256(as_bytes(content)).hexdigest()


def publish(folder: Path, files: Mapping[str, str | bytes], *, group: str = "") -> dict[str, Path]:
    """Write all of `files` or none, and return their paths.

    A file that dpdhw did not write, or that was edited since, is never replaced or removed. Files published
    earlier under the same `group` and absent from `files` are removed.
    """
    for name in files:
        if not _is_inside(name):
            raise ValueError(f"{name!r} is no relative path inside the output folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _recover(folder)
            try:
                _replace(folder, {name: as_bytes(content) for name, content in files.items()}, group)
            finally:
                _recover(folder)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror or error}; its earlier files are kept"
        ) from None
    return {name: folder / name for name in files}


def create_file(path: Path, text: str) -> None:
    """Write a file that is the user's from then on. It appears whole or not at all, and replaces nothing."""
    content = as_bytes(text)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _locked(path.parent), tempfile.TemporaryDirectory(prefix=".dpdhw-", dir=path.parent) as scratch:
            if _checksum_on_disk(path) not in (None, checksum(content)):
                raise InputError(f"{path} exists already; move or delete it, or choose a place with -o")
            _write_durably(Path(scratch, path.name), content)
            os.replace(Path(scratch, path.name), path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            with contextlib.suppress(OSError):  # some network file systems have no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _checksum_on_disk(path: Path) -> str | None:
    """None where there is nothing, and "" for what is no plain file."""
    if not os.path.lexists(path):
        return None
    return checksum(path.read_bytes()) if path.is_file() and not path.is_symlink() else ""


def _read_ledger(path: Path) -> Ledger:
    """A lost or damaged ledger claims nothing."""
    try:
        entries = json.loads(path.read_bytes())["files"]
        return {
            name: {"sha256": entry["sha256"], "group": entry["group"]}
            for name, entry in entries.items()
            if _is_inside(name)
        }
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _write_durably(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(source, target)


def _replace(folder: Path, files: Mapping[str, bytes], group: str) -> None:
    ledger = _read_ledger(folder / LEDGER)
    stale = [
        name for name, entry in ledger.items() if group and entry["group"] == group and name not in files
    ]
    found = {name: _checksum_on_disk(folder / name) for name in (*files, *stale)}
    ours = {name for name in found if name in ledger and found[name] == ledger[name]["sha256"]}
    entries = {name: {"sha256": checksum(content), "group": group} for name, content in files.items()}
    changed = [name for name in files if found[name] != entries[name]["sha256"]]
    in_the_way = [name for name in changed if found[name] is not None and name not in ours]
    if in_the_way:
        causes = "; ".join(
            f"{folder / name} was " + ("edited by hand" if name in ledger else "not written by dpdhw")
            for name in in_the_way
        )
        raise InputError(f"{causes}. Nothing was written: move or delete that, or choose a folder with -o")

    staging = folder / STAGING
    for name in changed:
        _write_durably(staging / "new" / name, files[name])
    kept = {name: entry for name, entry in ledger.items() if name not in stale}
    text = json.dumps({"format": 1, "files": kept | entries}, indent=1, sort_keys=True) + "\n"
    _write_durably(staging / LEDGER, text.encode())
    _write_durably(staging / "changed.json", json.dumps(changed).encode())

    for name in (*changed, *stale):
        if name in ours:
            _move(folder / name, staging / "old" / name)
        if name in files:
            _move(staging / "new" / name, folder / name)
    os.replace(staging / LEDGER, folder / LEDGER)


def _recover(folder: Path) -> None:
    """Undo a write whose ledger is still staged, and clear the staging folder."""
    staging = folder / STAGING
    if not staging.is_dir():
        return
    pending = _read_ledger(staging / LEDGER)
    if (staging / LEDGER).exists():
        with contextlib.suppress(FileNotFoundError, ValueError):  # then nothing had been moved
            for name in json.loads((staging / "changed.json").read_bytes()):
                if name in pending and _checksum_on_disk(folder / name) == pending[name]["sha256"]:
                    (folder / name).unlink()
        for old in [path for path in (staging / "old").rglob("*") if path.is_file()]:
            target = folder / old.relative_to(staging / "old")
            if not os.path.lexists(target):
                _move(old, target)
    shutil.rmtree(staging)
