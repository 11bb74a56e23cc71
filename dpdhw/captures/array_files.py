"""NumPy and MATLAB files, and raw interleaved samples. Nothing is ever unpickled."""

import contextlib
import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from dpdhw.captures.table import Column, Table, check_size, columns_of, table_of
from dpdhw.errors import InputError

RAW_TYPES: dict[str, np.dtype] = {"cf32": np.dtype("<f4"), "ci16": np.dtype("<i2")}
_NO_PICKLES = "holds pickled Python objects, which are never loaded; save plain arrays of numbers"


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


def _samples_in(shape: tuple[int, ...], dtype: np.dtype) -> int:
    return math.prod(shape) // (1 if dtype.kind in "cV" else 2)


def _read_array(origin: Path, file: IO[bytes], size: int) -> np.ndarray | None:
    """None for an array of objects."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    needed = file.tell() + math.prod(shape) * dtype.itemsize
    if size < needed:
        raise InputError(f"{origin} is truncated: it ends at byte {size:,} of {needed:,}")
    check_size(origin, _samples_in(shape, dtype))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_npy(path: Path) -> Table:
    with damage_named(path, "NumPy"), path.open("rb") as file:
        array = _read_array(path, file, path.stat().st_size)
    if array is None:
        raise InputError(f"{path} {_NO_PICKLES}")
    return Table(str(path), columns_of("", array))


def read_npz(path: Path) -> Table:
    arrays = {}
    with damage_named(path, "NumPy"), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        for member in members:
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = _read_array(path, file, member.file_size)
    if not members:
        raise InputError(
            f"{path} is an archive or a spreadsheet without NumPy arrays; unpack it, or save it as CSV"
        )
    table = table_of(path, {name: array for name, array in arrays.items() if array is not None})
    if not table.columns and any(array is None for array in arrays.values()):
        raise InputError(f"{path} {_NO_PICKLES}")
    return table


def read_mat(path: Path) -> Table:
    import h5py
    from scipy.io import loadmat, whosmat

    with damage_named(path, "MATLAB"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return table_of(path, dict(_hdf5_variables(path, file, "", 0)))
        for _, shape, _ in whosmat(path, appendmat=False):
            check_size(path, math.prod(shape) // 2)
        variables = loadmat(path, appendmat=False, simplify_cells=True)
        own = {name: value for name, value in variables.items() if not name.startswith("__")}
        return table_of(path, dict(_flattened(own, "")))


def _flattened(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Structs' fields as "struct.field", and cells as "cell.1"."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        yield from _flattened(dict(enumerate(value if isinstance(value, list) else value.flat, 1)), name)
    else:
        yield name, np.asarray(value)


def _hdf5_variables(path: Path, node: Any, name: str, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    """The same for version 7.3. Data that lives in other files is left out."""
    import h5py

    if depth > 8:
        return
    if isinstance(node, h5py.Group):
        for key in node:
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _hdf5_variables(path, node[key], f"{name}.{key}".lstrip("."), depth + 1)
    elif not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or node.shape is None:
        return
    elif h5py.check_ref_dtype(node.dtype):
        for number, reference in enumerate(np.ravel(node[()]), 1):
            yield from _hdf5_variables(path, node.file[reference], f"{name}.{number}", depth + 1)
    elif node.attrs.get("MATLAB_class") not in (b"char", b"logical"):
        check_size(path, _samples_in(node.shape, node.dtype))
        array = np.asarray(node[()])
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        yield name, array.T


def read_raw(path: Path, file_format: str) -> Table:
    dtype, size = RAW_TYPES[file_format], path.stat().st_size
    samples, spare = divmod(size, 2 * dtype.itemsize)
    if spare:
        raise InputError(
            f"{path} is truncated, or is not {file_format}: "
            f"it ends at byte {size:,}, inside sample {samples + 1:,}"
        )
    check_size(path, samples)
    pairs = np.fromfile(path, dtype).astype(np.float32, copy=False)
    return Table(str(path), [Column("", pairs.view(np.complex64))])
