"""A user's selector from a `_target_` in config."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

from hydra.utils import instantiate

from faa_lightning._errors import InputError
from faa_lightning.physics._system import System


def instantiate_selector(label: str, entry: Mapping[str, Any], system: System) -> Any:
    """A class is built from the entry's other keys, and a function has them bound.

    Either gets `system` too, if it has a parameter of that name.
    """
    try:
        bound: functools.partial[Any] = instantiate({**entry, "_partial_": True}, _convert_="all")
    except Exception as error:
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        raise InputError(
            f"Selector {label!r} cannot be made from _target_={entry['_target_']} ({type(cause).__name__}: "
            f"{cause}). Give module.name, with the module in the current folder or on PYTHONPATH."
        ) from error
    is_class = inspect.isclass(bound.func)
    try:
        signature = inspect.signature(bound.func)
    except ValueError:  # compiled code need not declare its parameters
        return bound() if is_class else bound
    extra = {"system": system} if "system" in signature.parameters else {}
    try:
        signature.bind(*bound.args, *([] if is_class else ["h"]), **{**bound.keywords, **extra})
    except TypeError as error:
        wanted = "built from the entry's keys" if is_class else "called with a channel and the entry's keys"
        raise InputError(f"Selector {label!r} cannot be {wanted}: {error}. Correct the entry.") from error
    return bound(**extra) if is_class else functools.partial(bound, **extra)
