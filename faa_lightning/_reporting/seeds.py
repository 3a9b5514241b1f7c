"""Runs grouped by setting, with the mean and spread of their figures over the seeds."""

import dataclasses
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from faa_lightning._reporting.choice import SCORE, Row, mark_best, mark_front
from faa_lightning._reporting.columns import (
    DECISION,
    GAMMA,
    PASSES,
    PSLL,
    RATE,
    REALIZED_PSLL,
    SELECTOR,
    Measure,
)
from faa_lightning._reporting.run_metrics import metric_column, mixed_objective_notes, shared_objective
from faa_lightning._reporting.run_settings import (
    count_cases,
    describe,
    identity,
    setting_of,
    typed_keys,
    varying_keys,
)
from faa_lightning._reporting.runs import METRICS, OBJECTIVE, VALIDATION, Failure, Run
from faa_lightning._reporting.table import Column, Table, counted, is_number

# Runs that differ in these keys, or in keys within them, answer different questions. So they do not compete.
_CONDITIONS = (
    *("data", "array", "backend", "csi", "csi_error_db", "split", "channels"),
    *("psll_target_kind", "objective", "trainer.limit_val_batches"),
)
# A longer description of a setting would not fit beside the numbers on a terminal.
_LONGEST_INLINE = 22
_MARKS = Column("on_front", "Front"), Column("is_best", "Best")
_FRONT_RULE = (
    "A row is on the front if no other with the same channels, array, backend and objective is as good in "
    "the objective and the PSLL, and better in one. The PSLL is the one that psll_target_kind names."
)


@dataclasses.dataclass(frozen=True)
class Study:
    """What `summarize` found.

    Attributes:
        rows: one for each setting and selector. Rows with the same `conditions` share a front, which
            is over the PSLL in the entry that `level` names.
        shared: the keys that all runs have in common.
        choices: which settings are the best, in words.
        further: the figures that the user asked for, or defined.
        learns: whether the runs made selectors. Then the test marks no front.
    """

    lead: str
    rows: list[Row]
    shared: dict[str, Any]
    failures: list[Failure]
    notes: list[str]
    objective: Measure
    choices: list[str]
    further: list[Column]
    learns: bool

    def table(self, wide: bool = False) -> Table:
        """The test's figures. Unless `wide`, it has only what fits on a terminal."""
        figures = [self.objective.column, *[RATE] * wide, *self._levels, *self.further, *[GAMMA] * wide]
        marks = _MARKS if self.learns else [Column("on_front", "Test front")]
        columns = [*self._heads(wide), *_with_spread(figures), PASSES, DECISION, *self._filled(marks)]
        caption = "Mean over seeds; ± is their sample standard deviation, not an interval. " + (
            "The marks come from the validation figures."
            if self.learns
            else f"{_FRONT_RULE} It describes the test. A setting that is chosen by it will look too good."
        )
        return Table("summary", "Test: mean ± standard deviation over seeds", columns, self.rows, caption)

    def validation(self, wide: bool = False) -> Table:
        """The figures to choose by."""
        objective = (
            []
            if self.objective.key == RATE.key
            else [dataclasses.replace(self.objective.column, key=OBJECTIVE)]
        )
        figures = [*objective, RATE, *self._levels]
        figures = [dataclasses.replace(column, key=VALIDATION + column.key) for column in figures]
        columns = [*self._heads(wide), *self._filled([*_with_spread(figures), *_MARKS])]
        caption = (
            f"The figures of each run's kept epoch or designed mask. {_FRONT_RULE} The best has the "
            "highest objective among those whose mean PSLL meets the target with every seed."
        )
        rows = [row for row in self.rows if row.get(SCORE) is not None]
        return Table("validation", "Validation: mean ± standard deviation over seeds", columns, rows, caption)

    def legend(self) -> Table:
        """What the numbers stand for, where `table` has no room to say it."""
        rows = [] if self._is_short else list({row["number"]: row for row in self.rows}.values())
        return Table(
            "settings", "Settings", [Column("number", "#", style="d"), Column("setting", "Keys")], rows
        )

    def failed(self) -> Table:
        columns = [Column("run", "Run"), Column("overrides", "Overrides"), Column("reason", "Reason")]
        rows = [
            {"run": failure.name, "overrides": " ".join(failure.overrides) or None, "reason": failure.reason}
            for failure in self.failures
        ]
        return Table("failed", "Failed runs", columns, rows, "None of these is in any mean.")

    def _heads(self, wide: bool) -> list[Column]:
        described = [Column("setting", "Setting")] if wide or self._is_short else []
        return [Column("number", "#", style="d"), *described, SELECTOR, Column("seeds", "Seeds", style="d")]

    def _filled(self, columns: Sequence[Column]) -> list[Column]:
        return [column for column in columns if any(row.get(column.key) is not None for row in self.rows)]

    @property
    def _levels(self) -> list[Column]:
        return [
            column for column in (PSLL, REALIZED_PSLL) if any(row["level"] == column.key for row in self.rows)
        ]

    @property
    def _is_short(self) -> bool:
        return all(len(row["setting"]) <= _LONGEST_INLINE for row in self.rows)


def _with_spread(columns: Sequence[Column]) -> list[Column]:
    """Each figure once, with its deviation over the seeds. Every table has a pass rate and a time anyway."""
    distinct = {column.key: column for column in columns if column.key not in (PASSES.key, DECISION.key)}
    return [dataclasses.replace(column, spread=f"{key}_std") for key, column in distinct.items()]


