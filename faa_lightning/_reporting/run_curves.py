"""The curves of a multirun: one metric over one key, with a line for each selector and other setting."""

import dataclasses
import difflib
import math
import re
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from faa_lightning._errors import InputError
from faa_lightning._reporting import columns
from faa_lightning._reporting.columns import RATE_UNIT, SELECTOR
from faa_lightning._reporting.curves import Curves, Row
from faa_lightning._reporting.run_settings import (
    Setting,
    count_cases,
    describe,
    identity,
    setting_of,
    typed_keys,
    varying_keys,
)
from faa_lightning._reporting.runs import OUTAGE, Run
from faa_lightning._reporting.swept_key import THRESHOLD, key_column, places
from faa_lightning._reporting.table import Column, Table
from faa_lightning._reporting.titles import titles
from faa_lightning._reporting.values import is_number, value_text

# The metrics whose paired differences summary.json holds.
PAIRED_METRICS = ("rate_em", "rate_net")
_METRICS = {
    column.key: column
    for column in (
        *(column for column in vars(columns).values() if isinstance(column, Column)),
        Column(OUTAGE, "Outage probability", style=".3g"),
        Column("csi_gain", "Worth of CSI", RATE_UNIT, "+.2f"),
        Column("psll_realized_worst_db", "Worst realized PSLL", "dB", ".2f"),
        Column("above_optimum_fraction", "Above the optimum", "%", "share"),
        Column("keeps_rules_fraction", "Keeps the rules", "%", "share"),
        Column("min_spacing", "Min. spacing", "λ", ".3f"),
        Column("decision_p99_ms", "Decision p99", "ms", "time"),
    )
}


@dataclasses.dataclass(frozen=True)
class _Sample:
    """One selector's figure in one run. `reach` is how far its 95% interval goes below and above it."""

    selector: str
    setting: dict[str, Any]
    seed: int
    value: float | None
    reach: tuple[float, float] | None


def curves_over(
    runs: Sequence[Run], x: str, metric: str, relative_to: str | None = None
) -> tuple[Curves, list[str]]:
    """The curves of `metric` over the key `x`, and what their reader has to know.

    With `relative_to`, one of `PAIRED_METRICS` is shown as the difference from that selector.
    """
    _check_metric(runs, metric)
    reference = relative_to if metric in PAIRED_METRICS else None
    if reference:
        runs = [_relative(run, metric, reference) for run in runs]
    everything = [sample for run in runs for sample in _samples(run, x, metric)]
    samples = [sample for sample in everything if x in sample.setting]
    settings = [sample.setting for sample in samples]
    if count_cases(settings, [x]) < 2:
        swept = ", ".join(varying_keys([setting_of(run, "seed") for run in runs]))
        fault = "has one value in all finished runs" if samples else "is not a key of these runs"
        fix = f"They differ in: {swept}." if swept else "Sweep a key first, with -m KEY=A,B."
        raise InputError(f"x={x} {fault}. {fix}")
    if all(sample.value is None for sample in samples):
        raise InputError(f"metric={metric} is not defined in any run that has {x}. Choose another.")
    axis, positions = places(x, [setting[x] for setting in settings])
    # A key may have the name of another column, as min_spacing has.
    x_name = f"{x}_key" if x in (metric, "number", "setting", "selector", "seeds") else x
    axis = dataclasses.replace(axis, key=x_name) if axis.key == x else axis
    splitting, following = _other_keys(samples, x, typed_keys(runs), is_ordered=bool(axis.style))

    numbers: dict[str, int] = {}
    points: dict[tuple[int, Any, str], dict[int, _Sample]] = {}
    for sample, position in zip(samples, positions, strict=True):
        number = numbers.setdefault(identity(sample.setting, splitting), len(numbers) + 1)
        points.setdefault((number, position, sample.selector), {}).setdefault(sample.seed, sample)
    rows = []
    for (number, position, selector), by_seed in points.items():
        setting = next(iter(by_seed.values())).setting
        rows.append(
            {
                x_name: value_text(setting[x]),
                THRESHOLD: setting.get(THRESHOLD),
                axis.key: position,
                "number": number,
                "setting": describe(setting, splitting) or ("without those keys" if splitting else None),
                "selector": selector,
                **_pooled(list(by_seed.values()), metric),
            }
        )
    if axis.style:
        rows.sort(key=lambda row: (row["number"], row[axis.key] is not None, row[axis.key] or 0))

    notes = []
    if following:
        notes.append(f"Along each curve, these keys change together with {x}: {', '.join(following)}.")
    if missing := [run.name for run in runs if x != THRESHOLD and x not in _setting(run, x, "")]:
        notes.append(f"Run {', '.join(missing)} has no key {x}, and is in no curve.")
    if undefined := dict.fromkeys(row["selector"] for row in rows if row[metric] is None):
        notes.append(f"{metric} is not defined at some or all points of: {', '.join(undefined)}.")
    column = _metric_column(metric, settings)
    if reference:
        named = titles([reference])[reference]
        if named == reference:  # a user's own label, which no title may hold
            named = "the reference"
            notes.append(f"The reference is {reference!r}.")
        column = dataclasses.replace(column, title=f"{column.title} over {named}", style="+.2f")
    table, column = _table(rows, x_name, axis, column)
    return Curves(table, axis, [column], _shared_target(metric, settings), metric == OUTAGE), notes


