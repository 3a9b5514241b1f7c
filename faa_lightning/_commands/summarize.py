"""The `summarize` command."""

from pathlib import Path

from faa_lightning._commands.job import FAILURE_FILE, Job
from faa_lightning._errors import InputError
from faa_lightning._reporting.runs import find_runs
from faa_lightning._reporting.seeds import over_seeds
from faa_lightning._reporting.terminal import notes_text, table_text
from faa_lightning._settings import Settings, Text, section


class SummarizeSettings(Settings):
    runs: Text | None = None


def summarize(job: Job) -> None:
    given = section(SummarizeSettings, job.config).runs
    if not given:
        raise InputError("runs is required. Set runs=DIR, the folder of a command that ran with -m.")
    folder = Path(given).expanduser()
    if not folder.is_dir():
        fault = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"runs={folder} {fault}. Give the folder of a command that ran with -m.")
    runs, failures = find_runs(folder, FAILURE_FILE)
    if not runs and not failures:
        raise InputError(f"runs={folder} holds no runs. Give the folder of a command that ran with -m.")
    if not runs:
        listed = "".join(f"\n  {failure.name}: {failure.reason}" for failure in failures)
        raise InputError(f"runs={folder} holds no finished run. Mend the causes, and run it again:{listed}")
    study = over_seeds(runs, failures)
    tables = (table_text(table) for table in (study.legend(), study.table(), study.failed()) if table.rows)

    from faa_lightning._reporting.study import write_study_report

    write_study_report(study, folder, job.folder)
    job.show("\n\n".join([study.lead, *tables, *notes_text(study.notes)]))
