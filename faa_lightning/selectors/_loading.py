"""Stored selectors: checkpoints and designs."""

import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

from faa_lightning._errors import InputError
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector


def load_selector(
    path: str | PathLike[str], system: System | None = None, *, model: Any = None, **settings: Any
) -> Selector:
    """The selector in a checkpoint, `designed.npz` or `adaptive.npz`. Nothing is unpickled.

    Call it with h [K, N] or [n, K, N], at any scale, to get bool masks [N] or [n, N]. NumPy or torch
    in, the same kind out.

    Args:
        system: the array to use it on. Default: the one stored in the file. Another geometry is
            refused; another electrical model gets a `ModelMismatchWarning`.
        model: for a checkpoint of your own network, its class or an instance of it. The class is built
            with the `model.*` keys that it was trained with. A class that the file names is never imported.
        settings: `projection.*` keys for a checkpoint, or `trials` and `switch_price` for `adaptive.npz`.
            One that was designed for your own objective needs that function again, as `objective`.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        fault = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {fault}. Give a checkpoint, a designed.npz or an adaptive.npz.")
    if _is_npz(path):
        from faa_lightning.selectors._design_files import load_design

        if model is not None:
            raise InputError(f"{path} is a design, and has no network. Leave out model.")
        return load_design(path, system, settings)
    from faa_lightning.selectors._checkpoint import load_checkpoint_selector

    return load_checkpoint_selector(path, system, model, settings)


def _is_npz(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())
    except (zipfile.BadZipFile, OSError):
        return path.suffix.lower() == ".npz"
