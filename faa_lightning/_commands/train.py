"""The `train` command."""

import logging

from faa_lightning._commands.job import Job
from faa_lightning._commands.resume import claim_folder, continued, resumed_folder
from faa_lightning._errors import InputError
from faa_lightning._settings.common import common_settings
from faa_lightning._settings.training import train_settings
from faa_lightning._training.folder import is_first_process

logger = logging.getLogger(__name__)


def train(job: Job) -> float | None:
    """Returns the mean test R_EM, for a sweeper."""
    earlier = resumed_folder(job)
    if earlier:
        job = continued(job, earlier)
    common, settings = common_settings(job.config), train_settings(job.config)
    if job.multirun and settings.trainer.strategy == "ddp":
        raise InputError(
            "trainer.strategy=ddp would replay the whole multirun in each process. "
            "Use trainer.strategy=ddp_spawn."
        )
    if is_first_process():
        claim_folder(job, earlier)
    system, splits = job.open(common)

    from faa_lightning._evaluation.protocol import compare
    from faa_lightning._selectors.loading import load_selector
    from faa_lightning._training.checkpoints import missed_target
    from faa_lightning._training.data import limited
    from faa_lightning._training.fit import fit_ia_zpa

    if is_first_process():
        logger.info("Training in %s", job.folder)
    best = fit_ia_zpa(
        settings, system, splits, job.folder, resume=bool(earlier), hparams={"data": job.config["data"]}
    )
    if not is_first_process():
        return None
    results = compare(
        {"ia_zpa": load_selector(best, system), "uniform": "uniform"},
        limited(splits.test, settings.optimizer.batch_size, settings.trainer.limit_test_batches),
        system,
        psll_target_db=settings.psll_target_db,
        csi_error_db=settings.csi_error_db,
        seed=settings.seed,
    )
    if message := missed_target(best):
        results._info["notes"].append(message)
    job.finish(results, report=False)
    return float(results["ia_zpa"]["rate_em"].mean())
