"""Text files as people and Windows save them: the one place that turns a user's bytes into text."""

import codecs
import locale
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from faa_lightning._errors import InputError

logger = logging.getLogger(__name__)

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD_BYTES = 4096
# Writing \r\n to a file in text mode on Windows gives \r\r\n.
_LINE_END = re.compile(r"\r\r\n|\r\n|\r")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path) -> str:
    """The whole text of a file, with `\\n` as its line end and without a byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is taken to be in a Windows code page, with a
    warning, because a file does not say which page it is in.
    """
    data = _read_bytes(path)
    encoding = _unicode_encoding(data[:_HEAD_BYTES])
    try:
        text, doubt = data.decode(encoding or "utf-8"), None
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding or "utf-8", "replace")
        line = _LINE_END.sub("\n", before).count("\n") + 1
        if encoding:
            raise InputError(
                f"{path}, line {line}: the file starts as {encoding.upper()}, but this line is not valid "
                f"in it ({error.reason}). Save it again as UTF-8."
            ) from None
        text, page = _decode_code_page(data)
        doubt = (path, line, page)
    text = _LINE_END.sub("\n", text).lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}, line {line}: the control character {ord(control[0]):#04x} shows that this is not "
            "plain text. Save it as UTF-8 text."
        )
    if doubt:
        logger.warning(
            "%s, line %d: this is not UTF-8, so the file is read in the code page %s. If letters come out "
            "wrong, save it as UTF-8.",
            *doubt,
        )
    return text


def text_lines(path: Path) -> Iterator[str]:
    """The lines of a file of numbers, one at a time, so that a large export need not fit in memory.

    Each line keeps its `\\n`, if it has one. Numbers and keywords are ASCII in every code page, so bytes
    that do not decode can only spoil a comment, and they become U+FFFD without a warning.
    """
    encoding = _unicode_encoding(_read_bytes(path, _HEAD_BYTES)) or "utf-8"
    with path.open(encoding=encoding, errors="replace") as lines:
        for line in lines:
            yield line.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)


def is_text(path: Path) -> bool:
    """Whether the start of a file is text in any encoding that `read_text` takes."""
    return not _CONTROL_CHARACTER.search(head_text(path))


def head_text(path: Path) -> str:
    """The start of any file as text, to tell its format by."""
    head = _read_bytes(path, _HEAD_BYTES)
    return head.decode(_unicode_encoding(head) or "utf-8", "replace")


def _read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(most)
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}). Check the path.") from error


def _unicode_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of ASCII letters give away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_code_page(data: bytes) -> tuple[str, str]:
    """The text and the page's name. A file was most likely saved in the code page of this machine."""
    own = locale.getencoding()
    try:
        return data.decode(own), own
    except (UnicodeDecodeError, LookupError):
        return data.decode("cp1252", "replace"), "cp1252"
