"""What every command does around its own work: Hydra, one message for bad input, and the exit code."""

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
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from faa_lightning._commands.job import FAILURE_FILE, Job
from faa_lightning._errors import InputError, ModelMismatchWarning
from faa_lightning._io.atomic import write_text

Task = Callable[[Job], float | None]

logger = logging.getLogger(__name__)


def config_folder() -> Path:
    """The packaged copy in an installed wheel, or else the checkout's."""
    package = Path(__file__).resolve().parents[1]
    return package / "_conf" if (package / "_conf").is_dir() else package.parent / "conf"


def run_command(name: str, task: Task) -> None:
    """Run `task` as the Hydra application of conf/`name`.yaml."""

    def application(config: DictConfig) -> float | None:
        return _run_job(task, config)

    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors reach the handlers below
    try:
        hydra.main(str(config_folder()), name, version_base="1.3")(application)()
    except InputError as error:
        sys.exit(f"Error: {error}")
    except (HydraException, OmegaConfBaseException) as error:
        reason = str(error).split("\nConfig search path")[0].split("\nTo append to your config")[0].strip()
        sys.exit(
            f"Error: {reason}\nSee the keys with --help. Quote a value with spaces or accents: \"KEY='a b'\"."
        )
    except OSError as error:
        sys.exit(f"Error: {error}. Check the path, its permissions and the free space.")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def _run_job(task: Task, config: DictConfig) -> float | None:
    settings = HydraConfig.get()
    folder = Path(settings.runtime.output_dir)
    launcher = settings.runtime.choices.get("hydra/launcher")
    multirun = settings.mode == RunMode.MULTIRUN
    own_folder = any(key.startswith(("hydra.run.dir", "hydra.sweep.dir")) for key in settings.overrides.hydra)
    (folder / FAILURE_FILE).unlink(missing_ok=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelMismatchWarning)
            warnings.showwarning = _show_warning
            job = Job(
                config=cast(
                    dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
                ),
                folder=folder,
                overrides=tuple(settings.overrides.task),
                multirun=multirun,
                shares_cores=multirun and launcher != "basic",
                default_cache=folder / "cache" if own_folder else Path("outputs", "cache").absolute(),
            )
            return task(job)
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else "".join(traceback.format_exception(error))
        if not (folder / "summary.json").exists():  # a refused second command leaves a finished run finished
            write_text(folder / FAILURE_FILE, reason + "\n")
        if isinstance(error, InputError) and not multirun:
            sys.exit(f"Error: {error}")  # here, because Hydra would add a line of its own
        raise


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    logger.warning("%s", message if category is ModelMismatchWarning else f"{category.__name__}: {message}")
