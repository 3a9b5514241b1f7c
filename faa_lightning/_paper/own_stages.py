"""The stages that go beyond the paper: designs, the search, and what they trade."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._paper.bench import Bench
from faa_lightning._paper.paper_stages import checkpoints
from faa_lightning._paper.stages import Arrays
from faa_lightning._search import NoFeasibleMask, make_design
from faa_lightning._search.settings import DesignedSettings, Goal
from faa_lightning.evaluation._results import Results
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._conventional import why_not_by_default
from faa_lightning.selectors._design_files import save_design
from faa_lightning.selectors._loading import load_selector
from faa_lightning.selectors._registry import make_selector

# The most training channels for each design of the front.
FRONT_CHANNELS = 300

logger = logging.getLogger(__name__)


def main_design(bench: Bench) -> Path | None:
    """The folder of the design for `psll_target_db`, if there is one."""
    refusal = _design(bench, "design", bench.plan.common.goal, bench.plan.designed, bench.splits.train)
    if refusal is None:
        return bench.stages.folder("design")
    bench.note(f"Designed, adaptive and search are left out. {refusal}")
    return None


def _design(
    bench: Bench, stage: str, goal: Goal, designed: DesignedSettings, train: np.ndarray
) -> str | None:
    """Store a design in the stage's folder. If none meets `goal`, return the reason."""

    def compute() -> Arrays:
        inputs = bench.system, train, bench.splits.validation, goal, designed, bench.plan.adaptive
        try:
            design = make_design(*inputs, seed=bench.seed, threads=bench.threads, progress=True)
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


def front(bench: Bench) -> dict[float, Results | str]:
    """For each target its two selectors' results, or why it has no design."""

    def compute(design: Path, target_db: float) -> Results:
        return bench.compare(_stored(bench, design), psll_target_db=target_db)

    plan, points = bench.plan, dict[float, Results | str]()
    train = bench.splits.train
    count = min(len(train), FRONT_CHANNELS)
    train = train[np.arange(count) * len(train) // count]  # a file's first channels may be from one place
    for target in plan.reproduce.front_targets_db:
        logger.info("Target %g dB", target)
        stage, goal = f"front_{target}", plan.common.goal.replace(psll_target_db=target)
        refusal = _design(bench, stage, goal, plan.front_designed, train)
        test = partial(compute, bench.stages.folder(stage), target)
        points[target] = bench.stages.results(f"{stage}_test", test) if refusal is None else refusal
    return points


def csi_errors(bench: Bench, design: Path | None) -> dict[float, Results]:
    def task(error_db: float) -> partial[Results]:
        own = _stored(bench, design) if design else {}
        selectors = {**own, "greedy": "greedy", **checkpoints(bench, bench.system), "uniform": "uniform"}
        compute = partial(bench.compare, selectors, csi_error_db=error_db)
        return partial(bench.stages.results, f"csi_error_{error_db}", compute)

    return bench.in_parallel({error: task(error) for error in bench.plan.reproduce.csi_errors_db})
