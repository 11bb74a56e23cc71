"""What every reader returns: columns of numbers, which may have names."""

import re
from dataclasses import dataclass

import numpy as np

from dpdhw.errors import InputError

MAX_SAMPLES = 100_000_000
MAX_COLUMNS = 16_384
_RATE_NAME = re.compile(r"fs|f_s|sr|(samp|sample|sampling)[ _]?(rate|freq|frequency)", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """Real or complex values. A `fault` matters only if the column is used."""

    name: str
    values: np.ndarray
    fault: str | None = None

    @property
    def is_complex(self) -> bool:
        return self.values.dtype.kind == "c"


@dataclass(frozen=True)
class Table:
    """`ordered` is false where the columns' order is an accident, as among a file's variables."""

    origin: str
    columns: list[Column]
    sample_rate: float | None = None
    ordered: bool = True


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
            for field in array.dtype.names
            for column in columns_of(f"{name}.{field}".lstrip("."), array[field])
        ]
    if array.dtype.kind not in "iufc" or array.size < 2:
        return []
    array = array.squeeze()
    if array.ndim == 3 and array.shape[0] == 2 and array.shape[-1] != 2 and array.dtype.kind != "c":
        array = np.moveaxis(array, 0, -1)  # I and Q must end up side by side
    rows = np.moveaxis(array, int(np.argmax(array.shape)), -1).reshape(-1, max(array.shape))
    return [Column(name, row) for row in rows[:MAX_COLUMNS]]


def table_of(origin: object, variables: dict[str, np.ndarray]) -> Table:
    """A file's variables. Short ones are settings, of which the sample rate counts."""
    rate = None
    for name, value in variables.items():
        if value.size == 1 and value.dtype.kind in "iuf" and _RATE_NAME.fullmatch(name.rpartition(".")[2]):
            rate = positive(value.item())
    columns = [column for name, value in variables.items() for column in columns_of(name, value)]
    longest = max((len(column.values) for column in columns), default=0)
    columns = [column for column in columns if len(column.values) >= min(longest, 32)]
    return Table(str(origin), columns, rate, ordered=len({column.name for column in columns}) == 1)


def positive(value: object) -> float | None:
    """`value` if it is a finite number above 0, as metadata should be but may not be."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < np.inf else None
