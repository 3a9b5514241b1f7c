import pytest

from faa_lightning import InputError
from faa_lightning._io.text import is_text, read_text, text_lines

TEXT = "# 20 °C, Müller\nports: 4\n\nend\n"
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_every_way_to_save_gives_the_same_text(tmp_path, caplog, encoding, line_end):
    path = tmp_path / "a.txt"
    path.write_bytes((TEXT.replace("\n", line_end) + "\x1a").encode(encoding))
    assert is_text(path) and read_text(path) == TEXT
    assert ("line 1: this is not UTF-8" in caplog.text) == (encoding == "cp1252")
    lines = "".join(text_lines(path)).split()
    assert lines[:2] == ["#", "20"] and lines[-3:] == ["ports:", "4", "end"]


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "shift_jis"])
def test_comments_in_other_code_pages_leave_the_values_alone(tmp_path, encoding):
    (tmp_path / "a.txt").write_bytes("a: 1\n# антенна\nb: 2\n".encode(encoding))
    assert read_text(tmp_path / "a.txt").split("\n")[::2] == ["a: 1", "b: 2"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("utf-16")[:-1], "line 4: the file starts as UTF-16"),
        (b"\xef\xbb\xbfa\nb \xfc\n", "line 2: the file starts as UTF-8"),
        (b"a\r\nb\r\n\x93NUMPY\x01\x00", "line 3: the control character 0x01"),
        (None, "cannot be opened"),
    ],
)
def test_what_is_not_text_is_refused_with_its_line(tmp_path, content, message):
    if content:
        (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a.txt")
