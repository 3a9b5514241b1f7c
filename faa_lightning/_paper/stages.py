"""Finished stages on disk. This module is light, so that other settings are refused at once."""

import json
import logging
import shutil
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.archive import check_stamp, read_archive, stamp, write_archive
from faa_lightning._io.atomic import atomic_file, write_json
from faa_lightning._reporting.table import value_text
from faa_lightning._version import __version__

if TYPE_CHECKING:
    from faa_lightning.evaluation._results import Results

logger = logging.getLogger(__name__)

Arrays = Mapping[str, np.ndarray]

_SETTINGS, _DONE = "settings.json", "done.npz"
_MOST_SHOWN = 4


class Stages:
    """One folder for each stage under RUN/stages. A stage that is missing or damaged is made again."""

    def __init__(self, run: Path) -> None:
        self._root = run / "stages"

    @property
    def is_claimed(self) -> bool:
        return (self._root / _SETTINGS).is_file()

    @property
    def finished(self) -> int:
        return sum(1 for name in (_DONE, "results.npz") for _ in self._root.glob(f"*/{name}"))

    def folder(self, name: str) -> Path:
        return self._root / name

    def check(self, keys: Mapping[str, Any]) -> None:
        """Refuse stages that were made with another value of one of `keys`."""
        if not any(path.is_dir() for path in self._root.glob("*")):
            return
        path = self._root / _SETTINGS
        try:
            content = json.loads(path.read_text("utf-8"))
            before = dict(content["keys"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is missing or damaged, so the stages beside it cannot be trusted. Start anew in "
                "another folder."
            ) from error
        check_stamp(content, "cache", path)
        changes = [
            f"{key} was {value_text(before.get(key))}, now {value_text(value)}"
            for key, value in {"version": __version__, **keys}.items()
            if before.get(key) != value
        ]
        if changes:
            more = f"; and {len(changes) - _MOST_SHOWN} more" if len(changes) > _MOST_SHOWN else ""
            raise InputError(
                f"The stages in {self._root.parent} were made with other settings: "
                f"{'; '.join(changes[:_MOST_SHOWN])}{more}. Give the keys of that run again, or start anew "
                "in another folder and without resume."
            )

    def claim(self, keys: Mapping[str, Any], earlier: "Stages | None") -> None:
        """Record what the stages depend on, and take over those of an `earlier` run."""
        for store in filter(None, (self, earlier)):
            store.check(keys)
        write_json(self._root / _SETTINGS, {**stamp("cache"), "keys": {"version": __version__, **keys}})
        if earlier is None or earlier._root.samefile(self._root):
            return
        for source in sorted(path for path in earlier._root.iterdir() if path.is_dir()):
            if (self.folder(source.name) / _DONE).exists():
                continue
            # The mark of a finished stage goes last, in case this is interrupted too.
            for path in sorted(source.rglob("[!.]*"), key=lambda path: path.name == _DONE):
                if path.is_file():
                    with atomic_file(self._root / path.relative_to(earlier._root)) as stream:
                        stream.write(path.read_bytes())

    def finished_arrays(self, name: str) -> Arrays | None:
        """None if the stage is unfinished, or if it or a file that it left is damaged or gone."""
        with suppress(InputError):
            arrays = read_archive(self.folder(name) / _DONE, "cache")[1]
            return None if self._damaged_file(name) else arrays
        return None

    def arrays(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """`compute` may leave checkpoints and designs in the stage's folder, and go on from them."""
        if (arrays := self.finished_arrays(name)) is None:
            folder = self.folder(name)
            if damaged := self._damaged_file(name):
                logger.warning("%s is damaged or gone, so its stage is made again.", damaged)
                shutil.rmtree(folder)
            arrays = compute()
            files = [path.relative_to(folder).as_posix() for path in _archives(folder)]
            write_archive(folder / _DONE, "cache", {"files": files}, arrays)
        return arrays

    def _damaged_file(self, name: str) -> Path | None:
        folder, listed = self.folder(name), []
        with suppress(InputError):
            listed = read_archive(folder / _DONE, "cache")[0].get("files", [])
        files = {*_archives(folder), *(folder / file for file in listed)}
        return next((path for path in sorted(files) if not _is_intact(path)), None)

    def results(self, name: str, compute: Callable[[], "Results"]) -> "Results":
        from faa_lightning.evaluation._results import Results

        with suppress(InputError):
            return Results.load(self.folder(name))
        results = compute()
        results.save(self.folder(name))
        return results


def _archives(folder: Path) -> list[Path]:
    """The files of a stage that other stages read. Designs and checkpoints are both zip archives."""
    found = (path for path in folder.rglob("[!.]*") if path.suffix in (".npz", ".ckpt"))
    return sorted(path for path in found if path.name != _DONE)


def _is_intact(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except PermissionError:  # that is no reason to delete it
        raise
    except Exception:  # damage surfaces as nearly any type
        return False
