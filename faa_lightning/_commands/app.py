"""What every command does around its own work: Hydra, one message for bad input, and the exit code."""

import contextlib
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from faa_lightning._commands.config_source import config_folder, install_config_source
from faa_lightning._commands.console import tolerant_console
from faa_lightning._commands.failures import JobCrashed, advice, is_from_users_code
from faa_lightning._commands.job import FAILURE_FILE, SUMMARY, Job
from faa_lightning._commands.unused_keys import check_files, check_keys, check_sweep_keys
from faa_lightning._errors import InputError, ModelMismatchWarning
from faa_lightning._io.atomic import write_text
from faa_lightning._io.inputs import FOLDER_KEYS, with_paths

Task = Callable[[Job], float | None]

logger = logging.getLogger(__name__)

_STOPPED = "It was stopped, or is still running."
_EARLIER_RESULTS = f" The results in its folder are an earlier command's. To use them, delete {FAILURE_FILE}."


def run_command(name: str, task: Task) -> None:
    """Run `task` as the Hydra application of conf/`name`.yaml."""

    def application(config: DictConfig) -> float | None:
        with tolerant_console():  # again, because a launcher may run this in another process
            return _run_job(name, task, config)

    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach the handlers below
    install_config_source()
    try:
        with tolerant_console():
            hydra.main(str(config_folder()), name, version_base="1.3")(application)()
        return
    except JobCrashed as crash:
        original = crash.__cause__ or SystemExit(str(crash))
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    except Exception as error:
        if message := advice(error):
            sys.exit(f"Error: {message}")
        raise
    raise original  # as it was, so that a debugger stops where it happened


def _run_job(name: str, task: Task, config: DictConfig) -> float | None:
    settings = HydraConfig.get()
    folder, multirun = Path(settings.runtime.output_dir), settings.mode == RunMode.MULTIRUN
    # The results of an earlier command must not pass for this job's. Only a single command that is refused
    # the folder of a finished run leaves that run as it was.
    earlier, replaces = _results_version(folder), multirun or name == "evaluate"
    if replaces or not earlier:
        _mark(folder, _STOPPED + _EARLIER_RESULTS if earlier else None)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelMismatchWarning)
            warnings.showwarning = _show_warning
            value = task(_checked_job(name, config, folder, multirun))
        _mark(folder, None)
        return value
    except Exception as error:
        message = None if is_from_users_code(error, _plain(config)) else advice(error)
        reason = message or "".join(traceback.format_exception(error)).rstrip()
        if (now := _results_version(folder)) is None:
            _mark(folder, reason)
        elif now != earlier:  # only the report is missing
            _mark(folder, None)
        elif replaces:
            _mark(folder, reason + _EARLIER_RESULTS)
        if message is None:
            raise JobCrashed(reason) from error
        if multirun:
            raise InputError(message) from None
        sys.exit(f"Error: {message}")  # here, because Hydra would add a line of its own


def _results_version(folder: Path) -> tuple[int, int] | None:
    """It changes whenever results are stored in `folder`, and is None if there are none."""
    try:
        status = (folder / SUMMARY).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _mark(folder: Path, failure: str | None) -> None:
    """Tell `summarize` why `folder` holds no results of its last job, or with None that it does."""
    with contextlib.suppress(OSError):  # a full disk must not hide the reason
        if failure is None:
            (folder / FAILURE_FILE).unlink(missing_ok=True)
        else:
            write_text(folder / FAILURE_FILE, failure + "\n")


def _checked_job(name: str, config: DictConfig, folder: Path, multirun: bool) -> Job:
    settings = HydraConfig.get()
    hydra_keys = _plain(settings)
    start = Path(settings.runtime.cwd)
    folders = [start / source.path for source in settings.runtime.config_sources if source.schema == "file"]
    notes = [*check_files(folders), *check_keys(name, _plain(config), hydra_keys)]
    for warning in (*notes, *check_sweep_keys(hydra_keys, multirun)):
        logger.warning("%s", warning)
    own_folder = any(key.startswith(("hydra.run.dir", "hydra.sweep.dir")) for key in settings.overrides.hydra)
    plain = _plain(config, resolve=True)
    if Path.cwd() != start:  # under hydra.job.chdir=true, paths and modules are still meant from the start
        plain = with_paths(plain, start.joinpath, FOLDER_KEYS)
        if str(start) not in sys.path:
            sys.path.insert(0, str(start))
    return Job(
        config=plain,
        folder=folder,
        overrides=tuple(settings.overrides.task),
        multirun=multirun,
        shares_cores=multirun and settings.runtime.choices.get("hydra/launcher") != "basic",
        default_cache=folder / "cache" if own_folder else start / "outputs" / "cache",
        notes=tuple(notes),
    )


def _plain(config: Any, resolve: bool = False) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=resolve, throw_on_missing=resolve))


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    logger.warning("%s", message if category is ModelMismatchWarning else f"{category.__name__}: {message}")
