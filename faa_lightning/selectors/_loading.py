"""Stored selectors: checkpoints and designs."""

import inspect
import zipfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from faa_lightning._errors import InputError
from faa_lightning._targets import TARGET, locate
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._registry import SELECTORS


def load_selector(
    path: str | PathLike[str], system: System | None = None, *, model: Any = None, **settings: Any
) -> Selector:
    """The selector in a checkpoint, `designed.npz` or `adaptive.npz`. Nothing is unpickled.

    Call it with h [K, N] or [n, K, N], at any scale, to get bool masks [N] or [n, N]. NumPy or torch
    in, the same kind out.

    Args:
        system: the array to use it on. Default: the one stored in the file. Another geometry is
            refused; another electrical model gets a `ModelMismatchWarning`.
        model: for a checkpoint of your own method or network, its class, or an instance of the network.
            The class is built with the arguments that it was trained with. A class that the file names is
            never imported. For both, give `{"_target_": Method, "network": Network}`.
        settings: `projection.*` keys for `ia_zpa`, `beam` and `passes` for `policy`, or
            `trials` and `switch_price` for `adaptive.npz`.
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
    return _load_checkpoint(path, system, model, settings)


def _load_checkpoint(path: Path, system: System | None, model: Any, settings: dict[str, Any]) -> Selector:
    """The method's class restores its module, so that the selector runs the `forward` that was trained."""
    from faa_lightning._io.checkpoint import ENTRY, read_checkpoint

    content = read_checkpoint(path)
    given = dict(model) if isinstance(model, Mapping) else {TARGET: model}
    target = given.pop(TARGET, None)
    method: Any = locate(target, f"model.{TARGET}") if isinstance(target, str) else target
    if not hasattr(method, "open_selector"):
        method, given = _built_in_method(path, content[ENTRY]), {"network": model}
    elif not inspect.isclass(method):
        raise InputError(
            f"model is a module. Give its class, {type(method).__name__}, or call its selector()."
        )
    return method.open_selector(path, content, system, given, settings)


def _built_in_method(path: Path, entry: Mapping[str, Any]) -> Any:
    if isinstance(own := entry.get("method"), Mapping) and own.get("is_needed"):
        raise needs_class(path, "method", own.get("name"))
    row = SELECTORS.get(str(entry.get("kind")))
    if row is None or row.stored_in != "ckpt":
        raise InputError(f"{path} holds the unknown model {entry.get('kind')!r}. Upgrade faa-lightning.")
    return row.load_factory()


def needs_class(path: Path, what: str, name: Any) -> InputError:
    return InputError(
        f"{path} holds the weights of the {what} {name}, and a class that a file names is never imported. "
        f"Give the class: load_selector(path, model={str(name).rpartition('.')[2]}) in Python, or "
        f"model.{TARGET}={name} in a command."
    )


def _is_npz(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())
    except (zipfile.BadZipFile, OSError):
        return path.suffix.lower() == ".npz"
