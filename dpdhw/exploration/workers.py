"""Running tasks on local cores or a Dask cluster, and keeping each result for a later resumption."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numpy as np
from pydantic import TypeAdapter, ValidationError

import dpdhw
from dpdhw.errors import InputError, MissingToolError
from dpdhw.output import cache_folder
from dpdhw.progress import progress, quiet

Result = TypeVar("Result")
Task = tuple[int, Callable[..., Any], tuple[Any, ...]]
Runner = Callable[[list[Task]], Iterator[tuple[int, Any]]]

_CONNECT_SECONDS = 10


def fingerprint(*parts: object) -> str:
    """Of these values and of dpdhw's own code, as results of other code must not be resumed."""
    digest = hashlib.sha256()
    for source in sorted(Path(dpdhw.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    for part in parts:
        digest.update(
            np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode()
        )
    return digest.hexdigest()[:32]


def _perform(task: Task) -> tuple[int, Any]:
    number, function, arguments = task
    with quiet():
        return number, function(*arguments)


class Workers:
    """A task's result is a file of its own in the cache, named by the task's key."""

    def __init__(self, runner: Runner, name: str) -> None:
        self._runner, self._folder = runner, cache_folder(f"explore/{name}")
        self.tasks = self.resumed = 0

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[object, tuple[Any, ...]]], label: str
    ) -> list[Result]:
        """Each task is a key, whose repr tells it from all others, and the function's arguments."""
        adapter = TypeAdapter(get_type_hints(function)["return"])
        names = (hashlib.sha256(repr((function.__name__, key)).encode()).hexdigest()[:32] for key, _ in tasks)
        paths = [self._folder / f"{name}.json" for name in names]
        results: dict[int, Result] = {}
        for number, path in enumerate(paths):
            with contextlib.suppress(OSError, ValidationError, ValueError):  # absent, or cut off in mid-write
                results[number] = adapter.validate_python(json.loads(path.read_bytes()))
        self.tasks, self.resumed = self.tasks + len(tasks), self.resumed + len(results)
        waiting: list[Task] = [(n, function, task[1]) for n, task in enumerate(tasks) if n not in results]
        if waiting:
            with progress(len(waiting), label) as bar:
                for number, result in self._runner(waiting):
                    results[number] = result
                    with contextlib.suppress(OSError):  # a full cache costs the resumption, not the run
                        paths[number].write_text(json.dumps(adapter.dump_python(result)))
                    bar.update()
        return [results[number] for number in range(len(tasks))]


@contextlib.contextmanager
def open_runner(jobs: int | None, scheduler: str | None) -> Iterator[Runner]:
    """On the Dask cluster of this scheduler, or else on `jobs` local processes; by default one a core."""
    if scheduler is None:
        yield lambda tasks: _run_locally(tasks, jobs)
        return
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise MissingToolError('--dask needs Dask; install it with: pip install "dpdhw[dask]"') from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--dask: no scheduler answers at {scheduler!r}: {error}") from None

    def run(tasks: list[Task]) -> Iterator[tuple[int, Any]]:
        futures = [client.submit(_Parcel(task), pure=False) for task in tasks]
        return (future.result() for future in as_completed(futures, loop=client.loop))

    with client:
        yield run


class _Parcel:
    """Hides a task's tuples and dataclasses from Dask, which would take them apart."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __call__(self) -> tuple[int, Any]:
        return _perform(self._task)


def _run_locally(tasks: list[Task], jobs: int | None) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed

    pool = Parallel(
        -1 if jobs is None else jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
    )
    return pool(delayed(_perform)(task) for task in tasks)
