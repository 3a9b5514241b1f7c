"""A run's setting, which is its config without the keys that change no question, and how settings differ."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from faa_lightning._reporting.runs import Run
from faa_lightning._reporting.table import value_text

Setting = Mapping[str, Any]

# Runs that differ only in these have the same setting.
_INCIDENTAL = ("seed", "threads", "cache_dir", "resume", "trainer.enable_progress_bar")


def setting_of(run: Run, swept: str | None = None) -> dict[str, Any]:
    """The key `swept` always counts, so that a curve can also run over the seed."""
    return {key: value for key, value in run.config.items() if key not in _INCIDENTAL or key == swept}


def identity(setting: Setting, keys: Iterable[str] | None = None) -> str:
    """Text that is equal for settings that agree, in all keys or in the given ones."""

    def plain(value: Any) -> Any:
        """1 and 1.0 are one value."""
        if isinstance(value, list):
            return [plain(entry) for entry in value]
        return int(value) if isinstance(value, float) and value.is_integer() else value

    chosen = sorted(setting if keys is None else setting.keys() & set(keys))
    return value_text([[key, plain(setting[key])] for key in chosen])


def count_cases(settings: Iterable[Setting], keys: Sequence[str]) -> int:
    """How many settings `keys` tell apart."""
    return len({identity(setting, keys) for setting in settings})


def varying_keys(settings: Sequence[Setting]) -> list[str]:
    keys = dict.fromkeys(key for setting in settings for key in setting)
    return [key for key in keys if count_cases(settings, [key]) > 1]


def typed_keys(runs: Iterable[Run]) -> set[str]:
    """The keys that were given on a command line."""
    return {override.partition("=")[0].lstrip("+~") for run in runs for override in run.overrides}


def describe(setting: Setting, keys: Iterable[str]) -> str:
    return " ".join(f"{key}={value_text(setting[key])}" for key in keys if key in setting)
