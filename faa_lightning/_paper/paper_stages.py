"""The stages behind the paper's two tables: checkpoints, genetic masks, and their comparisons."""

import dataclasses
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import ModelMismatchWarning
from faa_lightning._paper import paper
from faa_lightning._paper.bench import Bench, Tasks
from faa_lightning._paper.plan import Plan
from faa_lightning._paper.stages import Arrays, Stages
from faa_lightning.channels._splits import Splits
from faa_lightning.evaluation._results import Results
from faa_lightning.evaluation._timing import one_thread
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import FixedMask, Selector
from faa_lightning.selectors._loading import load_selector
from faa_lightning.selectors._registry import make_selector
from faa_lightning.training._folder import BEST
from faa_lightning.training._settings import TrainSettings

_ABLATIONS = {"score_only": {"checkerboard": False, "impedance": False}, "checkerboard": {"impedance": False}}


def training_tasks(bench: Bench) -> Tasks:
    """The checkpoints that are missing. If they run side by side, only the first shows its progress."""
    tasks: Tasks = {}
    for number in _numbers(bench):
        folder, settings = _folder(bench, number), bench.plan.training
        if bench.stages.finished_arrays(folder.name) is None:
            trainer = settings.trainer
            trainer = trainer.replace(enable_progress_bar=False) if tasks and bench.threads > 1 else trainer
            settings = dataclasses.replace(settings, seed=bench.seed + number - 1, trainer=trainer)
            train = partial(_train, settings, bench.system, bench.splits, folder)
            name = f"Checkpoint {number} with seed {settings.seed}"
            tasks[name] = partial(bench.stages.arrays, folder.name, train)
    return tasks


def _train(settings: TrainSettings, system: System, splits: Splits, folder: Path) -> Arrays:
    from faa_lightning.training._fit import fit  # Lightning takes seconds to import
    from faa_lightning.training._ia_zpa import IaZpaModule

    with one_thread():  # as `train` does, so that a seed gives the same weights in both
        fit(IaZpaModule(system, **settings.as_config()), splits, folder, resume=True)
    return {}


def checkpoints(
    bench: Bench, system: System, method: str = "ia_zpa", **projection: Any
) -> dict[str, Selector]:
    """One selector for each checkpoint, labelled METHOD_1 and so on."""
    with warnings.catch_warnings():
        if system is not bench.system:  # another M is the point of a zero-shot test
            warnings.simplefilter("ignore", ModelMismatchWarning)
        return {
            f"{method}_{number}": load_selector(_folder(bench, number) / BEST, system, **projection)
            for number in _numbers(bench)
        }


def _numbers(bench: Bench) -> range:
    return range(1, bench.plan.reproduce.checkpoints + 1)


def _folder(bench: Bench, number: int) -> Path:
    return bench.stages.folder(f"train_{number}")


def genetic_tasks(bench: Bench, systems: Mapping[int, System]) -> Tasks:
    """The genetic searches that are missing, for the array's own M and for those of the port sweep."""
    return {
        f"Genetic masks for M = {active}": partial(
            _genetic_masks, bench.stages, bench.plan, system, bench.cache_dir
        )
        for active, system in {bench.system.array.active: bench.system, **systems}.items()
        if any(bench.stages.finished_arrays(f"{name}_{active}") is None for name in bench.plan.genetic)
    }


def _genetic_masks(
    stages: Stages, plan: Plan, system: System, cache_dir: Path | None
) -> dict[str, np.ndarray]:
    """The masks of PSLL-CGA and PSLL-IGA, by name. Only one that is not stored yet is searched for."""

    def search(name: str) -> Arrays:
        settings, seed = dict(plan.genetic[name]), plan.common.run.seed
        selector = make_selector(name, system, seed=seed, cache_dir=cache_dir, **settings)
        assert isinstance(selector, FixedMask)
        return {"mask": selector.mask}

    active = system.array.active
    return {name: stages.arrays(f"{name}_{active}", partial(search, name))["mask"] for name in plan.genetic}


def paper_selectors(bench: Bench, system: System) -> dict[str, Selector]:
    """All eight, new, so that no two stages share a selector's state."""
    selectors: dict[str, Selector] = {}
    genetic = _genetic_masks(bench.stages, bench.plan, system, bench.cache_dir)
    for name in paper.SELECTORS:
        if name == "ia_zpa":
            selectors.update(checkpoints(bench, system))
        elif name in genetic:
            selectors[name] = FixedMask(system, genetic[name])
        else:
            selectors[name] = make_selector(name, system, seed=bench.seed)
    return selectors


def comparison(bench: Bench) -> Results:
    return bench.stages.results(
        "table_1", lambda: bench.compare(paper_selectors(bench, bench.system), timing=True)
    )


def ablations(bench: Bench) -> list[Results]:
    tasks = {
        name: partial(
            bench.stages.results,
            f"table_2_{name}",
            partial(bench.compare, checkpoints(bench, bench.system, name, **projection)),
        )
        for name, projection in _ABLATIONS.items()
    }
    return list(bench.in_parallel(tasks).values())
