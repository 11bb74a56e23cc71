"""From a path or an array to a table, whatever the format."""

from pathlib import Path

import numpy as np

from dpdhw.captures.array_files import RAW_TYPES, read_mat, read_npy, read_npz, read_raw
from dpdhw.captures.options import FILE_FORMATS, CaptureOptions, Source
from dpdhw.captures.sigmf_file import read_sigmf
from dpdhw.captures.table import Table, columns_of
from dpdhw.captures.text_file import read_text_table
from dpdhw.errors import InputError
from dpdhw.text import detect_encoding, unreadable

_MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"MATLAB ": "mat", b"\x89HDF": "mat"}
_SUFFIXES = {
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    **dict.fromkeys((".sigmf", ".sigmf-meta", ".sigmf-data"), "sigmf"),
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32"),
    **dict.fromkeys((".ci16", ".sc16", ".cs16"), "ci16"),
}
_READERS = {"npy": read_npy, "npz": read_npz, "mat": read_mat, "sigmf": read_sigmf}


def read_table(source: Source, label: str, options: CaptureOptions) -> Table:
    """`label` names a source that is an array."""
    if isinstance(source, np.ndarray):
        return Table(label, columns_of("", source))
    path = Path(source).expanduser()
    if not path.exists() and Path(f"{path}.sigmf-meta").exists():
        path = Path(f"{path}.sigmf-meta")
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise unreadable(path, error) from None
    if not head:
        raise InputError(f"{path} is empty")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device; save the capture to a file first")
    file_format = _format_of(path, head, options.file_format)
    if file_format == "text":
        return read_text_table(path, options.decimal)
    return read_raw(path, file_format) if file_format in RAW_TYPES else _READERS[file_format](path)


def _format_of(path: Path, head: bytes, given: str | None) -> str:
    """A file that says what it is keeps its format, so that one option can serve a mixed pair."""
    is_text = detect_encoding(head) is not None and (b"\0" in head or not any(byte < 9 for byte in head))
    marked = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
    if ".sigmf" in "".join(path.suffixes[-2:]).lower():
        return "sigmf"
    if marked and not (is_text and marked == "mat" and b"MAT-file" not in head):
        return marked
    if is_text and path.suffix.lower() in (".csv", ".tsv", ".txt", ".mat"):
        return "text"
    known = given or _SUFFIXES.get(path.suffix.lower())
    if known or is_text:
        return known or "text"
    raise InputError(
        f"{path} is not text, and neither its name nor its content tells its format; say --file-format cf32 "
        f"for pairs of 32-bit floats or ci16 for pairs of 16-bit integers (of {', '.join(FILE_FORMATS)})"
    )
