"""The `train` command."""

import functools
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faa_lightning._commands.job import Job
from faa_lightning._commands.resume import claim_folder, continued, is_requeued, resumed_folder
from faa_lightning._commands.targets import with_own_precoder
from faa_lightning._errors import InputError
from faa_lightning._settings import section
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._settings import common_settings
from faa_lightning.training._folder import is_first_process
from faa_lightning.training._settings import Method, TrainSettings, train_settings

if TYPE_CHECKING:
    from faa_lightning.evaluation._results import Results
    from faa_lightning.physics._system import System
    from faa_lightning.training._module import SelectorModule

logger = logging.getLogger(__name__)


def train(job: Job) -> float | None:
    """Returns the kept epoch's validation R_EM. A sweeper must never tune on the test."""
    earlier = resumed_folder(job)
    if earlier:
        job = continued(job, earlier)
    if is_requeued(job):
        earlier = job.folder.resolve()
    common, settings = common_settings(job.config), train_settings(job.config)
    if job.multirun and settings.trainer.strategy == "ddp":
        raise InputError(
            "trainer.strategy=ddp would replay the whole multirun in each process. "
            "Use trainer.strategy=ddp_spawn."
        )
    if is_first_process():
        claim_folder(job, earlier)
    # `continued` has made sure that the user has named every `_target_` in this config.
    system, splits = job.open(with_own_precoder(common, job.config))
    knowledge = job.knowledge(common, splits)

    from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
    from faa_lightning.evaluation._protocol import compare
    from faa_lightning.selectors._loading import load_selector
    from faa_lightning.training._checkpoints import missed_target
    from faa_lightning.training._data import limited
    from faa_lightning.training._evaluation import summary_figures
    from faa_lightning.training._fit import fit

    module, rivals = _module(section(Method, job.config), settings, system)
    if is_first_process():
        logger.info("Training in %s", job.folder)

    @functools.cache
    def tested(best: Path) -> "Results":
        trained = load_selector(best, system, model=module.scorer if settings.own.model else None)
        return compare(
            {module._kind: trained, **rivals, "uniform": "uniform"},
            limited(splits.test, settings.optimizer.batch_size, settings.trainer.limit_test_batches),
            system,
            psll_target_db=settings.psll_target_db,
            psll_target_kind=settings.psll_target_kind,
            seed=settings.seed,
            **knowledge,
        )

    is_plain = common.csi == Csi() and splits.validation.ndim == 3
    best = fit(
        module,
        splits,
        job.folder,
        resume=bool(earlier),
        test_figures=None if is_plain else lambda best: summary_figures(tested(best).summary, module._kind),
        hparams={"data": job.config["data"], "csi": job.config["csi"]},
    )
    if not is_first_process():
        return None
    results = tested(best)
    if message := missed_target(best, settings.keep_rule(module._kind)):
        results._info["notes"].append(message)
    if settings.annealing and settings.trainer.max_epochs <= settings.annealing.epochs:
        results._info["notes"].append(
            f"trainer.max_epochs={settings.trainer.max_epochs} ends the run before its second stage, in "
            "which the built-in network learns to use CSI. Lower annealing.epochs, or resume for longer."
        )
    job.finish(results, splits)
    return float(read_checkpoint(best)[ENTRY]["best"]["rate_em"])


def _module(
    method: Method, settings: TrainSettings, system: "System"
) -> tuple["SelectorModule", dict[str, Any]]:
    """The LightningModule, and the selectors that its test shows beside Uniform."""
    from faa_lightning import training

    keys = settings.as_config()
    if method.design is None:
        kind = training.EmZpaModule if method.method == "em_zpa" else training.IaZpaModule
        return kind(system, **keys), {}
    from faa_lightning.selectors._design_files import design_file, load_design

    designed = load_design(design_file(method.design, "designed"), system, {})
    return training.SwapScorerModule(designed, **keys), {"designed": designed}
