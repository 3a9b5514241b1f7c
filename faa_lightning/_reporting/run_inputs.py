"""Runs are told apart by the content of their inputs, and not by the paths that led there."""

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from faa_lightning._io.inputs import GENERATOR, named_files
from faa_lightning._reporting.run_settings import identity
from faa_lightning._reporting.runs import Run

# What a generator draws depends on these keys too.
_DRAWN_FROM = ("data.", "array.", "backend.normalise")


@dataclasses.dataclass(frozen=True)
class _Input:
    """One input of one run. `holder[entry]` is its name in the config."""

    run: str
    key: str
    holder: dict[str, Any]
    entry: str
    digest: str | None
    case: str = ""  # only inputs of the same case should have the same content

    @property
    def name(self) -> str:
        return str(self.holder[self.entry])


def by_content(runs: Sequence[Run]) -> tuple[list[Run], list[str]]:
    """`runs` with one name in their configs for each content of an input, and what a reader has to know.

    A content is named by the shortest path that led to it. If that path has had others too, it gets a number.
    """
    runs = [dataclasses.replace(run, config=copy.deepcopy(run.config)) for run in runs]
    inputs = [found for run in runs for found in _inputs(run)]
    paths: dict[str, list[str]] = {}
    for found in inputs:
        if found.digest and found.key != GENERATOR:
            paths.setdefault(found.digest, []).append(found.name)
    aliases = {path: digest for digest, names in paths.items() for path in names}
    groups: dict[tuple[str, str, str], list[_Input]] = {}
    for found in inputs:
        name = min(paths.get(found.digest or aliases.get(found.name, ""), [found.name]), key=len)
        groups.setdefault((found.key, name, found.case), []).append(found)
    notes = [note for (key, name, _), group in groups.items() for note in _rename(group, key, name)]
    return runs, [*notes, *_code_notes(runs)]


def _inputs(run: Run) -> Iterator[_Input]:
    for key, holder, entry in named_files(run.config):
        yield _Input(run.name, key, holder, entry, run.inputs.get(key))
    if run.config.get(GENERATOR):
        case = identity(run.config, [key for key in run.config if key.startswith(_DRAWN_FROM)])
        yield _Input(run.name, GENERATOR, run.config, GENERATOR, run.inputs.get(GENERATOR), case)


def _rename(group: Sequence[_Input], key: str, name: str) -> list[str]:
    """Give inputs that would all be called `name` their final names."""
    contents = list(dict.fromkeys(found.digest for found in group if found.digest))
    labels: dict[str | None, str] = {}
    if len(contents) > 1:
        labels = {None: "content unknown"} | {d: f"content {n}" for n, d in enumerate(contents, 1)}
    for found in group:
        found.holder[found.entry] = f"{name} ({labels[found.digest]})" if labels else name

    def runs(digest: str | None) -> str:
        return ", ".join(found.run for found in group if found.digest == digest)

    if labels:
        listed = "; ".join(
            f"{label} in run {runs(digest)}" for digest, label in labels.items() if runs(digest)
        )
        return [f"{key}={name} changed between these runs, which are therefore kept apart: {listed}."]
    if contents and runs(None):
        return [
            f"Run {runs(None)} has no digest of {key}={name}, and is taken to have read the same content."
        ]
    return []


def _code_notes(runs: Sequence[Run]) -> Iterator[str]:
    """An edit may be a mere comment, so it splits no group."""
    versions: dict[str, dict[str, list[str]]] = {}
    for run in runs:
        for module, digest in run.code.items():
            versions.setdefault(module, {}).setdefault(digest, []).append(run.name)
    for module, found in versions.items():
        if len(found) > 1:
            listed = "; ".join(
                f"version {n} in run {', '.join(names)}" for n, names in enumerate(found.values(), 1)
            )
            yield (
                f"The module {module} was edited between these runs: {listed}. They are taken for the same "
                "code. If the edit changes a number, run the older ones again."
            )
