"""The curves of a multirun: one metric over one key, with a line for each selector and other setting."""

import dataclasses
import math
import re
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from faa_lightning._errors import InputError
from faa_lightning._reporting.columns import RATE_UNIT, SELECTOR
from faa_lightning._reporting.curves import Curves, Row
from faa_lightning._reporting.run_metrics import (
    check_metric,
    metric_column,
    mixed_objective_notes,
    threshold_unit,
)
from faa_lightning._reporting.run_settings import (
    Setting,
    count_cases,
    describe,
    identity,
    setting_of,
    typed_keys,
    varying_keys,
)
from faa_lightning._reporting.runs import OUTAGE, VALIDATION, Run
from faa_lightning._reporting.swept_key import THRESHOLD, in_words, key_column, places
from faa_lightning._reporting.table import Column, Table, is_number, value_text
from faa_lightning._reporting.titles import titles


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

    With `relative_to`, a metric that `is_paired` is shown as the difference from that selector.
    """
    check_metric(runs, metric)
    reference = relative_to if is_paired(runs, metric) else None
    if reference:
        runs = [_relative(run, metric, reference) for run in runs]
    everything = [sample for run in runs for sample in _samples(run, x, metric)]
    samples = [sample for sample in everything if x in sample.setting]
    if metric.startswith(VALIDATION):  # the selectors beside the learned one are only tested
        validated = {sample.selector for sample in samples if sample.value is not None}
        samples = [sample for sample in samples if sample.selector in validated] or samples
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
    unit = threshold_unit(runs)
    axis = dataclasses.replace(axis, unit=unit) if x == THRESHOLD else axis
    compared = [sample for sample in samples if sample.selector != reference]
    splitting, following = _other_keys(compared, x, typed_keys(runs), is_ordered=bool(axis.style))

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
                "label": in_words(setting, splitting)
                if THRESHOLD not in splitting or unit == RATE_UNIT
                else None,
                "selector": selector,
                **_pooled(list(by_seed.values()), metric),
            }
        )
    if axis.style:
        rows.sort(key=lambda row: (row["number"], row[axis.key] is not None, row[axis.key] or 0))

    notes = mixed_objective_notes(runs, metric)
    if following:
        notes.append(f"Along each curve, these keys change together with {x}: {', '.join(following)}.")
    if missing := [run.name for run in runs if x != THRESHOLD and x not in _setting(run, x, "")]:
        notes.append(f"Run {', '.join(missing)} has no key {x}, and is in no curve.")
    if undefined := dict.fromkeys(row["selector"] for row in rows if row[metric] is None):
        notes.append(f"{metric} is not defined at some or all points of: {', '.join(undefined)}.")
    column = metric_column(runs, metric)
    if reference:
        named = titles([reference])[reference]
        if named == reference:  # a user's own label, which no title may hold
            named = "the reference"
            notes.append(f"The reference is {reference!r}.")
        column = dataclasses.replace(
            column, title=f"{column.title} gain over {named}", style=f"+{column.style}"
        )
    table, column = _table(rows, x_name, axis, column, unit)
    return Curves(table, axis, [column], _shared_target(metric, settings), metric == OUTAGE, reference), notes


def is_paired(runs: Sequence[Run], metric: str) -> bool:
    """Whether the runs hold the paired differences of `metric`. All hold those of the rate."""
    return metric == "rate_em" or any(is_number(pair.get(metric)) for run in runs for pair in run.differences)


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
        # A key with few values goes first, since one with many may only follow it and `x`, as a design does.
        for key in sorted(
            varying, key=lambda key: (key not in {*typed, THRESHOLD}, count_cases(settings, [key]))
        ):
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


def _table(rows: Sequence[Row], x: str, axis: Column, shown: Column, unit: str) -> tuple[Table, Column]:
    """The table of `rows` with the metric `shown`, and the column to draw. `unit` is the thresholds'."""
    metric = shown.key

    def has(key: str) -> bool:
        return any(row.get(key) is not None for row in rows)

    drawn = shown = dataclasses.replace(shown, spread=f"{metric}_ci95" if has(f"{metric}_ci95") else "")
    thresholds = {row[THRESHOLD] for row in rows}
    if metric == OUTAGE and len(thresholds) == 1:
        name = shown.title.removesuffix(" probability")
        drawn = dataclasses.replace(shown, title=f"{name} at {thresholds.pop():g} {unit}".strip())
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
        *(
            [dataclasses.replace(key_column(THRESHOLD), unit=unit)]
            if metric == OUTAGE and x != THRESHOLD
            else []
        ),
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
