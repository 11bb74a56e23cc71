"""What every reader returns: columns of numbers, which may have names."""

import contextlib
import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dpdhw.captures.formats.names import Meaning, meaning_of
from dpdhw.captures.formats.settings import sampling_of
from dpdhw.captures.sampling import Sampling
from dpdhw.errors import InputError

MAX_SAMPLES = 100_000_000
MAX_COLUMNS = 16_384
_LONGEST_SETTING = 32  # values


@dataclass(frozen=True, eq=False)
class Column:
    """Real or complex values. A `fault` is raised, and a `doubt` warned of, only if the column is used."""

    name: str
    values: np.ndarray
    fault: str | None = None
    doubt: str | None = None
    sampling: Sampling = field(default_factory=Sampling)

    @property
    def is_complex(self) -> bool:
        return self.values.dtype.kind == "c"

    @cached_property
    def meaning(self) -> Meaning:
        return meaning_of(self.name)


@dataclass(frozen=True)
class Contents:
    origin: str
    columns: list[Column]
    ordered: bool = True  # false where the columns' order is an accident, as among a file's variables
    is_collection: bool = False  # the columns are recordings that someone has put together, in this order


def check_size(origin: object, samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{origin} holds more than {MAX_SAMPLES:,} samples, which is the limit; save a part of it "
            "(100,000 samples are plenty for training)"
        )


def columns_of(name: str, array: np.ndarray) -> list[Column]:
    """An array's columns, with time along its longest axis. Anything but numbers gives none."""
    if array.dtype.names:
        return [
            column
            for key in array.dtype.names
            for column in columns_of(f"{name}.{key}".lstrip("."), array[key])
        ]
    if array.dtype.kind not in "iufc" or array.size < 2:
        return []
    array = array.squeeze()
    if array.ndim == 3 and array.shape[0] == 2 and array.shape[-1] != 2 and array.dtype.kind != "c":
        array = np.moveaxis(array, 0, -1)  # I and Q must end up side by side
    rows = np.moveaxis(array, int(np.argmax(array.shape)), -1).reshape(-1, max(array.shape))
    return [Column(name, row) for row in rows[:MAX_COLUMNS]]


def sampled(columns: Iterable[Column], sampling: Sampling) -> list[Column]:
    return [replace(column, sampling=sampling) for column in columns]


def contents_of(origin: object, variables: dict[str, np.ndarray]) -> Contents:
    """A file's variables. Short ones are settings, of which those of a column's own struct count first."""
    settings = {
        name: value.item()
        for name, value in variables.items()
        if value.size == 1 and value.dtype.kind in "iuf"
    }
    columns = [column for name, value in variables.items() for column in columns_of(name, value)]
    longest = max((len(column.values) for column in columns), default=0)
    columns = [column for column in columns if len(column.values) >= min(longest, _LONGEST_SETTING)]
    samplings = {
        struct: sampling_of(origin, settings, struct)
        for struct in {column.name.rpartition(".")[0] for column in columns}
    }
    columns = [replace(column, sampling=samplings[column.name.rpartition(".")[0]]) for column in columns]
    return Contents(str(origin), columns, ordered=len({column.name for column in columns}) == 1)


@contextlib.contextmanager
def damage_named(path: Path, kind: str) -> Iterator[None]:
    """The libraries raise errors of every class on a broken file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is truncated or damaged, or is no {kind} file: it ends at byte {path.stat().st_size:,} "
            f"({str(error)[:200] or type(error).__name__})"
        ) from None


def samples_in(shape: tuple[int, ...], dtype: np.dtype) -> int:
    return math.prod(shape) // (1 if dtype.kind in "cV" else 2)
