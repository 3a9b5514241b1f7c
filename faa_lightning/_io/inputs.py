"""The files that a config names, and digests that know each by its content, wherever it lies."""

import copy
import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from faa_lightning._errors import InputError
from faa_lightning._io.port_files import pattern_files
from faa_lightning._settings import dotted

# A user's generator is an input too. It is known by the first channels that it draws.
GENERATOR = "data._target_"
_FILE_KEYS = (
    *("data.path", "array.impedance_file", "array.pattern_file", "array.positions_file"),
    *("ckpt", "design", "selectors.path"),
)
# The other keys that hold a path. A run's results do not depend on what is there.
FOLDER_KEYS = ("cache_dir", "resume", "runs")


def named_files(
    keys: dict[str, Any], others: tuple[str, ...] = ()
) -> Iterator[tuple[str, dict[str, Any], str]]:
    """For each file among the dotted `keys`: its key, and the mapping and the entry that hold its path."""
    for key in (*_FILE_KEYS, *others):
        if keys.get(key) is not None:
            yield key, keys, key
    listed = keys.get("selectors")
    for index, entry in enumerate(listed if isinstance(listed, list) else []):
        if isinstance(entry, dict) and entry.get("path") is not None:
            yield f"selectors[{index}].path", entry, "path"


def with_paths(
    config: dict[str, Any], change: Callable[[Path], Path], others: tuple[str, ...] = ()
) -> dict[str, Any]:
    """A copy in which `change` has been applied to the path of each file, and of the keys `others`."""
    config = copy.deepcopy(config)
    keys = dict(dotted(config))  # which shares its lists with `config`
    for _, holder, entry in named_files(keys, others):
        if not isinstance(holder[entry], list):  # which the key's own check refuses
            parent, _, name = entry.rpartition(".")
            place = holder if holder is not keys else config[parent] if parent else config
            place[name] = str(change(Path(str(holder[entry])).expanduser()))
    return config


def file_digests(keys: dict[str, Any]) -> dict[str, str]:
    """By key. A file that cannot be read is left out, since its reader has the better message."""
    found = {}
    for key, holder, entry in named_files(keys):
        with suppress(OSError, InputError, ValueError, RuntimeError):
            if files := [
                file for file in _files(key, Path(str(holder[entry])).expanduser()) if file.is_file()
            ]:
                digests = [file_digest(file) for file in files]
                found[key] = digests[0] if len(digests) == 1 else text_digest(*digests)
    return found


def _files(key: str, path: Path) -> list[Path]:
    if key == "design":
        return [
            (path.parent if path.is_file() else path) / f"{name}.npz" for name in ("designed", "adaptive")
        ]
    return pattern_files(path) if key == "array.pattern_file" and not path.is_file() else [path]


def text_digest(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    """The first 16 digits of its SHA-256. The jobs of a sweep read an unchanged file only once for it."""
    status = path.stat()
    return _digest(path.resolve(), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@functools.lru_cache(maxsize=4096)
def _digest(path: Path, *_version: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
