"""The samples of one SigMF recording, segment by segment.

The sigmf package's own reader is not used: it takes the headers of later segments for samples.
"""

import hashlib
import re
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dpdhw.captures.formats.archives import StoredFile
from dpdhw.captures.formats.contents import Column, check_size, sampled
from dpdhw.captures.formats.raw import channels_of
from dpdhw.captures.formats.settings import positive
from dpdhw.captures.sampling import Break, Sampling
from dpdhw.errors import InputError

Fields = dict[str, Any]
_DATATYPE = re.compile(r"[cr](f32|f64|[iu](8|16|32))(_[lb]e)?")
_FRACTION = re.compile(r"[.,](\d+)")
_ROUNDING = 1e-6


class _Stamp(NamedTuple):
    """`datetime` alone would keep six digits of the fraction. `tick` is the worth of the last one."""

    second: datetime
    fraction: float
    tick: float

    @classmethod
    def of(cls, text: str) -> "_Stamp":
        digits = found[1] if (found := _FRACTION.search(text)) else ""
        second = datetime.fromisoformat(_FRACTION.sub("", text).strip().upper())
        return cls(second.replace(tzinfo=second.tzinfo or UTC), float(f"0.{digits}"), 10.0 ** -len(digits))


def read_dataset(origin: str, metadata: Fields, data: StoredFile) -> list[Column]:
    """A column for each channel. Integers keep their codes, with an unsigned type's midpoint as zero."""
    from sigmf.sigmffile import dtype_info

    overall = metadata["global"]
    if not _DATATYPE.fullmatch(str(overall["core:datatype"])):
        raise InputError(
            f'{origin}: "core:datatype" is {overall["core:datatype"]!r}, no type such as cf32_le'
        )
    kind, channels = dtype_info(overall["core:datatype"]), max(1, _count(origin, overall, "num_channels"))
    segments: list[Fields] = sorted(
        metadata.get("captures") or [{}], key=lambda s: _count(origin, s, "sample_start")
    )
    spans = _spans(origin, metadata, segments, data, kind["sample_size"] * channels)
    check_size(origin, data.size // kind["sample_size"])
    content = data.read()
    length = sum(span.stop - span.start for span in spans) // (kind["sample_size"] * channels)
    checksum = overall.get("core:sha512")
    if checksum and hashlib.sha512(content).hexdigest() != str(checksum).lower():
        raise InputError(
            f"{data.origin} is truncated or was changed: its {length:,} samples do not match the "
            '"core:sha512" of its metadata'
        )
    values = np.concatenate(
        [np.frombuffer(memoryview(content)[span], kind["component_dtype"]) for span in spans]
    )
    if kind["is_unsigned"]:
        values = values - 2.0 ** (8 * values.itemsize - 1)
    rate = positive(overall.get("core:sample_rate"))
    starts = np.cumsum([span.stop - span.start for span in spans]) // (kind["sample_size"] * channels)
    breaks = _breaks(origin, segments, starts.tolist(), rate)
    is_real = not kind["is_complex"] and channels == 1  # two real channels are I and Q
    sampling = Sampling(rate, _centre(segments[0]), is_real, tuple(b for b in breaks if 0 < b.start < length))
    doubt = None
    if not rate and (stated := overall.get("core:sample_rate")) is not None:
        doubt = f'{origin}: "core:sample_rate" is {stated!r:.40}, which is no rate; --sample-rate gives one'
    rows = channels_of(values, channels, kind["is_complex"])
    return sampled((Column("", row, doubt=doubt) for row in rows), sampling)


def _count(origin: str, fields: Fields, key: str) -> int:
    value = fields.get(f"core:{key}") or 0
    if isinstance(value, str) and value.strip().isdecimal():
        raise InputError(f'{origin}: "core:{key}" is text, as it stands in quotes; write it without them')
    if not isinstance(value, int | float) or value < 0 or value % 1:
        raise InputError(f'{origin}: "core:{key}" is {value!r}, and must be a whole number from 0')
    return int(value)


def _centre(segment: Fields) -> float | None:
    return positive(segment.get("core:frequency"))


def _spans(
    origin: str, metadata: Fields, segments: list[Fields], data: StoredFile, frame: int
) -> list[slice]:
    """Where each segment's samples lie in the dataset, whose samples take `frame` bytes on all channels."""
    headers = [_count(origin, segment, "header_bytes") for segment in segments]
    starts = [_count(origin, segment, "sample_start") for segment in segments]
    # Indices are meant to be absolute, but some programs count from the file's start in spite of an offset.
    offset = _count(origin, metadata["global"], "offset")
    offset = 0 if metadata.get("captures") and starts[0] < offset else offset
    length, spare = divmod(
        data.size - sum(headers) - _count(origin, metadata["global"], "trailing_bytes"), frame
    )
    notes = metadata.get("annotations") or []
    ends = [_count(origin, note, "sample_start") + _count(origin, note, "sample_count") for note in notes]
    if not data.size:
        raise InputError(f"{data.origin} is empty")
    if spare or length < max(starts[-1] - offset, max(ends, default=0) - offset, 1):
        raise InputError(f"{data.origin} is truncated: it ends after sample {max(length, 0):,}")
    bounds = pairwise([0, *(start - offset for start in starts[1:]), length])
    skipped = np.cumsum(headers).tolist()
    return [
        slice(at + first * frame, at + end * frame) for at, (first, end) in zip(skipped, bounds, strict=True)
    ]


def _breaks(origin: str, segments: list[Fields], starts: list[int], rate: float | None) -> list[Break]:
    breaks, centre = [], _centre(segments[0])
    for (earlier, later), start in zip(pairwise(segments), starts, strict=False):
        missing, retuned = _missing(origin, earlier, later, rate), _centre(later) or centre
        if missing != 0 or retuned != centre:
            breaks.append(Break(start, missing, retuned))
        centre = retuned
    return breaks


def _missing(origin: str, earlier: Fields, later: Fields, rate: float | None) -> int | None:
    """The samples that were lost between two segments. Time stamps tell only whether any were."""
    stored = _count(origin, later, "sample_start") - _count(origin, earlier, "sample_start")
    if "core:global_index" in earlier or "core:global_index" in later:
        first, second = (
            _count(origin, segment, "global_index" if "core:global_index" in segment else "sample_start")
            for segment in (earlier, later)
        )
        return second - first - stored if second - first >= stored else None
    if "core:datetime" not in earlier or "core:datetime" not in later:
        return 0
    try:
        begins, ends = (_Stamp.of(segment["core:datetime"]) for segment in (earlier, later))
    except (TypeError, ValueError):
        return None
    if not rate:
        return None
    elapsed = (ends.second - begins.second).total_seconds() + (ends.fraction - begins.fraction)
    # Writers drop trailing zeros, so the finer stamp has the clock's tick. One longer than the segment
    # would excuse any gap.
    tick = min(begins.tick, ends.tick) * rate
    slack = tick if tick <= stored or not elapsed else 0
    return 0 if abs(elapsed * rate - stored) < max(slack * (1 - _ROUNDING), 0.5) else None
