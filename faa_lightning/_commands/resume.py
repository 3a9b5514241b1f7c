"""How `train` goes on with a run: by `resume=RUN_DIR`, in a sweep that is given again, or after a requeue."""

import dataclasses
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from faa_lightning._commands.app import config_folder
from faa_lightning._commands.job import SUMMARY, Job
from faa_lightning._commands.run_folder import (
    CONFIG,
    changed_input,
    difference,
    portable,
    read_config,
    record_run,
)
from faa_lightning._errors import InputError
from faa_lightning._io.atomic import atomic_file, write_text
from faa_lightning._settings import Settings, Text, dotted, merged, section
from faa_lightning._targets import TARGET, names_a_target
from faa_lightning.training._folder import (
    BEST,
    BOARD,
    FIRST_KEEP_RULE,
    FREE_ON_RESUME,
    KEEP_KEY,
    LAST,
    check_continuation,
    check_unused,
)
from faa_lightning.training._trainer_settings import TrainerSettings

_JOB_ID = "job_id.txt"


class _Resume(Settings):
    resume: Text | None = None


def _in_place(resume: Any, otherwise: str) -> str:
    """The default run folder. A wrong `resume` must not be created on the way to its refusal."""
    folder = Path(str(resume)).expanduser()
    return str(folder) if resume is not None and (folder / CONFIG).is_file() else otherwise


OmegaConf.register_new_resolver("faa_resume_or", _in_place, replace=True)


def resumed_folder(job: Job) -> Path | None:
    resume = section(_Resume, job.config).resume
    if resume is None:
        return None
    folder = Path(resume).expanduser().resolve()
    if not (folder / CONFIG).is_file():
        raise InputError(f"resume={resume} has no {CONFIG}. Give the run folder that train printed.")
    return folder


def continued(job: Job, earlier: Path) -> Job:
    """`job` with the config of the run in `earlier`. Keys that were not given take that run's values."""
    config = read_config(earlier / CONFIG)
    if not all(isinstance(config.get(key), dict) for key in ("data", "array", "loss", "trainer")):
        raise InputError(f"{earlier / CONFIG} is not the config of a training run. Check resume=.")
    config["optimizer"] = {KEEP_KEY.split(".")[1]: FIRST_KEEP_RULE, **config.get("optimizer", {})}
    config = merged(_defaults(config["data"].get("source")), config)  # for keys that came later than the run
    given = _given(job)
    if "trainer.max_epochs" in given:
        section(TrainerSettings, {"trainer": {"max_epochs": given["trainer.max_epochs"]}})
    check_continuation(dict(dotted(config)), given, earlier)
    _check_given_again(config, given, earlier)
    for key in given.keys() & {"trainer.max_epochs", *FREE_ON_RESUME}:
        parent, _, name = key.rpartition(".")
        (config[parent] if parent else config)[name] = given[key]
    job = dataclasses.replace(job, config=config)
    if changed := changed_input(job, earlier):
        raise InputError(f"The run in {earlier} cannot go on: {changed}. Restore that input, or start anew.")
    return job


def with_defaults(job: Job, defaults: Mapping[str, Any]) -> Job:
    """`job` with the `defaults` of the user's method, wherever neither command nor experiment sets a key."""
    config, given = job.config, _given(job)
    for key, value in dotted(defaults):
        if key not in given and isinstance(value, int | float | str | list | None):
            for part in reversed(key.split(".")):
                value = {part: value}
            config = merged(config, value)
    # A section that only some methods have, such as `annealing`, is null until one of them asks for it.
    sections: dict[str, Any] = {
        key: {} for key, value in defaults.items() if value == {} and config.get(key) is None
    }
    return dataclasses.replace(job, config=config | sections)


def holds_this_run(job: Job) -> bool:
    """Whether `job.folder` holds this very run, and the job is part of a sweep or was queued again."""
    own, path = _scheduler_job(), job.folder / _JOB_ID
    is_same_job = own is not None and path.is_file() and path.read_bytes() == f"{own}\n".encode()
    return (job.multirun or is_same_job) and difference(job) is None


def claim_folder(job: Job, earlier: Path | None) -> None:
    """Make `job.folder` this run's, before anything slow, so that a kill at any later time can resume."""
    if earlier != job.folder.resolve():
        _check_free(job)
        if earlier:
            _copy_run(earlier, job.folder)
    record_run(job)
    if own := _scheduler_job():
        write_text(job.folder / _JOB_ID, f"{own}\n")


def _check_free(job: Job) -> None:
    if job.multirun and any((job.folder / name).exists() for name in (BEST, LAST, SUMMARY)):
        raise InputError(
            f"{job.folder} holds another run: {difference(job)}. To finish that sweep, give its command and "
            "its inputs again. For a new one, choose another hydra.sweep.dir."
        )
    check_unused(job.folder)


def _copy_run(source: Path, target: Path) -> None:
    if (source / BOARD).is_dir():
        shutil.copytree(source / BOARD, target / BOARD, dirs_exist_ok=True)
    for name in (BEST, LAST):
        if (source / name).exists():
            with atomic_file(target / name) as stream:
                stream.write((source / name).read_bytes())


def _defaults(source: Any) -> dict[str, Any]:
    """The config of `train` with nothing set but the source of its channels."""
    conf = config_folder()
    defaults: dict[str, Any] = {}
    for name in ("common", "training", "train"):
        defaults = merged(defaults, read_config(conf / f"{name}.yaml"))
    sources = {path.stem: path for path in (conf / "data").glob("*.yaml")}
    data = {"data": read_config(sources[source])} if isinstance(source, str) and source in sources else {}
    return {key: value for key, value in defaults.items() if key not in ("defaults", "hydra")} | data


def _given(job: Job) -> dict[str, Any]:
    """The dotted keys that the command line names, or that an experiment moves off their defaults."""
    now = dict(dotted(portable(job.config)))
    unchanged = dict(dotted(_defaults(now.get("data.source"))))
    named = {override.split("=")[0].lstrip("+~") for override in job.overrides}
    if "data" in named:
        named.add("data.source")
    return {key: value for key, value in now.items() if key in named or value != unchanged.get(key)}


def _names_code(key: str, value: Any) -> bool:
    """A network may also be named by bare text, without `_target_`."""
    if key == "method.network" or (key.startswith("selectors") and "model" in f"{key} {value}"):
        return True
    return names_a_target({key.rpartition(".")[2]: value})


def _check_given_again(stored: dict[str, Any], given: dict[str, Any], run: Path) -> None:
    """A run folder may come from anyone, so code that its config names runs only if the user names it too."""
    missing = [
        (key, value) for key, value in dotted(stored) if _names_code(key, value) and given.get(key) != value
    ]
    if missing:
        listed = " ".join(f"++{key}={value if key.endswith(TARGET) else '[...]'}" for key, value in missing)
        raise InputError(
            f"The run in {run} uses code of its own, which is never imported on the word of a file. If you "
            f"trust it, name it again beside resume=, or give the same experiment: {listed}"
        )


def _scheduler_job() -> str | None:
    """The id of the SLURM or local submitit job that this process is part of. A requeue keeps it."""
    return os.environ.get("SUBMITIT_LOCAL_JOB_ID") or os.environ.get("SLURM_JOB_ID")
