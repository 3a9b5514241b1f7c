"""The check that nothing which a user wrote goes unused without a word.

It covers whole files and top-level keys. A key inside a section is checked by that section's settings class.
"""

import difflib
import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from faa_lightning._commands.config_file import TOP_LEVEL, read_config_file
from faa_lightning._commands.config_source import EXPERIMENTS, config_folder, loaded_files, package_of
from faa_lightning._errors import InputError
from faa_lightning._settings import dotted
from faa_lightning._targets import TARGET

COMMANDS = ("train", "evaluate", "design", "reproduce", "summarize")

# The leading dots and the key of ${key}, ${..key} and ${resolver:key}.
_REFERENCE = re.compile(r"\$\{\s*(?:[\w.]+:\s*['\"]?)?(\.*)([\w.\[\]-]*)")


def check_keys(command: str, config: Mapping[str, Any], hydra: Mapping[str, Any]) -> list[str]:
    """Refuse a key that no command reads, and return a warning for those that only other commands read.

    One file can then describe a set-up for all commands.

    Args:
        config: the job's config, with its interpolations unresolved.
        hydra: Hydra's own section, likewise.
    """
    own = _packaged_keys(command)
    extra = {key: value for key, value in config.items() if key not in own}
    for key, value in own.items():
        # Such a section only passes its keys on to the user's class, so it needs that class.
        given = config.get(key)
        if value == {TARGET: None} and isinstance(given, Mapping) and given.get(TARGET) is None:
            extra[key] = {name: inner for name, inner in given.items() if name != TARGET}
    candidates = [key for key, _ in dotted(extra)]
    if not candidates:
        return []
    used = _used_as_sources({**config, "hydra": hydra}, candidates)
    unused = [key for key in candidates if key not in used]
    elsewhere = {key for other in COMMANDS for key in _packaged_keys(other)}
    foreign = []
    for key in unused:
        top = next(str(name) for name in extra if _is_within(key, str(name)))
        if top in elsewhere:
            foreign.append(key if top in own else top)
        elif top not in _group_keys(EXPERIMENTS):
            shown = key if any(_is_within(other, top) for other in used) else top
            raise InputError(_refusal(command, shown, extra))
    if not foreign:
        return []
    listed = ", ".join(dict.fromkeys(foreign))
    return [f"{command} does not use these keys, and goes on without them: {listed}."]


def check_files(folders: Iterable[Path]) -> list[str]:
    """Refuse a chosen file that is hidden by another of its name. `folders` are those that Hydra searches.

    A file directly in a folder gets only a warning, since it may belong to the user's own program. So
    does an empty experiment.
    """
    experiments = [file for name, file in loaded_files.items() if name.startswith(f"{EXPERIMENTS}/")]
    warnings = [f"{file.path} holds no keys." for file in experiments if not file.content]
    for folder in folders:
        for name, file in loaded_files.items():
            hidden = folder / name
            if not file.path.is_relative_to(config_folder()) or not hidden.is_file():
                continue
            if hidden.read_bytes() != file.path.read_bytes():
                message = f"{hidden} is not read, because a packaged file has the same name. Rename yours."
                if "/" in name:
                    raise InputError(message)
                warnings.append(message)
    return warnings


def check_sweep_keys(hydra: Mapping[str, Any], multirun: bool) -> list[str]:
    """A warning for each of Hydra's keys that was set for the other kind of run."""
    idle = ["hydra.run.dir"] if multirun else ["hydra.sweep.dir", "hydra.sweeper.params", "hydra/launcher"]
    typed = {override.partition("=")[0].lstrip("+") for override in hydra["overrides"]["hydra"]}
    found = [key for key in idle if key in typed]
    if not multirun and hydra["sweeper"].get("params"):
        found.append("hydra.sweeper.params")
    fix = "with -m. Set hydra.sweep.dir" if multirun else "without -m. Add -m to run a sweep"
    return [f"{key} has no effect {fix}." for key in dict.fromkeys(found)]


@functools.cache
def _packaged_keys(name: str) -> dict[str, Any]:
    """The top-level keys of a packaged config and of all that it includes, with their defaults."""
    content = dict(read_config_file(config_folder() / f"{name}.yaml").content)
    keys: dict[str, Any] = {}
    for entry in content.pop("defaults", []):
        if isinstance(entry, Mapping):
            group = next(iter(entry)).split()[-1].lstrip("/")
            keys |= _group_keys(group.partition("@")[0]) | {re.split("[./]", group.split("@")[-1])[0]: None}
        elif entry != "_self_":
            keys |= _packaged_keys(entry.lstrip("/"))
    for key, value in content.items():
        both_sections = isinstance(value, dict) and isinstance(keys.get(key), dict)
        keys[key] = keys[key] | value if both_sections else value
    return keys


@functools.cache
def _group_keys(group: str) -> dict[str, Any]:
    """The top-level keys that the packaged files of a group set."""
    files = map(read_config_file, (config_folder() / group).glob("*.yaml"))
    return {key: None for file in files if file.package == TOP_LEVEL for key in file.content}


def _is_within(key: str, section: str) -> bool:
    return key == section or key.startswith(f"{section}.")


def _used_as_sources(config: Mapping[str, Any], candidates: list[str]) -> set[str]:
    """The `candidates` that a key in use takes its value from, directly or through other candidates."""
    values = dict(dotted(config))
    sources = {
        f"{package_of(name, file)}.{key}".lstrip(".")
        for name, file in loaded_files.items()
        for key in file.anchors
    }
    used: set[str] = set()
    readers = values.keys() - set(candidates)
    while readers:
        sources |= {source for key in readers for source in _references(key, values[key])}
        readers = {
            key
            for key in set(candidates) - used
            if any(_is_within(key, source) or _is_within(source, key) for source in sources)
        }
        used |= readers
    return used


def _references(key: str, value: Any) -> Iterator[str]:
    """The dotted keys that the interpolations in the value of `key` name."""
    if isinstance(value, list | dict):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _references(f"{key}.{name}", inner)
    elif isinstance(value, str):
        for dots, name in _REFERENCE.findall(value):
            parents = key.split(".")[: -len(dots)] if dots else []
            yield ".".join([*parents, *re.findall(r"[\w-]+", name)])


def _refusal(command: str, key: str, extra: Mapping[str, Any]) -> str:
    own = _packaged_keys(command)
    place, fix = "", None
    for name, file in loaded_files.items():
        package = package_of(name, file)
        if package == key and key in extra:
            return (
                f"{file.path}: its keys go to the section {key}, which {command} does not read. "
                f"Start the file with the line `# @package {TOP_LEVEL}`."
            )
        if not package and key in file.lines and not file.path.is_relative_to(config_folder()):
            place = f"{file.path}, line {file.lines[key]}: "
    homes = [f"{name}.{key}" for name, section in own.items() if isinstance(section, dict) and key in section]
    if "." in key and key in extra:
        section, _, rest = key.partition(".")
        fix = f"In a file, write `{section}:` on one line, and indent `{rest}:` below it."
    elif homes:
        fix = f"Did you mean {' or '.join(homes)}?"
    elif close := difflib.get_close_matches(key.lower(), [*own, "defaults"], 1):
        fix = f"Did you mean {close[0]}?"
    listed = ", ".join(sorted(own.keys() - {"hydra"}))
    return f"{place}{key} is not a key of {command}, and no other key refers to it. " + (
        fix or f"Remove it, or choose from: {listed}."
    )
