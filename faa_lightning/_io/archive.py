"""Our own stored formats: a version check, and `.npz` archives with a JSON header and no pickles."""

import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.atomic import atomic_file
from faa_lightning._limits import MAX_ARRAY_BYTES, check_size

# Raise a number only together with a migration, and keep the old file in tests/stored.
FORMAT_VERSIONS = {"checkpoint": 3, "design": 3, "results": 3, "cache": 1}

_HEADER = "header"


def stamp(kind: str) -> dict[str, Any]:
    """The two entries that every stored file carries."""
    return {"format": f"faa_lightning.{kind}", "format_version": FORMAT_VERSIONS[kind]}


def check_stamp(header: Any, kind: str, path: Path) -> None:
    if not isinstance(header, Mapping) or header.get("format") != stamp(kind)["format"]:
        raise InputError(f"{path} is not a faa-lightning {kind} file. Give a file that a command wrote.")
    version = header.get("format_version")
    if version not in range(1, FORMAT_VERSIONS[kind] + 1):
        raise InputError(
            f"{path} has {kind} format version {version}, and this release reads up to version "
            f"{FORMAT_VERSIONS[kind]}. Upgrade faa-lightning."
        )


def write_archive(path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    text = json.dumps({**stamp(kind), **header}, allow_nan=False)
    # As `np.savez_compressed`, but at the fastest level: the results of a million channels are 200 MB.
    with (
        atomic_file(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, values in {_HEADER: text, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.asanyarray(values), allow_pickle=False)


def read_archive(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of a file from `write_archive`."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path of the {kind} file.")
    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            _check_headers(archive.zip, path)
            header = json.loads(str(archive[_HEADER])) if _HEADER in archive else None
            check_stamp(header, kind, path)
            arrays = {name: archive[name] for name in archive if name != _HEADER}
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        tokenize.TokenError,
    ) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy or make it again.") from error
    return dict(header or {}), arrays


def check_stored_size(path: Path, declared_bytes: int) -> None:
    remedy = "If it is damaged, copy it again. Otherwise make it with fewer channels."
    check_size(f"{path} declares arrays of", declared_bytes, MAX_ARRAY_BYTES, remedy)


def _check_headers(archive: Any, path: Path) -> None:
    """NumPy takes the memory for an array on the word of its header, before it reads a value."""
    npy, declared = np.lib.format, 0
    for member in archive.infolist():
        with archive.open(member) as stream:
            is_first_version = npy.read_magic(stream) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(
                stream
            )
        declared += max(dtype.itemsize, 1) * math.prod(max(length, 1) for length in shape)
    check_stored_size(path, declared)