def _relative(run: Run, metric: str, reference: str) -> Run:
    """`run` with each selector's paired difference from `reference` in place of its `metric`."""
    if reference not in run.selectors:
        raise InputError(
            f"relative_to={reference} is not a selector of run {run.name}. Choose from: "
            f"{', '.join(run.selectors)}."
        )
    spread = f"{metric}_ci95"
    rows = {reference: {metric: 0.0, spread: 0.0} if run.selectors[reference].get(metric) is not None else {}}
    for entry in run.differences:
        for name, other, sign in (
            (entry["first"], entry["second"], 1),
            (entry["second"], entry["first"], -1),
        ):
            if other == reference and entry.get(metric) is not None:
                rows[name] = {metric: sign * entry[metric], spread: entry[spread]}
    return dataclasses.replace(run, selectors={name: rows.get(name, {}) for name in run.selectors})


def _shared_target(metric: str, settings: Sequence[Setting]) -> float | None:
    """The target of all runs, if it binds the kind of PSLL that `metric` shows."""
    is_realized = "realized" in metric
    targets = {
        setting["psll_target_db"] if (setting.get("psll_target_kind") == "realized") == is_realized else None
        for setting in settings
    }
    return targets.pop() if len(targets) == 1 else None


def _metric_column(metric: str, settings: Sequence[Setting]) -> Column:
    column = _METRICS.get(metric, Column(metric, metric, "dB" if metric.endswith("_db") else "", ".4g"))
    if metric == OUTAGE and all(setting.get("outage_rate") == "min_rate" for setting in settings):
        return dataclasses.replace(column, title="Weakest user's outage probability")
    return column


def _check_metric(runs: Sequence[Run], metric: str) -> None:
    rows = [row for run in runs for row in run.selectors.values()]
    found = {key: None for row in rows for key, value in row.items() if is_number(value)}
    offered = [key for key in found if not key.endswith("_ci95")]
    offered += [OUTAGE] if any(row.get(OUTAGE) for row in rows) else []
    if metric not in (*offered, *found):
        is_null = any(metric in row and row[metric] in (None, []) for row in rows) or metric == OUTAGE
        fault = "is not defined in any of these runs" if is_null else "is not a figure of these runs"
        close = [] if is_null else difflib.get_close_matches(metric, offered, 1)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise InputError(f"metric={metric} {fault}. {hint}Choose from: {', '.join(offered)}.")


def _setting(run: Run, x: str, selector: str) -> dict[str, Any]:
    """The run's setting as it bears on one selector, with `x` as a single key."""
    setting = setting_of(run, x)
    for choice in (f"{x}.source", f"{x}._target_"):  # a section goes by the name of what it chooses
        if choice in setting:
            setting[x] = setting.pop(choice)
    if x != "selectors":
        # Which others ran beside a selector changes nothing. The entries of a user's own may hold its keys.
        listed = setting.pop("selectors", None)
        entries = listed if isinstance(listed, list) else []
        own = [e for e in entries if isinstance(e, Mapping) and e.get("name", selector) == selector]
        if own and selector not in entries:
            setting["selectors"] = own
    return setting


def _samples(run: Run, x: str, metric: str) -> list[_Sample]:
    found = []
    for name, row in run.selectors.items():
        setting = _setting(run, x, name)
        if metric != OUTAGE:
            value, half = (row.get(key) for key in (metric, f"{metric}_ci95"))
            reach = (half, half) if is_number(half) else None
            found.append(_Sample(name, setting, run.seed, value if is_number(value) else None, reach))
            continue
        for entry in row.get(OUTAGE) or []:
            value, (low, high) = entry["probability"], entry["ci95"]
            at_threshold = {THRESHOLD: entry["threshold"], **setting}
            found.append(_Sample(name, at_threshold, run.seed, value, (value - low, high - value)))
    return found


