"""Objects that a user names by `_target_`, in the config of the command that is running.

Nothing here may be given a name that came out of a stored file. Unlike Hydra's `instantiate`, it tells a
wrong name or key, which gets one message, from an error inside the user's code, which keeps its traceback.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from faa_lightning._errors import InputError

TARGET = "_target_"
# Hydra's own switches, which users' configs may carry. Containers are always plain here.
_SWITCHES = (TARGET, "_args_", "_partial_", "_recursive_", "_convert_")


def qualified_name(thing: Any) -> str:
    """`module.Name` of a class or function, or of the class of anything else."""
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}.{named.__qualname__}"


def names_a_target(value: Any) -> bool:
    """Whether a `_target_` is set anywhere within the containers `value`."""
    if isinstance(value, Mapping):
        return value.get(TARGET) is not None or any(map(names_a_target, value.values()))
    return isinstance(value, list | tuple) and any(map(names_a_target, value))


def locate(target: Any, key: str) -> Callable[..., Any]:
    """The class or function with the dotted name `target`. `key` names the setting in messages."""
    if callable(target):
        return target
    parts = str(target).split(".")

    def refusal(cause: str) -> InputError:
        return InputError(
            f"{key}={target} cannot be imported: {cause}. Give module.name, with the module in the current "
            "folder or on PYTHONPATH."
        )

    if len(parts) < 2 or not all(part.isidentifier() for part in parts):
        raise refusal("it is not a dotted name")
    found: Any = None
    for depth, part in enumerate(parts):
        name = ".".join(parts[: depth + 1])
        if depth and hasattr(found, part):
            found = getattr(found, part)
        elif depth and not hasattr(found, "__path__"):
            raise refusal(f"{'.'.join(parts[:depth])} has no {part}")
        else:
            try:
                found = import_module(name)
            except ModuleNotFoundError as error:
                if error.name != name:  # the module is there, and one of its own imports failed
                    raise
                raise refusal(f"there is no {name}") from None
    if not callable(found):
        raise refusal("it is neither a class nor a function")
    return found


def bind(entry: Mapping[str, Any], key: str, **offered: Any) -> functools.partial[Any]:
    """The `_target_` of `entry`, with the entry's other keys as its arguments.

    Args:
        key: where `entry` stands in the config, such as `model`.
        offered: further arguments, for any target, nested or not, that has a parameter of that name.
    """
    target = locate(entry[TARGET], f"{key}.{TARGET}")

    def resolved(value: Any, place: str) -> Any:
        if isinstance(value, Mapping) and entry.get("_recursive_", True):
            if TARGET in value:
                return (bind if value.get("_partial_") else build)(value, place, **offered)
            return {name: resolved(inner, f"{place}.{name}") for name, inner in value.items()}
        return [resolved(inner, place) for inner in value] if isinstance(value, list) else value

    keywords = {name: resolved(v, f"{key}.{name}") for name, v in entry.items() if name not in _SWITCHES}
    signature = _signature(target)
    wanted = {name: v for name, v in offered.items() if signature and name in signature.parameters}
    return functools.partial(target, *resolved(list(entry.get("_args_", [])), key), **{**wanted, **keywords})


def check_call(bound: functools.partial[Any], key: str, *arguments: Any) -> None:
    """Refuse keys that do not suit the target's parameters, when it is called with `arguments`."""
    if signature := _signature(bound.func):
        try:
            signature.bind(*bound.args, *arguments, **bound.keywords)
        except TypeError as error:
            raise InputError(
                f"The keys of {key} do not suit {qualified_name(bound.func)}: {error}. "
                f"Its parameters are: {', '.join(signature.parameters) or 'none'}."
            ) from None


def build(entry: Mapping[str, Any], key: str, *arguments: Any, **offered: Any) -> Any:
    """Call the `_target_` of `entry` with `arguments` first, then as `bind` says."""
    bound = bind(entry, key, **offered)
    check_call(bound, key, *arguments)
    return bound(*arguments)


def build_callable(entry: Mapping[str, Any], key: str, inputs: int, **offered: Any) -> Callable[..., Any]:
    """A callable of `inputs` arguments: an instance of a class, or a function with its keys bound."""
    bound = bind(entry, key, **offered)
    if not inspect.isclass(bound.func):
        check_call(bound, key, *[None] * inputs)
        return bound
    check_call(bound, key)
    if not callable(instance := bound()):
        raise InputError(f"{key} gives a {qualified_name(instance)}, which cannot be called. Add __call__.")
    return instance


def _signature(target: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(target)
    except ValueError:  # compiled code need not declare its parameters
        return None
