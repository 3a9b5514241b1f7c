"""Settings whose value is a built-in name or the user's own code, such as a precoder or an estimator."""

import functools
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from faa_lightning._targets import qualified_name


@dataclass(frozen=True)
class OwnCode:
    """A user's function or object as the settings hold it.

    Text and mappings, which are all that a file can store, only ever give a record without `code`. So no
    file can make us import or call what it names.

    Attributes:
        name: `module.name`, for messages and stored files.
        keys: the other keys of its config entry, as JSON.
        code: the function or object itself, if the user handed it over in this process.
    """

    name: str
    keys: str = "{}"
    code: Callable[..., Any] | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        listed = ", ".join(f"{key}={value}" for key, value in json.loads(self.keys).items())
        return f"{self.name}({listed})" if listed else self.name

    def is_like(self, other: object) -> bool:
        """Whether `other` stands for the same code. Lambdas and closures share names, so objects decide."""
        if not isinstance(other, OwnCode) or self != other:
            return False
        return "<" not in self.name or self.code is None or other.code is None or self.code is other.code


def parse_choice(names: tuple[str, ...], value: Any) -> str | OwnCode:
    """One of the built-in `names`, or the record of a `_target_` entry, a stored record or a callable."""
    if isinstance(value, OwnCode) or (isinstance(value, str) and value in names):
        return value
    if isinstance(value, Mapping) and isinstance(name := value.get("_target_", value.get("name")), str):
        given = {key: entry for key, entry in value.items() if key != "_target_"}
        keys = given if "_target_" in value else value.get("keys", {})
        if isinstance(keys, Mapping):
            return OwnCode(name, json.dumps(dict(keys), sort_keys=True, default=str))
    if isinstance(value, type):
        raise ValueError(f"it is a class. Give an instance, {value.__name__}(...)")
    if callable(value):
        bound = value.keywords if isinstance(value, functools.partial) else getattr(value, "__dict__", {})
        function = value.func if isinstance(value, functools.partial) else value
        plain = {key: entry for key, entry in bound.items() if _is_a_setting(key, entry)}
        return OwnCode(qualified_name(function), json.dumps(plain, sort_keys=True), value)
    raise ValueError(f"choose from {', '.join(names)}, or give your own as {{_target_:module.function}}")


def _is_a_setting(key: str, value: Any) -> bool:
    """Whether an argument or attribute tells two objects of one name apart, and can be stored."""
    is_plain = isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
    return is_plain and not key.startswith("_") and key not in ("training", "unit")  # a mode, and a label


def stored_choice(choice: str | OwnCode) -> Any:
    """What a file keeps of `choice`."""
    return choice if isinstance(choice, str) else {"name": choice.name, "keys": json.loads(choice.keys)}
