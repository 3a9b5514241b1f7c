"""Slow, repeatable arrays, kept on disk under a digest of all that they depend on."""

import functools
import hashlib
import json
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.archive import read_archive, write_archive
from faa_lightning._version import __version__

logger = logging.getLogger(__name__)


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
    with suppress(InputError, KeyError, OSError):  # a missing, damaged or unreadable entry is made again
        return read_archive(path, "cache")[1]["value"]
    value = compute()
    try:
        write_archive(path, "cache", {"key": key}, {"value": value})
    except OSError as error:
        _warn_of_unwritten(folder, error.strerror)
    return value


@functools.cache
def _warn_of_unwritten(folder: Path, reason: str | None) -> None:
    """Once, though a draw may have hundreds of entries."""
    logger.warning(
        "The cache in %s cannot be written (%s), so the next run will repeat this work. Set cache_dir to a "
        "folder that can be written.",
        *(folder, reason),
    )