def over_seeds(
    runs: Sequence[Run], failures: list[Failure], swept: str | None = None, metrics: Sequence[str] = ()
) -> Study:
    """`swept` is the key that curves run over, if there is one, and `metrics` are further figures to show."""
    groups: dict[str, dict[int, Run]] = {}
    notes = []
    for run in runs:
        first = groups.setdefault(identity(setting_of(run, swept)), {}).setdefault(run.seed, run)
        if first is not run:
            notes.append(f"Run {run.name} repeats the setting and seed of run {first.name}, and is left out.")
    settings = [setting_of(next(iter(group.values())), swept) for group in groups.values()]
    rows = _rows([list(group.values()) for group in groups.values()], settings, _telling_keys(settings, runs))
    learns = any(run.learns for run in runs) or any(SCORE in row for row in rows)
    mark_front(rows, VALIDATION if learns else "")
    if lacking := [run.name for run in runs if run.learns and not _is_validated(run)]:
        notes.append(
            f"Run {', '.join(lacking)} holds no validation figures, so its setting is on no front and "
            "cannot be the best. For an older training run, train resume=RUN_DIR adds them."
        )
    if len({row["conditions"] for row in rows if "on_front" in row}) > 1 and swept is None:
        notes.append(
            "The settings differ in channels, array, backend, objective or kind of PSLL. Each case has "
            "its own front."
        )
    notes += mixed_objective_notes(runs, OBJECTIVE)
    for note in dict.fromkeys(note for run in runs for note in run.notes):
        notes.append(f"Run {', '.join(run.name for run in runs if note in run.notes)}: {note}")
    shared = {key: value for key, value in settings[0].items() if count_cases(settings, [key]) == 1}
    lead = (
        f"{counted(len(runs), 'finished run')} in {counted(len(groups), 'setting')}, {len(failures)} failed."
    )
    further = [metric_column(runs, key) for key in (*(key for run in runs for key in run.measures), *metrics)]
    failed, objective = _without_shared_overrides(failures, runs), shared_objective(runs)
    return Study(lead, rows, shared, failed, notes, objective, mark_best(rows), further, learns)


def _without_shared_overrides(failures: Sequence[Failure], runs: Sequence[Run]) -> list[Failure]:
    """What all jobs of a sweep have in common would bury what tells the failed ones apart."""
    shared = set(runs[0].overrides).intersection(
        *(run.overrides for run in runs), *(job.overrides for job in failures)
    )
    return [
        dataclasses.replace(failure, overrides=[key for key in failure.overrides if key not in shared])
        for failure in failures
    ]


def _is_validated(run: Run) -> bool:
    return any(row.get(SCORE) is not None for row in run.selectors.values())


def _rows(
    groups: Sequence[Sequence[Run]], settings: Sequence[Mapping[str, Any]], keys: Sequence[str]
) -> list[Row]:
    """A row for each group of seeds and each of its selectors. `keys` tell the groups' `settings` apart."""
    conditions: dict[str, int] = {}
    rows = []
    for number, (group, setting) in enumerate(zip(groups, settings, strict=True), 1):
        common = [key for key in setting if f"{key}.".startswith(tuple(f"{name}." for name in _CONDITIONS))]
        target, level = (
            setting["psll_target_db"],
            REALIZED_PSLL if setting["psll_target_kind"] == "realized" else PSLL,
        )
        head = {
            "number": number,
            "setting": describe(setting, keys)
            or ("all finished runs" if len(groups) == 1 else "without those keys"),
            "runs": [run.name for run in group],
            "conditions": conditions.setdefault(identity(setting, common), len(conditions)),
            "psll_target_db": target,
            "level": level.key,
        }
        for name in dict.fromkeys(name for run in group for name in run.selectors):
            found = [run.selectors[name] for run in group if name in run.selectors]
            levels = [figures.get(VALIDATION + level.key) for figures in found]
            is_judged = target is not None and any(figures[PASSES.key] is not None for figures in found)
            meets = all(one is not None and one <= target for one in levels) if is_judged else None
            rows.append(
                {**_statistics(found), **head, "selector": name, "seeds": len(found), "meets_target": meets}
            )
    return rows


def _telling_keys(settings: Sequence[Mapping[str, Any]], runs: Sequence[Run]) -> list[str]:
    """The keys that were swept, and as few more as tell all settings apart: a group changes many at once."""
    varying, typed = varying_keys(settings), typed_keys(runs)
    keys = [key for key in varying if key in typed]
    for key in varying:
        if count_cases(settings, [*keys, key]) > count_cases(settings, keys):
            keys.append(key)
    return keys


def _statistics(found: Sequence[Mapping[str, Any]]) -> Row:
    """The mean and deviation of each figure, over the seeds that have it."""
    row: Row = {}
    numbers = (key for figures in found for key, value in figures.items() if is_number(value))
    for key in dict.fromkeys([*METRICS, REALIZED_PSLL.key, *numbers]):
        prefix = VALIDATION if key.startswith(VALIDATION) else ""
        values = [figures[key] for figures in found if is_number(figures.get(key))]
        # Neither a mean without the masks that have a null at broadside, nor one over the validated seeds
        # alone, may decide a choice.
        has_nulls = any(figures.get(f"{prefix}broadside_null_fraction") for figures in found)
        if (has_nulls and key == prefix + REALIZED_PSLL.key) or (prefix and len(values) < len(found)):
            values = []
        row[key] = float(statistics.mean(values)) if values else None
        row[f"{key}_std"] = statistics.stdev(values) if len(values) > 1 else None
    return row
