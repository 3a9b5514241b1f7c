"""How a failure is shown: one message if the input caused it, and a traceback if code did."""

import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from faa_lightning._commands.users_code import is_installed, named_targets
from faa_lightning._errors import InputError
from faa_lightning._targets import qualified_name

# A `_target_` may name these too. Our own code runs inside them, so their frames say nothing about the cause.
_FRAMEWORKS = {"faa_lightning", "torch", "lightning", "pytorch_lightning", "numpy", "scipy"}


class JobCrashed(Exception):
    """An error in code. It holds the traceback as text, since a launcher's worker sends back nothing else."""


def advice(error: BaseException) -> str | None:
    """The message for an error that input or the machine causes. None for any other."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, HydraException | OmegaConfBaseException):
        reason = str(error).split("\nConfig search path")[0].split("\nTo append to your config")[0].strip()
        reason = reason or str(error.__cause__)
        hint = "Quote a value with =, spaces, brackets or accents twice: \"KEY='lr=0.1 (old)'\"."
        return f"{reason}\nSee the keys with --help. {hint}"
    if _is_unfinished_job(error):
        return (
            f"{str(error).strip()}\nGive the command again with the same hydra.sweep.dir to go on. If "
            "time ran out, raise hydra.launcher.timeout_min or hydra.launcher.max_num_timeout."
        )
    if isinstance(error, MemoryError):
        cause = f" ({error})" if str(error) else ""
        return f"This machine has too little free memory{cause}. Lower the sizes, such as data.split."
    if isinstance(error, OSError) and not isinstance(error, ConnectionError):  # such as a worker's pipe
        return f"{error}. Check the path, its permissions and the free space."
    return None


def _is_unfinished_job(error: BaseException | None) -> bool:
    """submitit, which need not be installed, raises this in whatever code runs when the time is up."""
    return qualified_name(error) == "submitit.core.utils.UncompletedJobError"


def is_from_users_code(error: BaseException | None, config: Mapping[str, Any]) -> bool:
    """Whether `error`, or its cause, passed through a file of the user's or a package that `config` names."""
    named = {target.partition(".")[0] for target in named_targets(config)} - _FRAMEWORKS
    while error is not None and not _is_unfinished_job(error):
        for frame, _ in traceback.walk_tb(error.__traceback__):
            module, file = frame.f_globals.get("__name__", ""), frame.f_globals.get("__file__")
            if module.partition(".")[0] in named or (file and not is_installed(Path(file))):
                return True
        error = error.__cause__
    return False
