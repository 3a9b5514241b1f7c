"""The zero-shot sweeps over active ports and users, under the proxy rate."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._paper import paper
from faa_lightning._paper.bench import Bench
from faa_lightning._paper.paper_stages import paper_selectors
from faa_lightning._paper.pooled import method_of
from faa_lightning._paper.stages import Arrays
from faa_lightning.channels._checked import at_unit_power
from faa_lightning.channels._settings import FileSource
from faa_lightning.channels._splits import SWEEP_STREAM, Splits
from faa_lightning.evaluation._metrics import proxy_metrics
from faa_lightning.evaluation._statistics import half_width
from faa_lightning.evaluation._summary import independent_samples
from faa_lightning.physics._settings import check_parity_quota
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector

Rows = list[dict[str, Any]]

_METRICS = ("rate_proxy", "min_user_rate_proxy", "psll_db")


def sweep_systems(bench: Bench) -> dict[int, System]:
    """The array at each M that IA-ZPA can run on. At the trained M it keeps its own zones."""
    trained, systems, skipped = bench.system, {}, []
    for active in bench.plan.reproduce.sweep_active:
        try:
            array = (
                trained.array
                if active == trained.array.active
                else trained.array.replace(active=active, zones=None)
            )
            check_parity_quota(array)
        except InputError:
            skipped.append(active)
            continue
        systems[active] = (
            trained if array is trained.array else System(array, trained.backend, trained._given_impedance)
        )
    if skipped:
        bench.note(
            f"The port sweep leaves out M = {_listed(skipped)}: IA-ZPA's checkerboard cannot hold so many "
            f"of the {trained.array.ports} ports."
        )
    return systems


def run_sweeps(bench: Bench, systems: Mapping[int, System]) -> tuple[Rows, Rows]:
    """One row for each point and selector: of the port sweep, and of the user sweep."""
    trained_active, trained_users = bench.system.array.active, bench.splits.test.shape[1]
    if not systems and not bench.plan.reproduce.sweep_users:
        return [], []
    channels = _channels(bench)
    over_active = [(active, trained_users) for active in systems]
    over_users = [
        (trained_active, users) for users in bench.plan.reproduce.sweep_users if users <= channels.shape[1]
    ]
    tasks = {}
    for active, users in dict.fromkeys(over_active + over_users):
        system = systems.get(active, bench.system)
        measure = partial(_measure, paper_selectors(bench, system), system, channels[:, :users])
        tasks[active, users] = partial(bench.stages.arrays, f"sweep_{active}_ports_{users}_users", measure)
    found = bench.in_parallel(tasks)

    samples = independent_samples(
        {"related_channels": bench.splits.related_channels(), "channels": len(channels)}
    )

    def rows(points: list[tuple[int, int]]) -> Rows:
        return [_row(name, *point, found[point], samples) for point in points for name in paper.SELECTORS]

    return rows(over_active), rows(over_users)


def _channels(bench: Bench) -> np.ndarray:
    """One set for all points, each of which takes its first K users. So the curves are paired."""
    source, settings = bench.splits._source, bench.plan.reproduce
    if not isinstance(source, FileSource):
        wider = source.replace(users=max([source.users, *settings.sweep_users]))
        splits = Splits(wider, bench.system.array, bench.cache_dir, normalise=bench.system.backend.normalise)
        return splits._draw(SWEEP_STREAM, settings.sweep_channels)
    channels = bench.splits.test[: settings.sweep_channels]
    count, users, _ = channels.shape
    if count < settings.sweep_channels:
        bench.note(
            f"The sweeps have {count} channels a point, not {settings.sweep_channels}: all of the test split."
        )
    if beyond := [k for k in settings.sweep_users if k > users]:
        bench.note(f"The user sweep leaves out K = {_listed(beyond)}: the file's channels have K = {users}.")
    return channels


def _measure(selectors: Mapping[str, Selector], system: System, channels: np.ndarray) -> Arrays:
    """METHOD/METRIC, each [checkpoints, channels]."""
    found: dict[str, list[np.ndarray]] = {}
    for label, selector in selectors.items():
        masks = selector(channels)
        for key, values in {
            **proxy_metrics(system, at_unit_power(system, channels), masks),
            "psll_db": system.psll_db(masks),
        }.items():
            found.setdefault(f"{method_of(label)}/{key}", []).append(values)
    return {key: np.stack(values) for key, values in found.items()}


def _row(name: str, active: int, users: int, arrays: Arrays, samples: np.ndarray | None) -> dict[str, Any]:
    row: dict[str, Any] = {"selector": name, "active": active, "users": users}
    for key in _METRICS:
        values = arrays[f"{name}/{key}"].mean(0)
        row.update(
            {key: float(values.mean()), f"{key}_ci95": half_width(values, samples), "channels": len(values)}
        )
    return row


def _listed(values: list[int]) -> str:
    return ", ".join(map(str, values))
