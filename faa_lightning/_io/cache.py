"""Slow, repeatable arrays, kept on disk under a digest of all that they depend on."""

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.archive import read_archive, write_archive
from faa_lightning._version import __version__


def digest(content: Any) -> str:
    """A short, stable name for JSON-like content."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def cached_array(
    folder: Path | None, name: str, key: Mapping[str, Any], compute: Callable[[], np.ndarray]
) -> np.ndarray:
    """`compute()`, or its stored value for the same `key`. With no folder, nothing is stored."""
    if folder is None:
        return compute()
    path = folder / f"{name}-{digest([__version__, key])}.npz"
    with suppress(InputError, KeyError):  # a missing or damaged entry is made again
        return read_archive(path, "cache")[1]["value"]
    value = compute()
    write_archive(path, "cache", {"key": key}, {"value": value})
    return value
