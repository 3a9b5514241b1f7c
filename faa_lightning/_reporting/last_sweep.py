"""The jobs of the last sweep in a folder, held against the runs that are there."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import OmegaConf

from faa_lightning._reporting.runs import Failure, Run

_PLAN = "multirun.yaml"  # Hydra writes it anew for each sweep
_MOST_JOBS = 10_000

Keys = frozenset[tuple[str, str]]


def against_last_sweeps(
    root: Path, runs: Sequence[Run], failures: Sequence[Failure]
) -> tuple[list[Failure], list[str]]:
    """The jobs that never started, and a note on the runs that an earlier sweep left behind."""
    found: list[Run | Failure] = [*runs, *failures]
    missing, left_behind = [], []
    for folder in sorted({parent for run in found for parent in Path(run.name).parents}):
        inside = [run for run in found if Path(run.name).is_relative_to(folder)]
        try:
            planned = _planned_jobs(root / folder / _PLAN)
            started = {run.name: _job_of(run, planned) for run in inside} if planned else {}
        except Exception:  # there is no plan, or none that can be listed: the runs then speak for themselves
            continue
        seen = set(started.values())
        missing += [
            Failure("-", job, "It never started.") for keys, job in planned.items() if keys not in seen
        ]
        left_behind += [run.name for run in runs if run.name in started and started[run.name] not in planned]
    note = (
        f"Run {', '.join(left_behind)} is no job of the last sweep in its folder, but of an earlier one. "
        "It is included. Delete it if it does not belong."
    )
    return missing, [note] if left_behind else []


def _job_of(run: Run | Failure, planned: Mapping[Keys, list[str]]) -> Keys:
    """A run that was resumed by hand no longer has its job's overrides. Its folder has the job's number."""
    if run.overrides and not any(override.startswith("resume=") for override in run.overrides):
        return _keys(run.overrides)
    return list(planned)[int(Path(run.name).name)]


def _planned_jobs(plan: Path) -> dict[Keys, list[str]]:
    """The overrides of each job. Only Hydra's basic sweeper knows them beforehand."""
    hydra = cast(dict[str, Any], OmegaConf.to_container(OmegaConf.load(plan)))["hydra"]
    if not hydra["sweeper"]["_target_"].endswith(".BasicSweeper"):
        return {}
    from_file = [f"{key}={values}" for key, values in (hydra["sweeper"]["params"] or {}).items()]
    choices = {}
    for override in map(_parsed, [*from_file, *hydra["overrides"]["task"]]):
        key = override.get_key_element()
        if override.is_sweep_override():
            values = list(itertools.islice(override.sweep_string_iterator(), _MOST_JOBS))
        else:
            values = [override.get_value_element_as_str()]
        choices[key] = [f"{key}={value}" for value in values]
    return {
        _keys(job): list(job) for job in itertools.islice(itertools.product(*choices.values()), _MOST_JOBS)
    }


def _keys(overrides: Sequence[str]) -> Keys:
    """The same for overrides that differ only in their order or their spelling."""
    parsed = map(_parsed, overrides)
    return frozenset({one.get_key_element(): one.get_value_element_as_str() for one in parsed}.items())


@functools.cache
def _parsed(override: str) -> Override:
    return OverridesParser.create().parse_override(override)
