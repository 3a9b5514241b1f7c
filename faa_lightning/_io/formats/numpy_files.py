"""`.npy` and `.npz`. Values are mapped from disk, and pickled objects are never touched."""

import functools
import re
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from faa_lightning._io.formats.variable import (
    Entry,
    Index,
    Skipped,
    Variable,
    holds_complex,
    is_numeric,
    plain_copy,
)

# A file that holds the bytes of an `.npy`, and where they start in it.
_Location = tuple[Path | IO[bytes], int]
# How a pickle spells NumPy's complex types. It is searched as bytes, and never loaded.
_PICKLED_COMPLEX = re.compile(rb"\x02(\0\0\0)?c8|\x03(\0\0\0)?c16")


def npy_variables(path: Path, resources: ExitStack) -> Iterator[Entry]:
    yield from _from_header("array", resources.enter_context(path.open("rb")), lambda: (path, 0))


def npz_variables(path: Path, resources: ExitStack) -> Iterator[Entry]:
    archive = resources.enter_context(zipfile.ZipFile(path))
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            locate = functools.cache(functools.partial(_locate_member, path, archive, member, resources))
            with archive.open(member) as stream:
                yield from _from_header(member.filename.removesuffix(".npy"), stream, locate)


def _from_header(name: str, stream: IO[bytes], locate: Callable[[], _Location]) -> Iterator[Entry]:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, column_major, dtype = read_header(stream)
    header_bytes = stream.tell()

    def read(index: Index) -> np.ndarray:
        file, start = locate()
        # Mapped anew for each block, so that the pages already read do not pile up in memory.
        values = np.memmap(file, dtype, "r", start + header_bytes, shape, "F" if column_major else "C")
        return plain_copy(values[index])

    if is_numeric(dtype):
        yield Variable(name, shape, read, lambda: holds_complex(dtype), column_major)
    elif dtype.hasobject and _PICKLED_COMPLEX.search(stream.read(2**20)):
        yield Skipped(
            name,
            "it holds pickled objects, and loading those could run code. Save its arrays as they are, or "
            "join them with np.stack",
        )


def _locate_member(
    path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, resources: ExitStack
) -> _Location:
    """Either branch reads the member to its end, which is when its checksum is verified."""
    with archive.open(member) as stream:
        if member.compress_type != zipfile.ZIP_STORED:
            unpacked = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(stream, unpacked)
            unpacked.flush()
            return unpacked, 0
        while stream.read(2**20):
            pass
    with path.open("rb") as file:  # a local zip header: 26 bytes, then the lengths of a name and an extra
        file.seek(member.header_offset + 26)
        return path, member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
