"""Lightning checkpoints, opened without running any code that they hold or name."""

import pickle
import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch

from faa_lightning._errors import InputError
from faa_lightning._io.archive import check_stamp

# The key of our own entry in a checkpoint.
ENTRY = "faa_lightning"


def read_checkpoint(path: Path) -> dict[str, Any]:
    """The whole checkpoint, on the CPU, with its checksums and stamp checked. No code in it is run."""
    try:
        with zipfile.ZipFile(path) as archive:
            # torch ignores the checksums, and would load a flipped bit as a weight.
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        with warnings.catch_warnings(action="ignore"):  # about a foreign file, which is refused below
            content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} holds pickled objects, which could run code and are never loaded. "
            "Give a checkpoint that the train command wrote."
        ) from error
    except PermissionError:
        raise
    except Exception as error:  # damage surfaces as nearly any type
        raise InputError(
            f"{path} is truncated, damaged or not a checkpoint. Copy it again, or give one that the train "
            "command wrote."
        ) from error
    check_stamp(content.get(ENTRY) if isinstance(content, dict) else None, "checkpoint", path)
    return content
