"""The runs in a multirun folder, finished or not."""

import dataclasses
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from faa_lightning._errors import InputError
from faa_lightning._io.archive import check_stamp
from faa_lightning._io.yaml_size import load_yaml
from faa_lightning._reporting.columns import (
    SUM_RATE,
    Measure,
    metric_measures,
    net_measure,
    objective_measure,
)
from faa_lightning._reporting.table import is_number
from faa_lightning._settings import dotted

METRICS = ("rate_em", "gamma", "psll_db", "psll_pass_fraction", "mean_coupling", "decision_ms")
OUTAGE, OBJECTIVE = "outage", "objective_value"
# In front of the key of a figure that was measured on the validation channels.
VALIDATION = "val_"

_SUMMARY, _HYDRA = "summary.json", ".hydra"


@dataclasses.dataclass(frozen=True)
class Run:
    name: str
    seed: int
    config: dict[str, Any]  # dotted keys, with the number of channels and our version
    overrides: list[str]
    selectors: dict[str, dict[str, Any]]  # each one's row and validation figures, with dotted keys
    notes: list[str]
    differences: list[dict[str, Any]] = dataclasses.field(default_factory=list)  # as in summary.json
    inputs: dict[str, str] = dataclasses.field(default_factory=dict)  # digests, by key
    code: dict[str, str] = dataclasses.field(default_factory=dict)  # digests, by module
    objective: Measure = SUM_RATE
    measures: dict[str, Measure] = dataclasses.field(default_factory=dict)  # the user's, by key
    has_unproven_optimum: bool = False  # its gaps are to `search`, not to `exhaustive`

    @property
    def learns(self) -> bool:
        """Whether it made a selector, as `train` and `design` do. Only `evaluate` has the key `split`."""
        return "split" not in self.config and not self.config.keys().isdisjoint(
            ("trainer.max_epochs", "designed.moves")
        )


@dataclasses.dataclass(frozen=True)
class Failure:
    name: str
    overrides: list[str]
    reason: str


def find_runs(root: Path, failure_file: str) -> tuple[list[Run], list[Failure]]:
    runs, failures = [], []
    for folder in _run_folders(root, failure_file):
        name = folder.relative_to(root).as_posix()
        if (folder / failure_file).is_file():
            lines = (folder / failure_file).read_text("utf-8", errors="replace").strip().splitlines()
            # A traceback ends with its cause; a message of ours starts with it.
            reason = lines[-1 if lines[0].startswith("Traceback") else 0] if lines else "It failed."
        elif not (folder / _SUMMARY).is_file():
            reason = f"It has no {_SUMMARY}: it was stopped, or is still running."
        else:
            try:
                runs.append(_read_run(name, folder / _SUMMARY))
                continue
            except InputError as error:
                reason = str(error)
            except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
                reason = f"Its {_SUMMARY} is damaged ({type(error).__name__}: {error})."
        overrides = _hydra_file(folder, "overrides")
        failures.append(Failure(name, [*map(str, overrides)] if isinstance(overrides, list) else [], reason))
    return runs, failures


def _run_folders(folder: Path, failure_file: str) -> Iterator[Path]:
    """At any depth, since hydra.sweep.subdir may nest. Hidden folders belong to launchers."""
    config = _hydra_file(folder, "config")
    is_summary = isinstance(config, dict) and "runs" in config
    if not is_summary and any((folder / name).exists() for name in (_HYDRA, _SUMMARY, failure_file)):
        yield folder
        return
    for child in sorted(folder.iterdir(), key=_natural_order):
        # A link to a parent would never end.
        if child.is_dir() and child.name[0] != "." and not folder.resolve().is_relative_to(child.resolve()):
            yield from _run_folders(child, failure_file)


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]


def _hydra_file(folder: Path, name: str) -> Any:
    try:
        return load_yaml(folder / _HYDRA / f"{name}.yaml")
    except Exception:  # it only helps to describe a run, whatever is wrong with it
        return None


def _read_run(name: str, path: Path) -> Run:
    summary = json.loads(path.read_text("utf-8"))
    check_stamp(summary, "results", Path(_SUMMARY))
    if summary["config"] is None:
        raise InputError("It was saved from Python, so it has no config to tell its setting by.")
    objective, validation = objective_measure(summary), summary.get("validation") or {}
    selectors = {}
    for label, row in summary["selectors"].items():
        validated = {VALIDATION + key: value for key, value in validation.get(label, {}).items()}
        selectors[label] = _checked_row(label, _with_objective(row, objective) | validated)
    if not selectors:
        raise ValueError("it has no selectors")
    config = {
        **dict(dotted(summary["config"])),
        "psll_target_db": None if (target := summary["psll_target_db"]) is None else float(target),
        "psll_target_kind": summary.get("psll_target_kind", "equal_amplitude"),
        "channels": summary["channels"],
        "version": summary["versions"]["faa_lightning"],
    }
    overrides, notes = ([*map(str, summary.get(key) or [])] for key in ("overrides", "notes"))
    inputs, code = (
        {key: str(v) for key, v in (summary.get(entry) or {}).items()} for entry in ("inputs", "code")
    )
    differences = [_with_objective(entry, objective) for entry in summary.get("differences", [])]
    measures = {
        measure.key: measure for measure in (*metric_measures(summary), net_measure(summary)) if measure
    }
    optimum = summary.get("optimum")
    return Run(
        name=name,
        seed=int(summary["seed"]),
        config=config,
        overrides=overrides,
        selectors=selectors,
        notes=notes,
        differences=differences,
        inputs=inputs,
        code=code,
        objective=objective,
        measures=measures,
        has_unproven_optimum=bool(optimum and optimum["masks"] is None),
    )


def _with_objective(row: dict[str, Any], objective: Measure) -> dict[str, Any]:
    """In older results, the objective is only among the rates."""
    return {OBJECTIVE: row.get(objective.key), f"{OBJECTIVE}_ci95": row.get(f"{objective.key}_ci95")} | row


def _checked_row(label: str, stored: dict[str, Any]) -> dict[str, Any]:
    """A figure that is not defined is null. The rate is always defined."""
    row = dict(dotted(stored))
    numbers = [(key, row[key]) for key in METRICS if row[key] is not None or key == "rate_em"]
    numbers += [(key, value) for key, value in row.items() if is_number(value)]
    for entry in row.get(OUTAGE) or []:
        low, high = entry["ci95"]
        numbers += [(OUTAGE, value) for value in (entry["threshold"], entry["probability"], low, high)]
    for key, value in numbers:
        if not is_number(value) or not math.isfinite(value):
            raise ValueError(f"{key} of {label} is {value}")
    return row
