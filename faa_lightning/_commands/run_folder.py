"""The folder of a `train` or `design` run, which says whose it is, so that the same command can finish it."""

import dataclasses
import json
import logging
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf

from faa_lightning._commands.job import SUMMARY, Job
from faa_lightning._errors import InputError
from faa_lightning._io.atomic import write_json, write_text
from faa_lightning._io.inputs import with_paths
from faa_lightning._io.yaml_size import load_yaml
from faa_lightning._reporting.table import value_text
from faa_lightning._settings import dotted
from faa_lightning.training._folder import FREE_ON_RESUME

logger = logging.getLogger(__name__)

CONFIG, REPORT = "config.yaml", "report.html"
_INPUTS = "inputs.json"


def record_run(job: Job) -> None:
    """Write down the keys and inputs of the run in `job.folder`."""
    text, path = OmegaConf.to_yaml(portable(job.config)), job.folder / CONFIG
    if not path.is_file() or path.read_bytes() != text.encode():
        for name in (SUMMARY, "results.npz", REPORT):  # they would describe another run
            (job.folder / name).unlink(missing_ok=True)
        write_text(path, text)
    write_json(job.folder / _INPUTS, {"inputs": job.inputs, "code": job.code})


def difference(job: Job) -> str | None:
    """In words, why the run in `job.folder` is not this job's. None if it is."""
    if not (job.folder / CONFIG).is_file():
        return f"it has no {CONFIG}"
    before, now = (
        dict(dotted(config)) for config in (read_config(job.folder / CONFIG), portable(job.config))
    )
    # A file that has only moved is the same input.
    moved = dict(job.inputs.items() & _recorded(job.folder, "inputs").items())
    for key in {**before, **now}:
        if before.get(key) != now.get(key) and key not in FREE_ON_RESUME and key not in moved:
            return f"it has {key}={value_text(before.get(key))}, not {value_text(now.get(key))}"
    return changed_input(job, job.folder)


def changed_input(job: Job, folder: Path) -> str | None:
    """In words, which input no longer has the content that the run in `folder` read."""
    for key, before in _recorded(folder, "inputs").items():
        if job.inputs.get(key, before) != before:
            return f"the content of {key}={dict(dotted(job.config)).get(key)} has changed since"
    return None


def _edited_modules(job: Job, folder: Path) -> str:
    """The user's modules that were edited since the run in `folder` read them, as a list in words."""
    return ", ".join(
        name for name, old in _recorded(folder, "code").items() if job.code.get(name, old) != old
    )


def with_note_on_edits(job: Job, folder: Path) -> Job:
    """`job`, which goes on with the run in `folder`, and says so if that began with other code."""
    if not (edited := _edited_modules(job, folder)):
        return job
    note = f"{edited} was edited after this run began, so its results come from both versions of that code."
    logger.warning("%s", note)
    return dataclasses.replace(job, notes=(*job.notes, note))


def finished_value(job: Job) -> float | None:
    """What the run in `job.folder` returned to its sweeper, if it is this job's and nothing is left to do."""
    if not (job.folder / REPORT).is_file() or difference(job):
        return None
    try:
        figures = next(iter(_read_json(job.folder / SUMMARY)["validation"].values()))
        value = float(figures["objective_value"])
    except (KeyError, TypeError, AttributeError, StopIteration):  # so it is tested again
        return None
    logger.info("The run in %s is finished, and is skipped.", job.folder)
    if edited := _edited_modules(job, job.folder):
        logger.warning(
            "%s has changed since the run in %s finished, so its results are those of the earlier code. To "
            "run the new code, delete that folder or choose another hydra.sweep.dir.",
            *(edited, job.folder),
        )
    return value


def read_config(path: Path) -> dict[str, Any]:
    try:
        content = load_yaml(path)
    except InputError:
        raise
    except Exception as error:  # of the YAML parser, the codec or OmegaConf
        raise InputError(f"{path} is damaged. Restore it, or start anew in another folder.") from error
    config = cast(dict[str, Any], content) if isinstance(content, dict) else {}
    if isinstance(data := config.get("data"), dict) and data.get("source") == "sionna_umi":
        # A run from before this key has to meet the very digits that it began with.
        data.setdefault("sum_in_sionna", data.get("subcarriers", 1) == data.get("time_steps", 1) == 1)
    return config


def portable(config: dict[str, Any]) -> dict[str, Any]:
    """A copy with absolute paths, which resumes from any working folder."""
    return with_paths(config, Path.resolve) | ({"resume": None} if "resume" in config else {})


def _recorded(folder: Path, entry: str) -> dict[str, Any]:
    """Empty for a run from before inputs were recorded."""
    found = _read_json(folder / _INPUTS).get(entry)
    return found if isinstance(found, dict) else {}


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text("utf-8"))
    except (FileNotFoundError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
