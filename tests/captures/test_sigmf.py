"""SigMF beyond one plain recording."""

import hashlib
import json
import shutil
from fractions import Fraction

import numpy as np
import pytest

from dpdhw.captures.sampling import Break, Sampling
from dpdhw.errors import InputError
from tests.captures.files import X, Y, assert_is_the_pair, pairs, read

DATA = pairs(Y, "<f4").tobytes()


def core(**fields):
    return {f"core:{key}": value for key, value in fields.items()}


def save(stem, data=DATA, captures=(), annotations=(), **overall):
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_name(overall.get("dataset", f"{stem.name}.sigmf-data")).write_bytes(data)
    overall = {
        "datatype": "cf32_le",
        "sample_rate": 1e6,
        "sha512": hashlib.sha512(data).hexdigest(),
    } | overall
    meta = stem.with_name(f"{stem.name}.sigmf-meta")
    meta.write_text(json.dumps({"global": core(**overall), "captures": captures, "annotations": annotations}))
    return meta


def save_collection(path, streams):
    path.write_text(json.dumps({"collection": core(streams=streams)}))
    return path


def gains(recordings):
    return [next(n for n in range(1, 12) if np.array_equal(each.received, n * Y)) for each in recordings]


def archived(folder, kind="tar"):
    made = shutil.make_archive(folder.with_name("made"), kind, folder)
    return shutil.move(
        made, folder.with_name({"tar": "a.sigmf", "gztar": "a.sigmf.gz", "zip": "a.sigmf.zip"}[kind])
    )


@pytest.mark.parametrize("kind", ["tar", "gztar", "zip"])
def test_an_archive_holds_an_amplifier_in_each_recording(tmp_path, kind):
    for n in (10, 2, 1):
        save(tmp_path / "all" / f"pa{n}" / f"pa{n}", pairs(n * Y, "<f4").tobytes())
    recordings, found = read([X], [archived(tmp_path / "all", kind)])
    assert gains(recordings) == [1, 2, 10] and not found.warnings


@pytest.mark.parametrize("entry", [lambda name: {"name": name, "hash": ""}, lambda name: [name, ""]])
def test_a_collection_gives_the_order(tmp_path, entry):
    for n in (1, 2, 3):
        save(tmp_path / "all" / f"pa{n}", pairs(n * Y, "<f4").tobytes())
    save(tmp_path / "all" / "input", pairs(X, "<f4").tobytes())
    names = ("pa3", "input", "pa1", "pa2")
    collection = save_collection(tmp_path / "all" / "a.sigmf-collection", [entry(name) for name in names])
    for path in (collection, archived(tmp_path / "all")):
        assert gains(read([X], [path])[0]) == [3, 1, 2]
        recordings, _ = read([path])
        assert gains(recordings) == [3, 1, 2] and np.array_equal(recordings[0].sent, X)
    (tmp_path / "all" / "pa2.sigmf-meta").unlink()
    for path in (collection, archived(tmp_path / "all")):
        with pytest.raises(InputError, match="pa2"):
            read([X], [path])


def test_recordings_with_unlike_names_are_warned_of(tmp_path):
    for name in ("north", "south"):
        save(tmp_path / "all" / name)
    recordings, found = read([X], [archived(tmp_path / "all")])
    assert len(recordings) == 2 and "each of north, south" in found.warnings[0]


@pytest.mark.parametrize("offset", [0, 5000])
def test_headers_and_trailing_bytes(tmp_path, offset):
    captures = [core(sample_start=offset, header_bytes=5), core(sample_start=offset + 100, header_bytes=16)]
    data = b"first" + DATA[:800] + b"second header..." + DATA[800:] + b"end"
    notes = [core(sample_start=offset, sample_count=len(Y))]
    meta = save(tmp_path / "y", data, captures, notes, dataset="y.dat", trailing_bytes=3, offset=offset)
    for path in (meta, tmp_path / "y.dat"):
        recordings, _ = read([X], [path])
        assert_is_the_pair(recordings)
        assert not recordings[0].received_sampling.breaks


