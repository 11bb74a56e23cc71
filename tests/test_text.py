import codecs

import pytest

from dpdhw.errors import InputError
from dpdhw.text import read_text

TEXT = "time (µs),I,Q\n0,0.5,-0.25\n"
MARKS = {"utf-8": codecs.BOM_UTF8, "utf-16-be": codecs.BOM_UTF16_BE, "utf-16-le": codecs.BOM_UTF16_LE}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize("encoding", [*MARKS, "utf-32", "cp1252"])
def test_every_way_of_saving_reads_alike(tmp_path, encoding, marked, newline):
    path = tmp_path / "capture.csv"
    path.write_bytes(MARKS.get(encoding, b"") * marked + TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "capture.csv").write_bytes(bytes(range(256)))
    (tmp_path / "long.txt").write_text("x" * 11)
    for name, cause in [
        ("capture.csv", "not a text file"),
        ("captrue.csv", r"no such file; did you mean .*capture\.csv"),
        ("long.txt", "longer than 10 characters"),
        ("", "Is a directory"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, limit=10)
