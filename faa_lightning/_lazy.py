"""Work that waits for its first use, such as imports: a command can refuse a bad key before torch loads."""

from collections.abc import Callable, Mapping
from functools import cached_property
from importlib import import_module
from typing import Any


class lock_free_property(cached_property[Any]):
    """Before Python 3.12, all instances share one lock, so threads would wait for each other's precoders."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        value = vars(instance)[self.attrname] = self.func(instance)
        return value


def lazy_names(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of `package`. `homes` gives the submodule that defines each name.

    An empty home says that the name is itself a submodule.
    """

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{homes[name] or name}")
        return getattr(module, name) if homes[name] else module

    return find, lambda: list(import_module(package).__all__)
