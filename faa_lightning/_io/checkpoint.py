"""Lightning checkpoints, opened without running any code that they hold or name."""

import pickle
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch

from faa_lightning._errors import InputError
from faa_lightning._io.archive import check_stamp, check_stored_size
from faa_lightning._limits import unfolded_size

# The key of our own entry in a checkpoint.
ENTRY = "faa_lightning"


def read_checkpoint(path: Path) -> dict[str, Any]:
    """The whole checkpoint, on the CPU, with its checksums and stamp checked. No code in it is run."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_stored_size(path, sum(member.file_size for member in archive.infolist()))
            # torch ignores the checksums, and would load a flipped bit as a weight.
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        with warnings.catch_warnings(action="ignore"):  # about a foreign file, which is refused below
            content = torch.load(path, map_location="cpu", weights_only=True)
        check_stored_size(path, unfolded_size(content, _parts, _declared_bytes))
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} holds pickled objects, which could run code and are never loaded. "
            "Give a checkpoint that the train command wrote."
        ) from error
    except (InputError, PermissionError):
        raise
    except Exception as error:  # damage surfaces as nearly any type
        raise InputError(
            f"{path} is truncated, damaged or not a checkpoint. Copy it again, or give one that the train "
            "command wrote."
        ) from error
    check_stamp(content.get(ENTRY) if isinstance(content, dict) else None, "checkpoint", path)
    return content


def _parts(value: Any) -> Iterable[Any]:
    return value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()


def _declared_bytes(value: Any) -> int:
    """A tensor can declare any shape over a single stored value, and its first copy takes that memory."""
    return value.numel() * value.element_size() if isinstance(value, torch.Tensor) else 64
