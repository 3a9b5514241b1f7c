"""Optional objects that Python users hand over."""

from typing import TypeVar

from faa_lightning._errors import InputError

_T = TypeVar("_T")


def or_default(value: _T | None, kind: type[_T]) -> _T:
    """`value`, or without one `kind()`, which is the paper's. An Array and a System are easily mixed up."""
    if value is None:
        return kind()
    if not isinstance(value, kind):
        name = kind.__name__
        raise InputError(
            f"{name.lower()} cannot be of type {type(value).__name__}. Give faa_lightning.{name}(...)."
        )
    return value
