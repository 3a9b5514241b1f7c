"""The figures of the report, drawn on your own matplotlib axes."""

from typing import TYPE_CHECKING

from faa_lightning._lazy import lazy_names as _lazy_names

if TYPE_CHECKING:
    from faa_lightning.plots._figures import cdf, mask, pattern, rate_psll

__all__ = ["cdf", "mask", "pattern", "rate_psll"]

__getattr__, __dir__ = _lazy_names(__name__, dict.fromkeys(__all__, "_figures"))
