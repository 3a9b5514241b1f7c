"""Runs grouped by setting: mean and spread over seeds, and the rate–PSLL front."""

import dataclasses
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from faa_lightning._reporting.columns import DECISION, GAMMA, PASSES, PSLL, RATE, REALIZED_PSLL, SELECTOR
from faa_lightning._reporting.run_settings import (
    count_cases,
    describe,
    identity,
    setting_of,
    typed_keys,
    varying_keys,
)
from faa_lightning._reporting.runs import METRICS, Failure, Run
from faa_lightning._reporting.table import Column, Table, counted

# Rates under different values of these answer different questions, so they share no front.
_CONDITIONS = ("data", "array", "backend", "csi", "csi_error_db", "split", "channels", "psll_target_kind")
# A longer description of a setting would not fit beside the numbers on a terminal.
_LONGEST_INLINE = 22

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Study:
    """What `summarize` found.

    Attributes:
        rows: one for each setting and selector. Rows with the same `conditions` share a front, which
            is over the PSLL in the entry that `level` names. Only those with `on_front` have that PSLL.
        shared: the keys that all runs have in common.
    """

    lead: str
    rows: list[Row]
    shared: dict[str, Any]
    failures: list[Failure]
    notes: list[str]

    def table(self, wide: bool = False) -> Table:
        """Unless `wide`, it has only what fits on a terminal."""
        levels = [
            column for column in (PSLL, REALIZED_PSLL) if any(row["level"] == column.key for row in self.rows)
        ]
        spread = [dataclasses.replace(column, spread=f"{column.key}_std") for column in (RATE, *levels)]
        described = [Column("setting", "Setting")] if wide or self._is_short else []
        extra = [dataclasses.replace(GAMMA, spread="gamma_std")] if wide else []
        columns = [
            Column("number", "#", style="d"),
            *described,
            SELECTOR,
            Column("seeds", "Seeds", style="d"),
            *spread,
            *extra,
            PASSES,
            DECISION,
            Column("on_front", "Front"),
        ]
        caption = (
            "Mean over seeds; ± is their sample standard deviation, not an interval. A row is on the front "
            "if no other with the same channels, array and backend is as good in R_EM and PSLL, and better "
            "in one. The PSLL is the one that psll_target_kind names. A row without it is on no front."
        )
        return Table("summary", "Mean ± standard deviation over seeds", columns, self.rows, caption)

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

    @property
    def _is_short(self) -> bool:
        return all(len(row["setting"]) <= _LONGEST_INLINE for row in self.rows)


def over_seeds(runs: Sequence[Run], failures: list[Failure], swept: str | None = None) -> Study:
    """`swept` is the key that curves run over, if there is one."""
    groups: dict[str, dict[int, Run]] = {}
    notes = []
    for run in runs:
        first = groups.setdefault(identity(setting_of(run, swept)), {}).setdefault(run.seed, run)
        if first is not run:
            notes.append(f"Run {run.name} repeats the setting and seed of run {first.name}, and is left out.")
    settings = [setting_of(next(iter(group.values())), swept) for group in groups.values()]
    keys = _telling_keys(settings, runs)
    conditions: dict[str, int] = {}
    rows = []
    for number, (group, setting) in enumerate(zip(groups.values(), settings, strict=True), 1):
        common = {key: value for key, value in setting.items() if key.split(".")[0] in _CONDITIONS}
        head = {
            "number": number,
            "setting": describe(setting, keys)
            or ("all finished runs" if len(groups) == 1 else "without those keys"),
            "conditions": conditions.setdefault(identity(common), len(conditions)),
            "psll_target_db": setting["psll_target_db"],
            "level": (REALIZED_PSLL if setting["psll_target_kind"] == "realized" else PSLL).key,
        }
        for name in dict.fromkeys(name for run in group.values() for name in run.selectors):
            found = [run.selectors[name] for run in group.values() if name in run.selectors]
            rows.append({**head, "selector": name, "seeds": len(found), **_statistics(found)})
    with_psll = [row for row in rows if row[row["level"]] is not None]
    for row in with_psll:
        row["on_front"] = not any(_beats(other, row) for other in with_psll)
    if len(conditions) > 1 and with_psll and swept is None:
        notes.append(
            "The settings differ in channels, array, backend or kind of PSLL. Each case has its own front."
        )
    for note in dict.fromkeys(note for run in runs for note in run.notes):
        notes.append(f"Run {', '.join(run.name for run in runs if note in run.notes)}: {note}")
    shared = {key: value for key, value in settings[0].items() if count_cases(settings, [key]) == 1}
    lead = (
        f"{counted(len(runs), 'finished run')} in {counted(len(groups), 'setting')}, {len(failures)} failed."
    )
    return Study(lead, rows, shared, failures, notes)


def _telling_keys(settings: Sequence[Mapping[str, Any]], runs: Sequence[Run]) -> list[str]:
    """The keys that were swept, and as few more as tell all settings apart: a group changes many at once."""
    varying, typed = varying_keys(settings), typed_keys(runs)
    keys = [key for key in varying if key in typed]
    for key in varying:
        if count_cases(settings, [*keys, key]) > count_cases(settings, keys):
            keys.append(key)
    return keys


def _statistics(found: Sequence[Mapping[str, Any]]) -> Row:
    row: Row = {}
    # A mean that leaves out the masks with a null at broadside would flatter a selector on the front.
    has_beams = not any(metrics.get("broadside_null_fraction") for metrics in found)
    for key in (*METRICS, REALIZED_PSLL.key):
        counts = has_beams or key != REALIZED_PSLL.key
        values = [metrics[key] for metrics in found if counts and metrics.get(key) is not None]
        row[key] = float(statistics.mean(values)) if values else None
        row[f"{key}_std"] = statistics.stdev(values) if len(values) > 1 else None
    return row


def _beats(row: Row, other: Row) -> bool:
    gains = row["rate_em"] - other["rate_em"], other[other["level"]] - row[row["level"]]
    return row["conditions"] == other["conditions"] and min(gains) >= 0 and max(gains) > 0
