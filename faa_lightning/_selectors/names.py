"""The built-in selectors' names. This module is light, so that commands can check names at once."""

from typing import Any

from faa_lightning._errors import InputError

BASELINES = ("greedy", "random", "gain", "uniform", "psll_cga", "psll_iga", "full")
# Selectors that come from a file, and the key of `evaluate` that names it.
STORED = {"ia_zpa": "ckpt", "swap_scorer": "ckpt", "designed": "design", "adaptive": "design"}
NAMES = (*STORED, "search", *BASELINES)


def check_label(label: Any) -> None:
    """A label becomes the `NAME` of `NAME/mask` in results.npz."""
    if not isinstance(label, str) or not label.strip() or not label.isprintable():
        raise InputError(f"{label!r} cannot name a selector. Use printable text.")
