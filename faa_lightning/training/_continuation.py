"""What a resumed run may change. This module is light, so that a command can refuse at once."""

from collections.abc import Mapping
from typing import Any

from faa_lightning._errors import InputError

# Keys that cannot change a number.
FREE_ON_RESUME = ("trainer.enable_progress_bar", "cache_dir")
# A run from before this key existed kept its epoch by R_EM, and goes on doing so.
KEEP_KEY, FIRST_KEEP_RULE = "optimizer.keep_epoch", "rate_em"


def check_continuation(before: Mapping[str, Any], now: Mapping[str, Any], run: object) -> None:
    """Refuse the dotted keys in `now` that would make `run` another run than it was."""
    for key, value in now.items():
        old = before.get(key)
        if value == old or key in FREE_ON_RESUME:
            continue
        if key == "trainer.max_epochs" and isinstance(old, int) and value > old:
            continue
        raise InputError(
            f"{key}={_shown(value)} differs from the {key}={_shown(old)} of the run in {run}. A resumed run "
            "keeps its settings, except that trainer.max_epochs may be raised. Drop it, or start anew."
        )


def _shown(value: Any) -> str:
    return "null" if value is None else str(value).replace(", ", ",")
