"""The `design` command."""

import dataclasses
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from faa_lightning._commands.baselines import baselines_for, conventional_for
from faa_lightning._commands.job import SUMMARY, Job
from faa_lightning._commands.run_folder import (
    REPORT,
    difference,
    finished_value,
    record_run,
    with_note_on_edits,
)
from faa_lightning._commands.targets import with_own_code
from faa_lightning._errors import InputError
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings
from faa_lightning._settings import section
from faa_lightning.evaluation._settings import common_settings

logger = logging.getLogger(__name__)


def design(job: Job) -> float:
    """Returns the designed mask's objective on the validation channels, for sweepers."""
    common = common_settings(job.config)
    designed, adaptive = section(DesignedSettings, job.config), section(AdaptiveSettings, job.config)
    files = {name: job.folder / f"{name}.npz" for name in ("designed", "adaptive")}
    if job.multirun and (value := finished_value(job)) is not None:
        return value
    is_made = _is_made(job, files.values())
    if is_made:
        job = with_note_on_edits(job, job.folder)
    common = with_own_code(common, job.config)
    system, splits = job.open(common)
    splits.require("train", "validation", "test")
    system.precoder._check_size(splits.users, system.array.active)
    knowledge = job.knowledge(common, splits)

    import numpy as np

    from faa_lightning._search import make_design
    from faa_lightning.evaluation._metrics import check_figures
    from faa_lightning.evaluation._protocol import compare
    from faa_lightning.selectors._design_files import save_design
    from faa_lightning.selectors._loading import load_selector

    check_figures(system, common.goal, common.metrics, splits.validation)
    run = common.run
    if is_made:
        logger.info("The design in %s is made. Its test and its report are left to do.", job.folder)
    else:
        made = make_design(
            system,
            splits.train,
            splits.validation,
            common.goal,
            designed,
            adaptive,
            seed=run.seed,
            threads=job.threads(run),
            progress=True,
        )
        for file in files.values():  # so that a kill leaves no file of another design under this record
            file.unlink(missing_ok=True)
        record_run(job)
        learned_from = np.r_[made.learned_from, splits.learned_places()]
        save_design(dataclasses.replace(made, learned_from=learned_from), job.folder)
    selectors = {
        name: load_selector(file, system, objective=common.goal.objective) for name, file in files.items()
    }
    baselines: dict[str, Any] = {
        name: conventional_for(job, common, system, "test") if name == "conventional" else name
        for name in baselines_for(common, system, ("greedy", "uniform", "triangular", "conventional"))
    }
    results = compare(
        selectors | baselines,
        splits.test,
        system,
        **dict(common.goal),
        metrics=common.metrics,
        **knowledge,
        seed=run.seed,
        progress=True,
    )
    figures = _validation(files["designed"], results.summary)
    job.finish(results, splits, validation={"designed": figures})
    return figures["objective_value"]


def _is_made(job: Job, files: Iterable[Path]) -> bool:
    """Whether this very design is in the folder, but not yet reported. A tested one is never replaced."""
    found, other = [file.is_file() for file in files], difference(job)
    is_reported = not job.multirun and (job.folder / REPORT).is_file()
    if any(found) and (job.folder / SUMMARY).exists() and (other or is_reported):
        raise InputError(
            f"{job.folder} already holds a design{f': {other}' if other else ''}. Choose another "
            f"hydra.{'sweep' if job.multirun else 'run'}.dir, or delete that one."
        )
    return all(found) and not other


def _validation(file: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """The designed mask's validation figures. Its sidelobes are the same on any channel."""
    from faa_lightning._io.archive import read_archive

    record, tested = read_archive(file, "design")[0]["record"], summary["selectors"]["designed"]
    figures = {
        key.removeprefix("validation_"): record[key] for key in record if key.startswith("validation_")
    }
    return figures | {key: tested[key] for key in ("psll_db", "psll_realized_db", "psll_pass_fraction")}
