"""The `evaluate` command."""

from typing import Literal

from faa_lightning._commands.baselines import baselines_for
from faa_lightning._commands.job import Job
from faa_lightning._commands.selector_list import SelectorList
from faa_lightning._commands.targets import with_own_code
from faa_lightning._errors import InputError
from faa_lightning._settings import Settings, section
from faa_lightning.evaluation._settings import Outage, common_settings


class EvaluateSettings(Settings):
    split: Literal["test", "all"] = "test"
    timing: bool = True


def evaluate(job: Job) -> None:
    common, settings = common_settings(job.config), section(EvaluateSettings, job.config)
    listed, outage = SelectorList(job.config["selectors"], job.config), section(Outage, job.config)
    listed.check(common)
    common = with_own_code(common, job.config)
    system, splits = job.open(common)
    knowledge = job.knowledge(common, splits)
    channels = splits.test if settings.split == "test" else splits.everything()
    if splits.magnitudes_only and listed.entries.get("full") == "full":
        if job.config["selectors"] is not None:
            raise InputError(
                "full uses all ports, and so needs the phases that the file lacks. Leave it out."
            )
        del listed.entries["full"]
    system.precoder._check_size(splits.users, system.array.active)
    if job.config["selectors"] is None:
        listed.entries = {
            name: listed.entries[name] for name in baselines_for(common, system, listed.entries)
        }

    from faa_lightning.evaluation._metrics import check_figures
    from faa_lightning.evaluation._protocol import compare

    check_figures(system, common.goal, common.metrics, channels)
    job.finish(
        compare(
            listed.built(job, common, system, splits, settings.split),
            channels,
            system,
            **dict(common.goal),
            metrics=common.metrics,
            **dict(outage),
            **knowledge,
            seed=common.run.seed,
            timing=settings.timing,
            progress=True,
        ),
        splits,
    )
