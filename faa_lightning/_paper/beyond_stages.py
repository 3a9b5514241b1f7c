"""The stages that go beyond the paper: designs, the search, and what they trade."""

import dataclasses
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._paper.bench import Bench, Tasks
from faa_lightning._paper.paper_stages import checkpoints
from faa_lightning._paper.stages import Arrays
from faa_lightning._search import NoFeasibleMask, make_design
from faa_lightning._search.settings import DesignedSettings
from faa_lightning.evaluation._results import Results
from faa_lightning.physics._goal import Goal
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._conventional import why_not_by_default
from faa_lightning.selectors._design_files import save_design
from faa_lightning.selectors._loading import load_selector
from faa_lightning.selectors._registry import make_selector

# The most training channels for each design of the front.
FRONT_CHANNELS = 300


def main_design(bench: Bench) -> Path | None:
    """The folder of the design for `psll_target_db`, if there is one."""
    refusal = _design(bench, "design", bench.plan.common.goal, bench.plan.designed, progress=True)
    if refusal is None:
        return bench.stages.folder("design")
    bench.note(f"Designed, adaptive and search are left out. {refusal}")
    return None


def _design(bench: Bench, stage: str, goal: Goal, designed: DesignedSettings, **options: Any) -> str | None:
    """Store a design in the stage's folder, or return why there is none. `options` go to `make_design`."""

    def compute() -> Arrays:
        inputs = (
            bench.system,
            bench.splits.train,
            bench.splits.validation,
            goal,
            designed,
            bench.plan.adaptive,
        )
        try:
            design = make_design(*inputs, seed=bench.seed, threads=bench.threads, **options)
        except NoFeasibleMask as error:
            return {"refusal": np.array(str(error))}
        save_design(design, bench.stages.folder(stage))
        return {}

    refusal = bench.stages.arrays(stage, compute).get("refusal")
    return None if refusal is None else str(refusal)


def _stored(bench: Bench, design: Path) -> dict[str, Selector]:
    return {name: load_selector(design / f"{name}.npz", bench.system) for name in ("designed", "adaptive")}


def comparison(bench: Bench, design: Path) -> Results:
    """Our two selectors, beside the arrays that an engineer would build without any search."""

    def compute() -> Results:
        selectors, source = {**_stored(bench, design), "triangular": "triangular"}, bench.plan.common.source
        if why_not_by_default(bench.system, source) is None:
            keys: dict[str, Any] = {"cache_dir": bench.cache_dir, "data": dict(source)}
            selectors["conventional"] = make_selector("conventional", bench.system, **keys)
        return bench.compare(selectors, timing=True)

    return bench.stages.results("own_selectors", compute)


def search(bench: Bench, design: Path) -> Results:
    def compute() -> Results:
        plan = bench.plan
        keys: dict[str, Any] = {**dict(plan.search), **dict(plan.common.goal), "threads": bench.threads}
        start = _stored(bench, design)["adaptive"]
        selector = make_selector("search", bench.system, seed=bench.seed, start=start, **keys)
        return bench.compare({"search": selector}, plan.reproduce.search_channels, timing=True)

    return bench.stages.results("search", compute)


def trials(bench: Bench, design: Path) -> dict[int, Results]:
    """`adaptive` for each value of `trials`. They are timed together, so that the times compare."""
    counts = sorted({*bench.plan.reproduce.trials, bench.plan.adaptive.trials})

    def compute() -> Results:
        path = design / "adaptive.npz"
        selectors = {f"trials_{count}": load_selector(path, bench.system, trials=count) for count in counts}
        return bench.compare(selectors, timing=True)

    found = bench.stages.results("trials", compute)
    return {n: Results({"adaptive": found[f"trials_{n}"]}, found.system, found._info) for n in counts}


def front_tasks(bench: Bench) -> Tasks:
    """The designs of the front that are missing, each for one thread."""
    alone = dataclasses.replace(bench, threads=1)
    return {
        f"Design for {target:g} dB": partial(_front_design, alone, target)
        for target in bench.plan.reproduce.front_targets_db
        if bench.stages.finished_arrays(f"front_{target}") is None
    }


def _front_design(bench: Bench, target_db: float) -> str | None:
    goal = bench.plan.common.goal.replace(psll_target_db=target_db)
    return _design(bench, f"front_{target_db}", goal, bench.plan.front_designed, most_channels=FRONT_CHANNELS)


def front(bench: Bench) -> dict[float, Results | str]:
    """For each target its two selectors' results, or why it has no design."""

    def task(target_db: float) -> Callable[[], Results | str]:
        if (refusal := _front_design(bench, target_db)) is not None:
            return lambda: refusal
        selectors = _stored(bench, bench.stages.folder(f"front_{target_db}"))
        compute = partial(bench.compare, selectors, psll_target_db=target_db)
        return partial(bench.stages.results, f"front_{target_db}_test", compute)

    return bench.in_parallel({target: task(target) for target in bench.plan.reproduce.front_targets_db})


def csi_errors(bench: Bench, design: Path | None) -> dict[float, Results]:
    def task(error_db: float) -> partial[Results]:
        designs = _stored(bench, design) if design else {}
        selectors = {**designs, "greedy": "greedy", **checkpoints(bench, bench.system), "uniform": "uniform"}
        compute = partial(bench.compare, selectors, csi_error_db=error_db)
        return partial(bench.stages.results, f"csi_error_{error_db}", compute)

    return bench.in_parallel({error: task(error) for error in bench.plan.reproduce.csi_errors_db})
