"""Output that cannot stop a command, whatever its encoding, and whether or not anyone still reads it."""

import codecs
import contextlib
import errno
import io
import os
import sys
import unicodedata
from collections.abc import Iterator
from typing import Any, TextIO

_SPELL_OUT = "faa_lightning.spell_out"
_SIGNS = {
    **{"Ω": "ohm", "±": "+-", "×": "x", "·": "*", "°": " deg", "²": "^2", "≤": "<=", "≥": ">=", "≈": "~"},
    **{"−": "-", "–": "-", "—": "-", "→": "->", "’": "'", "‘": "'", "“": '"', "”": '"'},
}


@contextlib.contextmanager
def tolerant_console() -> Iterator[None]:
    """Spell out what the console's encoding lacks, and drop output once its pipe is closed."""
    codecs.register_error(_SPELL_OUT, _spell_out)
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = streams = tuple(map(_tolerant, before))
    try:
        yield
    finally:
        sys.stdout, sys.stderr = before
        for stream in filter(None, streams):
            with contextlib.suppress(OSError):  # it must not hide the error that may be on its way
                stream.flush()


def _tolerant(stream: TextIO | None) -> Any:
    if not isinstance(stream, io.TextIOWrapper):  # absent, already tolerant, or a notebook's
        return stream
    tolerant = _ClosablePipe(stream)
    tolerant.flush()
    stream.reconfigure(errors=_SPELL_OUT)
    return tolerant


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(char: str) -> str:
    name = unicodedata.name(char, "")
    if char in _SIGNS:
        return _SIGNS[char]
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    plain = unicodedata.normalize("NFKC", char)
    return plain.encode("ascii", "backslashreplace").decode()


class _ClosablePipe:
    """A stream whose reader may leave, as `head` does."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unless_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextlib.contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as the latter
                raise
            # Python flushes once more when it exits, and child processes inherit the descriptor.
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())
            os.close(nowhere)
