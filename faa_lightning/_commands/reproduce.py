"""The `reproduce` command."""

import logging
import shlex
from pathlib import Path

from faa_lightning._commands.job import Job
from faa_lightning._commands.targets import with_own_code
from faa_lightning._errors import InputError
from faa_lightning._paper.plan import check_plain, check_sidelobes, reproduce_plan
from faa_lightning._paper.stages import Stages
from faa_lightning._reporting.table import counted
from faa_lightning._settings import Settings, Text, section

logger = logging.getLogger(__name__)


class _Resume(Settings):
    resume: Text | None = None


def reproduce(job: Job) -> None:
    plan, stages, earlier = reproduce_plan(job.config), Stages(job.folder), _earlier(job)
    if plan.common.metrics:
        raise InputError("metrics does not apply to reproduce, whose tables are the paper's. Use evaluate.")
    for store in filter(None, (stages, earlier)):
        store.check(plan.keys())
    system, splits = job.open(with_own_code(plan.common, job.given))
    check_sidelobes(system)
    check_plain(splits)

    from faa_lightning._paper.bench import Bench
    from faa_lightning._paper.findings import run_stages

    run = plan.common.run
    bench = Bench(plan, system, splits, stages, job.threads(run), job.cache_dir(run))
    stages.claim({**plan.keys(), **bench.input_digests()}, earlier)
    if stages.finished:
        logger.info("Continuing from %s.", counted(stages.finished, "finished stage"))
    command = continuation(job)
    logger.info("If this is interrupted, continue from the finished stages with:\n  %s\n", command)
    try:
        findings = run_stages(bench)
        findings.main._info["notes"] = findings.notes
        job.store(findings.main, splits)

        from faa_lightning._paper.report import closing_text, write_reproduction_report

        write_reproduction_report(findings, job.folder)
    except (KeyboardInterrupt, SystemExit):
        logger.info("\nThe finished stages are kept. Continue with:\n  %s", command)
        raise
    job.show(closing_text(findings))


def continuation(job: Job) -> str:
    """The shell command that goes on in this run's folder."""
    folder = str(job.folder)
    if not (folder.isascii() and shlex.quote(folder) == folder) or set(folder) & set("=,"):
        folder = '"{}"'.format(folder.replace('"', '\\"'))  # Hydra's own quotes, inside the shell's
    kept = [override for override in job.overrides if not override.lstrip("+").startswith("resume=")]
    if Path.cwd() == job.folder.resolve():  # the stages then know their files by absolute paths
        kept.append("hydra.job.chdir=true")
    return shlex.join(["python", "-m", "faa_lightning.reproduce", *kept, f"hydra.run.dir={folder}"])


def _earlier(job: Job) -> Stages | None:
    resume = section(_Resume, job.config).resume
    if resume is None:
        return None
    earlier = Stages(Path(resume).expanduser())
    if not earlier.is_claimed:
        raise InputError(f"resume={resume} holds no stages. Give the run folder of an earlier reproduce.")
    return earlier
