"""The run folder of `train`: its `config.yaml`, and `resume=RUN_DIR`."""

import copy
import dataclasses
import os
import shutil
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf

from faa_lightning._commands.app import config_folder
from faa_lightning._commands.job import Job
from faa_lightning._errors import InputError
from faa_lightning._io.atomic import atomic_file, write_text
from faa_lightning._settings import Settings, Text, dotted, merged, section
from faa_lightning._targets import TARGET, names_a_target
from faa_lightning.training._continuation import FIRST_KEEP_RULE, FREE_ON_RESUME, KEEP_KEY, check_continuation
from faa_lightning.training._folder import BEST, BOARD, LAST, check_unused
from faa_lightning.training._trainer_settings import TrainerSettings

CONFIG = "config.yaml"
_JOB_ID = "job_id.txt"
_PATHS = (
    ("data", "path"),
    ("array", "impedance_file"),
    ("array", "pattern_file"),
    ("array", "positions_file"),
)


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
    config = _read(earlier / CONFIG)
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
    return dataclasses.replace(job, config=config)


def claim_folder(job: Job, earlier: Path | None) -> None:
    """Make `job.folder` this run's, before anything slow, so that a kill at any later time can resume."""
    if earlier != job.folder.resolve():
        check_unused(job.folder)
        if earlier:
            _copy_run(earlier, job.folder)
    text, path = OmegaConf.to_yaml(_portable(job.config)), job.folder / CONFIG
    if not path.is_file() or path.read_bytes() != text.encode():
        for name in ("summary.json", "results.npz"):  # they would describe another best.ckpt
            (job.folder / name).unlink(missing_ok=True)
        write_text(path, text)
    if own := _scheduler_job():
        write_text(job.folder / _JOB_ID, f"{own}\n")


def _copy_run(source: Path, target: Path) -> None:
    if (source / BOARD).is_dir():
        shutil.copytree(source / BOARD, target / BOARD, dirs_exist_ok=True)
    for name in (BEST, LAST):
        if (source / name).exists():
            with atomic_file(target / name) as stream:
                stream.write((source / name).read_bytes())


def _read(path: Path) -> dict[str, Any]:
    try:
        content = OmegaConf.to_container(OmegaConf.load(path))
    except Exception as error:  # of the YAML parser, the codec or OmegaConf
        raise InputError(f"{path} is damaged. Restore it, or start anew without resume=.") from error
    return cast(dict[str, Any], content) if isinstance(content, dict) else {}


def _portable(config: dict[str, Any]) -> dict[str, Any]:
    """A copy with absolute paths, which resumes from any working folder."""
    config = {**copy.deepcopy(config), "resume": None}
    if config.get("design") is not None:
        config["design"] = str(Path(str(config["design"])).expanduser().resolve())
    for parent, name in _PATHS:
        if isinstance(config.get(parent), dict) and config[parent].get(name) is not None:
            config[parent][name] = str(Path(str(config[parent][name])).expanduser().resolve())
    return config


def _defaults(source: Any) -> dict[str, Any]:
    """The config of `train` with nothing set but the source of its channels."""
    conf = config_folder()
    defaults: dict[str, Any] = {}
    for name in ("common", "training", "train"):
        defaults = merged(defaults, _read(conf / f"{name}.yaml"))
    sources = {path.stem: path for path in (conf / "data").glob("*.yaml")}
    data = {"data": _read(sources[source])} if isinstance(source, str) and source in sources else {}
    return {key: value for key, value in defaults.items() if key not in ("defaults", "hydra")} | data


def _given(job: Job) -> dict[str, Any]:
    """The dotted keys that the command line names, or that an experiment moves off their defaults."""
    now = dict(dotted(_portable(job.config)))
    unchanged = dict(dotted(_defaults(now.get("data.source"))))
    named = {override.split("=")[0].lstrip("+~") for override in job.overrides}
    if "data" in named:
        named.add("data.source")
    return {key: value for key, value in now.items() if key in named or value != unchanged.get(key)}


def _check_given_again(stored: dict[str, Any], given: dict[str, Any], run: Path) -> None:
    """A run folder may come from anyone, so code that its config names runs only if the user names it too."""
    missing = [
        (key, value)
        for key, value in dotted(stored)
        if names_a_target({key.rpartition(".")[2]: value}) and given.get(key) != value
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


def is_requeued(job: Job) -> bool:
    """Whether this very job has worked in its folder before, with the same keys, and was queued again."""
    if (own := _scheduler_job()) is None:
        return False
    written = {_JOB_ID: f"{own}\n", CONFIG: OmegaConf.to_yaml(_portable(job.config))}
    return all(
        (job.folder / name).is_file() and (job.folder / name).read_bytes() == text.encode()
        for name, text in written.items()
    )
