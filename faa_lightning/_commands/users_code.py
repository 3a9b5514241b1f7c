"""The user's code that a config names: which files are theirs, and whether those have changed."""

import importlib.util
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from faa_lightning._targets import TARGET

_PACKAGE = Path(__file__).resolve().parents[1]
# The digest of each file when it was imported. A later edit does not reach the jobs of this process.
_imported: dict[Path, str] = {}


def named_targets(value: Any) -> Iterator[str]:
    """Every `_target_` within the containers `value`."""
    if isinstance(value, Mapping):
        if value.get(TARGET):
            yield str(value[TARGET])
        value = list(value.values())
    if isinstance(value, list):
        for inner in value:
            yield from named_targets(inner)


def is_installed(file: Path) -> bool:
    if {"site-packages", "dist-packages"} & set(file.parts):
        return True
    homes = _PACKAGE, Path(sysconfig.get_path("stdlib")).resolve()
    return any(file.resolve().is_relative_to(home) for home in homes)


def module_digests(config: Mapping[str, Any]) -> dict[str, str]:
    """A digest of the source of each module of the user's that `config` names. Nothing is imported."""
    from faa_lightning._io.inputs import file_digest

    found = {}
    for name, spec in filter(None, map(_module_of, named_targets(config))):
        file = Path(spec.origin or "")
        if file.is_file() and not is_installed(file):
            if name not in sys.modules or file not in _imported:
                _imported[file] = file_digest(file)
            found[name] = _imported[file]
    return found


def _module_of(target: str) -> tuple[str, ModuleSpec] | None:
    name, *rest = target.split(".")
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):  # the import itself will say what is wrong
        return None
    for part in rest:
        if spec is None or not (
            inner := PathFinder.find_spec(part, [*(spec.submodule_search_locations or [])])
        ):
            break
        name, spec = f"{name}.{part}", inner
    return (name, spec) if spec else None
