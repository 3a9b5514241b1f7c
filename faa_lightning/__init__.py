"""Port activation for fluid antenna arrays. The names in `__all__` are the whole Python interface."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from faa_lightning._errors import InputError, ModelMismatchWarning
from faa_lightning._version import __version__

if TYPE_CHECKING:
    from faa_lightning._channels.api import load_channels, synthetic_channels
    from faa_lightning._evaluation.protocol import compare
    from faa_lightning._evaluation.results import Results
    from faa_lightning._physics.system import System
    from faa_lightning._selectors.loading import load_selector
    from faa_lightning._selectors.registry import make_selector
    from faa_lightning._settings.system import Array, Backend

# Imported on first use, so that a command can refuse a bad key before torch has loaded.
_HOMES = {
    "Array": "_settings.system",
    "Backend": "_settings.system",
    "Results": "_evaluation.results",
    "System": "_physics.system",
    "compare": "_evaluation.protocol",
    "load_channels": "_channels.api",
    "load_selector": "_selectors.loading",
    "make_selector": "_selectors.registry",
    "synthetic_channels": "_channels.api",
}

__all__ = [
    "Array",
    "Backend",
    "InputError",
    "ModelMismatchWarning",
    "Results",
    "System",
    "__version__",
    "compare",
    "load_channels",
    "load_selector",
    "make_selector",
    "synthetic_channels",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
