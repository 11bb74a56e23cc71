"""MATLAB files. Objects, such as strings, dates and tables, are passed over."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dpdhw.captures.formats.contents import Contents, check_size, contents_of, damage_named, samples_in
from dpdhw.errors import InputError

_NO_ARRAYS = {"MATLAB_object_decode", "MATLAB_sparse", "MATLAB_empty"}
_DEEPEST = 8  # structs within structs


def read_mat(path: Path) -> Contents:
    import h5py
    from scipy.io import loadmat, whosmat

    with damage_named(path, "MATLAB"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                variables = dict(_hdf5_variables(path, file, "", 0))
        else:
            with contextlib.suppress(TypeError):  # SciPy loads a file with an object, but cannot list it
                for _, shape, _ in whosmat(path, appendmat=False):
                    check_size(path, math.prod(shape) // 2)
            loaded = loadmat(path, appendmat=False, simplify_cells=True)
            own = {name: value for name, value in loaded.items() if not name.startswith("__")}
            variables = dict(_flattened(own, ""))
    contents = contents_of(path, variables)
    if not contents.columns:
        raise InputError(
            f"{path} holds no array of samples; those inside a table, a timeseries or a fi object cannot be "
            "read, so save them as plain variables, as in x = double(T.x)"
        )
    return contents


def _flattened(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Structs' fields as "struct.field", and cells as "cell.1"."""
    from scipy.io.matlab import MatlabOpaque

    if isinstance(value, MatlabOpaque):
        return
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

    if depth > _DEEPEST or not _NO_ARRAYS.isdisjoint(node.attrs):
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
        check_size(path, samples_in(node.shape, node.dtype))
        array = np.asarray(node[()])
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        yield name, array.T
