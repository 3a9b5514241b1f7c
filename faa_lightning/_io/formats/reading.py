"""What every reader of a user's file does first, and what it says when the file is broken."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from faa_lightning._errors import InputError
from faa_lightning._io.text import head_text

_AS_ARRAY = "Save its numbers as .npy or .mat, or a table of coordinates or impedances as CSV"
_UNPACK = "Unpack it, and give the file inside"
# Formats that nothing here reads, by their first bytes: what each is, and the way out.
_OTHER_FORMATS = {
    rb"Octave-1-": ("in Octave's own binary format", "Save it with save -v7 or save -hdf5"),
    rb"\x1f\x8b": (
        "compressed with gzip, as by Octave's save -zip",
        "Unpack it with gunzip, or use save -v7",
    ),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": ("an archive", _UNPACK),
    rb"\xd0\xcf\x11\xe0": ("an Excel or other Office file", _AS_ARRAY),
    rb"%PDF-": ("a PDF document", _AS_ARRAY),
    rb"\x89PNG|\xff\xd8\xff": ("a picture", _AS_ARRAY),
    rb"PAR1|ARROW1": ("a Parquet or Arrow table", _AS_ARRAY),
    rb"CDF[\x01\x02\x05]": ("a classic NetCDF file", _AS_ARRAY),
    rb"SQLite format": ("an SQLite database", _AS_ARRAY),
    rb'.{4}\0{4}\{"': ("a safetensors file", _AS_ARRAY),
    # An old PyTorch file is a pickle too, of a long number first.
    rb"\x80[\x02-\x05](?!(\x95.{8})?\x8a\x0a)": ("a pickle, and loading that could run code", _AS_ARRAY),
}
_OTHER_TEXTS = {
    r"<(!doctype )?html": "a web page (HTML), as a failed download leaves it",
    r"<(\?xml|!--|[a-z][\w:.-]*(\s+[\w:.-]+=|/?>\s*<))": "an XML file",
    r'(\[\s*)?\{\s*"': "a JSON file",
    r"version https://git-lfs": "a Git LFS pointer, whose file was never fetched",
}


def existing_file(text: str, setting: str) -> Path:
    """The readable, non-empty file that the key `setting` names."""
    path = Path(text).expanduser()
    try:
        if path.is_dir():
            raise InputError(f"{setting}={text} is a folder. Give one file.")
        with path.open("rb") as stream:
            if not (head := stream.read(512)):
                raise InputError(f"{path} is empty. Copy or save it again.")
    except FileNotFoundError:
        raise InputError(
            f"{setting}={text} does not exist (looked for {path.absolute()}). Check the path."
        ) from None
    except OSError as error:
        raise InputError(f"{setting}={text} cannot be opened ({error.strerror}). Check the path.") from error
    if other := _other_format(path, head):
        raise InputError(f"{path} is {other[0]}. {setting} does not read that format. {other[1]}.")
    return path


def _other_format(path: Path, head: bytes) -> tuple[str, str] | None:
    for signature, other in _OTHER_FORMATS.items():
        if re.match(signature, head, re.DOTALL):
            return other
    if head.startswith(b"PK"):
        with suppress(Exception), zipfile.ZipFile(path) as archive:  # damage is the reader's to report
            names = archive.namelist()
            if {"[Content_Types].xml", "mimetype"} & set(names):
                return "a spreadsheet or other Office file", _AS_ARRAY
            if names and not any(name.endswith((".npy", "/data.pkl")) for name in names):
                return "a zip archive", _UNPACK
    text = head_text(path).lstrip("\ufeff \t\r\n")
    kinds = (kind for start, kind in _OTHER_TEXTS.items() if re.match(start, text, re.IGNORECASE))
    return next(((kind, _AS_ARRAY) for kind in kinds), None)


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Parsers raise nearly every kind of exception on broken input. Make each of them an `InputError`."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except MemoryError as error:
        raise InputError(f"{path} does not fit in this machine's memory. Save a part of it.") from error
    except Exception as error:
        reason = str(error).partition("\n")[0][:160] or type(error).__name__
        raise InputError(f"{path} is truncated or damaged ({reason}). Copy or save it again.") from error
