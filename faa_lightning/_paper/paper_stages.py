"""The stages behind the paper's two tables: checkpoints, genetic masks, and their comparisons."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from faa_lightning._errors import ModelMismatchWarning
from faa_lightning._paper import paper
from faa_lightning._paper.bench import Bench
from faa_lightning._paper.stages import Arrays
from faa_lightning._processes import run_side_by_side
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

# The masks of PSLL-CGA and PSLL-IGA, by name and M.
Genetic = Mapping[tuple[str, int], Arrays]


def train_checkpoints(bench: Bench) -> None:
    """Side by side as far as the threads allow. Only one of those that run together shows its progress."""
    tasks: dict[str, Callable[[], Arrays]] = {}
    for number in _numbers(bench):
        folder, settings = _folder(bench, number), bench.plan.training
        if bench.stages.finished_arrays(folder.name) is None:
            trainer = settings.trainer
            trainer = trainer.replace(enable_progress_bar=False) if len(tasks) % bench.threads else trainer
            settings = dataclasses.replace(settings, seed=bench.seed + number - 1, trainer=trainer)
            train = partial(_train, settings, bench.system, bench.splits, folder)
            name = f"Checkpoint {number} of {bench.plan.reproduce.checkpoints}, seed {settings.seed}"
            tasks[name] = partial(bench.stages.arrays, folder.name, train)
    run_side_by_side(tasks, bench.threads)


def _train(settings: TrainSettings, system: System, splits: Splits, folder: Path) -> Arrays:
    from faa_lightning.training._fit import fit_ia_zpa  # Lightning takes seconds to import

    with one_thread():  # as `train` does, so that a seed gives the same weights in both
        fit_ia_zpa(settings, system, splits, folder, resume=True, test=False)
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


def genetic_masks(bench: Bench, systems: Mapping[int, System]) -> Genetic:
    def search(name: str, system: System) -> Arrays:
        settings = dict(bench.plan.genetic[name])
        selector = make_selector(name, system, seed=bench.seed, cache_dir=bench.cache_dir, **settings)
        assert isinstance(selector, FixedMask)
        return {"mask": selector.mask}

    return bench.in_parallel(
        {
            (name, active): partial(bench.stages.arrays, f"{name}_{active}", partial(search, name, system))
            for active, system in {bench.system.array.active: bench.system, **systems}.items()
            for name in bench.plan.genetic
        }
    )


def paper_selectors(bench: Bench, system: System, genetic: Genetic) -> dict[str, Selector]:
    """All eight, new, so that no two stages share a selector's state."""
    selectors: dict[str, Selector] = {}
    for name in paper.SELECTORS:
        if name == "ia_zpa":
            selectors.update(checkpoints(bench, system))
        elif name in bench.plan.genetic:
            selectors[name] = FixedMask(system, genetic[name, system.array.active]["mask"])
        else:
            selectors[name] = make_selector(name, system, seed=bench.seed)
    return selectors


def comparison(bench: Bench, genetic: Genetic) -> Results:
    return bench.stages.results(
        "table_1", lambda: bench.compare(paper_selectors(bench, bench.system, genetic), timing=True)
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
