"""The `design` command."""

from typing import Any

from faa_lightning._commands.baselines import baselines_for, conventional_for
from faa_lightning._commands.job import Job
from faa_lightning._commands.targets import with_own_precoder
from faa_lightning._errors import InputError
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings
from faa_lightning._settings import section
from faa_lightning.evaluation._settings import common_settings


def design(job: Job) -> float:
    """Returns the designed mask's validation R_EM, or under `min_rate` its weakest user's, for sweepers."""
    common = common_settings(job.config)
    designed, adaptive = section(DesignedSettings, job.config), section(AdaptiveSettings, job.config)
    if (job.folder / "designed.npz").exists() and (job.folder / "summary.json").exists():
        raise InputError(
            f"{job.folder} already holds a design. Choose another hydra.run.dir, or delete that one."
        )
    system, splits = job.open(with_own_precoder(common, job.config))
    splits.require("train", "validation", "test")
    system.precoder._check_size(splits.users, system.array.active)
    knowledge = job.knowledge(common, splits)

    from faa_lightning._search import make_design
    from faa_lightning.evaluation._protocol import compare
    from faa_lightning.selectors._design_files import save_design
    from faa_lightning.selectors._loading import load_selector

    run = common.run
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
    save_design(made, job.folder)
    selectors = {name: load_selector(job.folder / f"{name}.npz", system) for name in ("designed", "adaptive")}
    baselines: dict[str, Any] = {
        name: conventional_for(job, common, system, "test") if name == "conventional" else name
        for name in baselines_for(common, system, ("greedy", "uniform", "triangular", "conventional"))
    }
    job.finish(
        compare(
            selectors | baselines,
            splits.test,
            system,
            **dict(common.goal),
            **knowledge,
            seed=run.seed,
            progress=True,
        ),
        splits,
    )
    return float(
        made.record[
            "validation_min_user_rate" if common.goal.objective == "min_rate" else "validation_rate_em"
        ]
    )