@pytest.mark.parametrize(
    ("first", "second", "breaks"),
    [
        ({"global_index": 70}, {"global_index": 570}, ()),
        ({"global_index": 70}, {"global_index": 573}, (Break(500, 3, 2e9),)),
        ({}, {"global_index": 510}, (Break(500, 10, 2e9),)),
        ({"global_index": 70}, {"global_index": 0}, (Break(500, None, 2e9),)),
        ({}, {"frequency": 2.1e9}, (Break(500, 0, 2.1e9),)),
        ({"datetime": "2025-01-01T00:00:00Z"}, {"datetime": "2025-01-01T00:00:00.0005Z"}, ()),
        (
            {"datetime": "2025-01-01T00:00:00Z"},
            {"datetime": "2025-01-01T00:00:01Z"},
            (Break(500, None, 2e9),),
        ),
    ],
)
def test_segments(tmp_path, first, second, breaks):
    captures = [core(sample_start=1000, frequency=2e9, **first), core(sample_start=1500, **second)]
    if not first and "global_index" in second:
        captures[1]["core:global_index"] += 1000
    recordings, _ = read([X], [save(tmp_path / "y", captures=captures, offset=1000)])
    assert_is_the_pair(recordings)
    assert recordings[0].received_sampling == Sampling(1e6, 2e9, breaks=breaks)


def test_types_and_channels(tmp_path):
    unsigned = (np.c_[pairs(Y), pairs(-Y)] + 32768).astype(">u2").tobytes()
    recordings, _ = read([X], [save(tmp_path / "y", unsigned, datatype="cu16_be", num_channels=2)])
    assert np.array_equal([recording.received for recording in recordings], [Y, -Y])
    (recording,), found = read(
        [save(tmp_path / "x", X.real.astype("<i2").tobytes(), datatype="ri16_le")], [Y]
    )
    assert np.array_equal(recording.sent, X.real) and recording.sent_sampling.is_real and not found.warnings


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "complex64"}, "no type such as cf32_le"),
        ({"offset": -1}, '"core:offset" is -1'),
        ({"sha512": "0" * 128}, "do not match"),
        (
            {"captures": [core(sample_start=0), core(sample_start=5000)]},
            "truncated: it ends after sample 1,024",
        ),
    ],
)
def test_faults_are_named(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        read([X], [save(tmp_path / "y", **fields)])


@pytest.mark.parametrize("rate", [245.76e6, 983.04e6, 30.72e6])
@pytest.mark.parametrize(("digits", "lost"), [(12, 0), (9, 0), (6, 0), (3, 0), (12, 1), (9, 3), (6, 3000)])
def test_time_stamps_show_a_gap_only_beyond_their_resolution(tmp_path, rate, digits, lost):
    def stamp(sample):
        ticks = int((Fraction(599_999_991, 10**7) + Fraction(sample) / Fraction(rate)) * 10**digits)
        seconds, fraction = divmod(ticks, 10**digits)
        return f"2025-01-01T00:{seconds // 60:02}:{seconds % 60:02}.{fraction:0{digits}}Z"

    starts = (0, 1000, 2000, 3000)
    captures = [
        core(sample_start=at, datetime=stamp(at + lost * (at >= 2000) + 10**6 * (digits == 3)))
        for at in starts
    ]
    recordings, _ = read([X], [save(tmp_path / "y", 4 * DATA, captures, sample_rate=rate)])
    assert [each.start for each in recordings[0].received_sampling.breaks] == [2000] * bool(lost)


def test_numbers_that_are_text_or_no_number_are_named(tmp_path):
    with pytest.raises(InputError, match="stands in quotes"):
        read([X], [save(tmp_path / "y", captures=[core(sample_start="0")])])
    _, found = read([X], [save(tmp_path / "y", sample_rate="n/a")])
    assert "is no rate" in found.warnings[0]
