"""SigMF recordings and archives."""

import warnings
from pathlib import Path
from typing import Any

from dpdhw.captures.array_files import damage_named
from dpdhw.captures.metadata import read_metadata
from dpdhw.captures.table import Table, check_size, columns_of, positive
from dpdhw.errors import InputError

_PAIR = (".sigmf-meta", ".sigmf-data")


def read_sigmf(path: Path) -> Table:
    """Integer samples keep their codes, as in every other format."""
    with damage_named(path, "SigMF"), warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        recording = _open(path)
        data = recording.data_file or path
        if any(str(complaint.message).startswith("Data source") for complaint in complaints):
            raise InputError(f"{data} is truncated: it ends after sample {recording.sample_count:,}")
        check_size(path, recording.sample_count * recording.num_channels)
        if path.suffix.lower() in _PAIR and recording.get_global_field("core:sha512"):
            _verify(recording)
        samples = recording.read_samples()
        rate = positive(recording.get_global_field("core:sample_rate"))
    return Table(str(path), columns_of("", samples), rate)


def _open(path: Path) -> Any:
    from sigmf import sigmffile

    if path.suffix.lower() not in _PAIR:
        return sigmffile.fromarchive(path, autoscale=False)
    meta = path if path.suffix.lower() == _PAIR[0] else path.with_suffix(_PAIR[0])
    metadata = read_metadata(meta)
    if not isinstance(metadata.get("global"), dict) or "core:datatype" not in metadata["global"]:
        raise InputError(f'{meta} has no "global" object with a "core:datatype", which SigMF requires')
    data = sigmffile.get_dataset_filename_from_metadata(meta, metadata)
    if data is None:
        raise InputError(f"{meta.with_suffix(_PAIR[1])}: no such file, and {meta.name} describes it")
    if not data.stat().st_size:
        raise InputError(f"{data} is empty")
    return sigmffile.SigMFFile(metadata, data, skip_checksum=True, autoscale=False)


def _verify(recording: Any) -> None:
    from sigmf.error import SigMFFileError

    try:
        recording.calculate_hash()
    except SigMFFileError:
        raise InputError(
            f"{recording.data_file} is truncated or was changed: its {recording.sample_count:,} samples "
            'do not match the "core:sha512" of its metadata'
        ) from None