def _other_keys(
    samples: Sequence[_Sample], x: str, typed: set[str], is_ordered: bool
) -> tuple[list[str], list[str]]:
    """The keys that split a selector's points into several lines, and those that follow `x` along a line.

    A key follows if it takes a new value with each value of `x`, as an aperture that grows with the ports.
    A key that stays for some points and then jumps would put a false kink into a line, so it splits.
    """
    splitting: list[str] = []
    following: dict[str, None] = {}
    for selector in dict.fromkeys(sample.selector for sample in samples):
        settings = [sample.setting for sample in samples if sample.selector == selector]
        varying = [key for key in varying_keys(settings) if key != x]
        for key in sorted(varying, key=lambda key: key not in typed and key != THRESHOLD):
            for line in _lines(settings, splitting):
                values, points, pairs = (count_cases(line, keys) for keys in ([key], [x], [key, x]))
                if pairs > points or (is_ordered and 1 < values < points):
                    splitting.append(key)
                    break
        lines = _lines(settings, splitting)
        following |= {key: None for key in varying if any(count_cases(line, [key]) > 1 for line in lines)}
    return splitting, [key for key in following if key not in splitting and not key.startswith(f"{x}.")]


def _lines(settings: Sequence[Setting], keys: Sequence[str]) -> list[list[Setting]]:
    lines: dict[str, list[Setting]] = {}
    for setting in settings:
        lines.setdefault(identity(setting, keys), []).append(setting)
    return list(lines.values())


def _pooled(samples: Sequence[_Sample], metric: str) -> Row:
    """The mean over seeds, with a 95% interval that covers the channels and the seeds.

    All seeds see the same channels, so more seeds do not shrink the channels' part, which is the mean of
    the runs' own intervals. Student's interval over the seeds is added to it in quadrature.
    """
    from scipy.special import stdtrit  # here, so that --help stays quick

    values = [sample.value for sample in samples if sample.value is not None]
    reaches = [sample.reach for sample in samples if sample.value is not None and sample.reach]
    if not values:
        return {"seeds": 0, metric: None}
    count, mean = len(values), float(statistics.mean(values))
    deviation = statistics.stdev(values) if count > 1 else None
    row: Row = {"seeds": count, metric: mean, f"{metric}_std": deviation}
    if len(reaches) < count:
        return row
    over_seeds = float(stdtrit(count - 1, 0.975)) * deviation / math.sqrt(count) if deviation else 0.0
    below, above = (math.hypot(statistics.mean(side), over_seeds) for side in zip(*reaches, strict=True))
    if metric == OUTAGE:
        return row | {f"{metric}_low": max(0.0, mean - below), f"{metric}_high": min(1.0, mean + above)}
    return row | {f"{metric}_ci95": above}


def _table(rows: Sequence[Row], x: str, axis: Column, shown: Column) -> tuple[Table, Column]:
    """The table of `rows` with the metric `shown`, and the column to draw."""
    metric = shown.key

    def has(key: str) -> bool:
        return any(row.get(key) is not None for row in rows)

    drawn = shown = dataclasses.replace(shown, spread=f"{metric}_ci95" if has(f"{metric}_ci95") else "")
    thresholds = {row[THRESHOLD] for row in rows}
    if metric == OUTAGE and len(thresholds) == 1:
        name = shown.title.removesuffix(" probability")
        drawn = dataclasses.replace(shown, title=f"{name} at {thresholds.pop():g} {RATE_UNIT}")
    style = shown.style.lstrip("+").replace("share", "percent")
    optional = [
        Column(f"{metric}_low", "From", style=style),
        Column(f"{metric}_high", "To", style=style),
        Column(f"{metric}_std", "Seeds' s.d.", shown.unit, style),
    ]
    layout = [
        *([Column("number", "#", style="d"), Column("setting", "Setting")] if has("setting") else []),
        *([key_column(x, style="")] if axis.key != x else []),
        axis,
        *([key_column(THRESHOLD)] if metric == OUTAGE and x != THRESHOLD else []),
        SELECTOR,
        Column("seeds", "Seeds", style="d"),
        shown,
        *(column for column in optional if has(column.key)),
    ]
    caption = "The runs give no interval for this figure."
    if shown.spread or metric == OUTAGE:
        caption = "± is half a 95% interval" if shown.spread else "From and To bound a 95% interval"
        caption += " over channels and seeds." if has(f"{metric}_std") else " over channels."
    if any(row[axis.key] is None for row in rows):
        caption += f" A dash under {axis.title} stands for null."
    name = "curve_" + re.sub(r"\W", "_", metric)
    return Table(name, f"{shown.title} against {axis.title}", layout, rows, caption), drawn
