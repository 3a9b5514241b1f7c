"""The array, its circuit, its radiation and its precoder."""

from typing import TYPE_CHECKING

from faa_lightning._lazy import lazy_names as _lazy_names

if TYPE_CHECKING:
    from faa_lightning.physics._settings import Array, Backend
    from faa_lightning.physics._system import System

__all__ = ["Array", "Backend", "System"]

__getattr__, __dir__ = _lazy_names(
    __name__, {"Array": "_settings", "Backend": "_settings", "System": "_system"}
)
