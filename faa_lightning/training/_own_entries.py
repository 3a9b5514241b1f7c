"""The config entries that name a user's parts by `_target_`. Here they are checked, not imported."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from faa_lightning._errors import InputError
from faa_lightning._targets import TARGET, qualified_name

Entry = dict[str, Any]


@dataclass(frozen=True)
class OwnParts:
    """Each entry holds a `_target_` and the keys that are passed to it. An empty one is not set."""

    model: Entry = field(default_factory=dict)
    optimizer: Entry = field(default_factory=dict)
    scheduler: Entry = field(default_factory=dict)
    terms: dict[str, Entry] = field(default_factory=dict)
    callbacks: dict[str, Entry] = field(default_factory=dict)
    loggers: dict[str, Entry] = field(default_factory=dict)


def split_section(config: Mapping[str, Any], name: str, ours: set[str]) -> tuple[Entry, Entry]:
    """The keys of a section that are ours to check, and the entry of its `_target_`, if one is set."""
    values = config.get(name) or {}
    if not isinstance(values, Mapping):
        raise InputError(f"{name}={values!r} is not allowed: it is a section. Set its keys as {name}.KEY=...")
    if values.get(TARGET) is None:
        return {key: value for key, value in values.items() if key != TARGET}, {}
    return {k: v for k, v in values.items() if k in ours}, {k: v for k, v in values.items() if k not in ours}


def named_entries(values: Any, key: str) -> dict[str, Entry]:
    """The entries of a section such as `callbacks`: a mapping by name, or a list. Null ones are left out."""
    if isinstance(values, list | tuple):
        values = {str(index): entry for index, entry in enumerate(values)}
    if not isinstance(values, Mapping | None) or TARGET in (values or {}):
        raise InputError(f"{key} holds entries by name. Set +{key}.NAME.{TARGET}=module.name.")
    entries = {}
    for name, entry in (values or {}).items():
        if callable(entry):
            entries[str(name)] = {TARGET: entry}
        elif isinstance(entry, Mapping) and entry.get(TARGET) is not None:
            entries[str(name)] = dict(entry)
        elif entry is not None:
            raise InputError(
                f"{key}.{name} names no class or function. Set +{key}.{name}.{TARGET}=module.name."
            )
    return entries


def check_scheduler(entry: Entry) -> None:
    if entry.get("interval", "epoch") not in ("epoch", "step"):
        raise InputError(f"scheduler.interval={entry['interval']} is not allowed. Choose epoch or step.")


def check_weights(terms: Mapping[str, Entry]) -> None:
    for name, entry in terms.items():
        weight = entry.get("weight", 1.0)
        if isinstance(weight, bool) or not isinstance(weight, Real) or not math.isfinite(weight):
            raise InputError(f"loss.terms.{name}.weight={weight!r} is not allowed. Give a finite number.")


def as_plain(value: Any) -> Any:
    """`value` in containers that load without unpickling. Any other object is recorded by its name alone."""
    if isinstance(value, Mapping):
        return {
            str(key): qualified_name(getattr(inner, "_orig_mod", inner))
            if key == TARGET and callable(inner)
            else as_plain(inner)
            for key, inner in value.items()
        }
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [as_plain(inner) for inner in value]
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        return as_plain(value.tolist())
    return value if type(value) in (type(None), bool, int, float, str) else {TARGET: qualified_name(value)}
