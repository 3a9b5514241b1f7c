"""The array, its circuit, its radiation and its precoder."""

from typing import TYPE_CHECKING

from faa_lightning._lazy import lazy_names as _lazy_names

if TYPE_CHECKING:
    from faa_lightning.physics._budgets import Budgets
    from faa_lightning.physics._far_field import pattern
    from faa_lightning.physics._link import Link
    from faa_lightning.physics._precoders import Precoder
    from faa_lightning.physics._settings import Array, Backend
    from faa_lightning.physics._soft_psll import psll_db, smooth_psll_db
    from faa_lightning.physics._soft_rate import link, sum_rate
    from faa_lightning.physics._system import System

__all__ = [
    "Array",
    "Backend",
    "Budgets",
    "Link",
    "Precoder",
    "System",
    "link",
    "pattern",
    "psll_db",
    "smooth_psll_db",
    "sum_rate",
]

__getattr__, __dir__ = _lazy_names(
    __name__,
    {
        "Array": "_settings",
        "Backend": "_settings",
        "Budgets": "_budgets",
        "Link": "_link",
        "Precoder": "_precoders",
        "System": "_system",
        "link": "_soft_rate",
        "pattern": "_far_field",
        "psll_db": "_soft_psll",
        "smooth_psll_db": "_soft_psll",
        "sum_rate": "_soft_rate",
    },
)
