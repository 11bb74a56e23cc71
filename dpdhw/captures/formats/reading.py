"""From a path or an array to its contents, whatever the format."""

import os
import re
from itertools import islice
from pathlib import Path

import numpy as np

from dpdhw.captures.formats.contents import Contents, columns_of
from dpdhw.captures.formats.logic_analyser.export import find_header, read_export
from dpdhw.captures.formats.matlab import read_mat
from dpdhw.captures.formats.numpy_files import read_npy, read_npz
from dpdhw.captures.formats.raw import RAW_TYPES, read_raw
from dpdhw.captures.formats.rohde_schwarz import read_iq_tar, read_wv
from dpdhw.captures.formats.sigmf_files import META, read_sigmf
from dpdhw.captures.formats.text.rows import read_rows
from dpdhw.captures.formats.wav import read_wav
from dpdhw.captures.options import CaptureOptions, Source, as_list
from dpdhw.errors import InputError
from dpdhw.text import decode_text, detect_encoding, open_text, unreadable

_HEAD_LINES = 1000
_MAGIC = {
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04": "npz",
    rb"MATLAB .*MAT-file|\x89HDF": "mat",
    rb"(RIFF|RIFX|RF64)....WAVE": "wav",
    rb"\{TYPE:": "wv",
    rb".{257}ustar": "iq-tar",
}
# These have a header or are compressed, so --file-format must not make raw samples of them.
_FOREIGN = {
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "compressed; unpack it first",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    rb"fLaC|OggS|riff\x2e\x91": "audio in a format that is not read; save it as WAV",
    rb"TDSm|PAR1|BLUE(IEEE|EEEI)|AG[01]\d|..:WFM#|<DataFile|<\?xml": (
        "in a format that is not read; export its I and Q samples as CSV or MATLAB"
    ),
}
_SUFFIXES = {
    **{f".{name}": name for name in ("npy", "npz", "mat", "wav", "wv", *RAW_TYPES)},
    **dict.fromkeys((".fc32", ".cfile"), "cf32"),
    **dict.fromkeys((".sc16", ".cs16"), "ci16"),
    **dict.fromkeys((".sc8", ".ci8"), "cs8"),
    ".tar": "iq-tar",
}
_READERS = {
    "npy": read_npy,
    "npz": read_npz,
    "mat": read_mat,
    "sigmf": read_sigmf,
    "wav": read_wav,
    "wv": read_wv,
    "iq-tar": read_iq_tar,
}
_HEAD = 512  # bytes
_SURELY_TEXT = 0.95  # the share of ASCII
_PERHAPS_TEXT = 0.6


def read_contents(source: Source, label: str, options: CaptureOptions) -> Contents:
    """`label` names a source that is an array."""
    if isinstance(source, np.ndarray):
        return Contents(label, columns_of("", source))
    path = _located(source)
    head = _head(path)
    file_format = _marked_format(path, head) or _unmarked_format(path, head, options)
    if file_format in RAW_TYPES:
        return read_raw(path, file_format)
    return _read_text(path, options.decimal) if file_format == "text" else _READERS[file_format](path)


def _read_text(path: Path, decimal: str | None) -> Contents:
    with open_text(path) as file:
        head = list(islice(file, _HEAD_LINES))
        header = find_header(head)
        if header is None:
            return read_rows(str(path), head, file, decimal)
        return read_export(str(path), head, header, file)


def _located(source: str | os.PathLike[str]) -> Path:
    """SigMF metadata stands for its recording's bare name, and for the dataset that it names."""
    path = Path(source).expanduser()
    if not path.exists() and Path(f"{path}{META}").exists():
        return Path(f"{path}{META}")
    if path.name and path.suffix.lower() not in (META, ".wav") and (meta := path.with_suffix(META)).is_file():
        if f'"{path.name}"' in decode_text(meta.read_bytes()):
            return meta
    return path


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except OSError as error:
        raise unreadable(path, error) from None
    if not head:
        raise InputError(f"{path} is empty")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device; save the capture to a file first")
    return head


def _is_text(head: bytes) -> bool:
    return detect_encoding(head) is not None and (b"\0" in head or not any(byte < 9 for byte in head))


def _ascii_share(head: bytes) -> float:
    text = decode_text(head)
    return len(re.findall(r"[\t\n -}]", text)) / max(len(text), 1)


def _marked_format(path: Path, head: bytes) -> str | None:
    """A file that says what it is keeps its format, so that one option can serve a mixed pair."""
    if ".sigmf" in "".join(path.suffixes[-2:]).lower():
        return "sigmf"
    for magic, name in _MAGIC.items():
        if re.match(magic, head, re.DOTALL):
            return name
    for magic, what in _FOREIGN.items():
        if re.match(magic, head, re.DOTALL):
            raise InputError(f"{path} is {what}")
    is_named = path.suffix.lower() in (".csv", ".tsv", ".txt", ".mat")
    return "text" if _is_text(head) and (is_named or _ascii_share(head) > _SURELY_TEXT) else None


def _unmarked_format(path: Path, head: bytes, options: CaptureOptions) -> str:
    by_name = _SUFFIXES.get(path.suffix.lower())
    if path.suffix.lower() in (".csv", ".tsv") and b"\0" in head:
        raise InputError(f"{path} is not text: byte {head.index(0) + 1} is zero; save it again as CSV")
    if by_name and (not options.file_format or _is_for_another_file(options)):
        return by_name
    if options.file_format:
        return options.file_format
    if _is_text(head) and _ascii_share(head) > _PERHAPS_TEXT:
        return "text"
    raise InputError(
        f"{path} is not text, and neither its name nor its content tells its format. If it holds nothing but "
        "little-endian I, Q pairs, say --file-format cf32 (32-bit floats), ci16 (16-bit integers), cs8 or "
        "cu8 (8-bit, signed or unsigned); if it has a header, export it as CSV or MATLAB"
    )


def _is_for_another_file(options: CaptureOptions) -> bool:
    """Whether some file needs --file-format, which then leaves alone those whose names tell."""
    sides = (options.pa_input, options.pa_output, options.test_input, options.test_output)
    paths = [_located(s) for side in sides for s in as_list(side) if not isinstance(s, np.ndarray)]
    return any(
        path.is_file() and path.suffix.lower() not in _SUFFIXES and not _marked_format(path, _head(path))
        for path in paths
    )
