"""Rules that turn a channel into a port mask."""

from typing import TYPE_CHECKING

from faa_lightning._lazy import lazy_names as _lazy_names

if TYPE_CHECKING:
    from faa_lightning.selectors._base import FixedMask, Selector
    from faa_lightning.selectors._loading import load_selector
    from faa_lightning.selectors._policy.settings import POLICY_FEATURES
    from faa_lightning.selectors._registry import make_selector

__all__ = ["POLICY_FEATURES", "FixedMask", "Selector", "load_selector", "make_selector"]

__getattr__, __dir__ = _lazy_names(
    __name__,
    {
        "POLICY_FEATURES": "_policy.settings",
        "Selector": "_base",
        "FixedMask": "_base",
        "load_selector": "_loading",
        "make_selector": "_registry",
    },
)
