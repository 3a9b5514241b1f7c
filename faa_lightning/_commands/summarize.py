"""The `summarize` command."""

from pathlib import Path

from faa_lightning._commands.job import FAILURE_FILE, Job
from faa_lightning._errors import InputError
from faa_lightning._reporting.last_sweep import against_last_sweeps
from faa_lightning._reporting.run_curves import PAIRED_METRICS, curves_over
from faa_lightning._reporting.run_inputs import by_content
from faa_lightning._reporting.runs import find_runs
from faa_lightning._reporting.seeds import over_seeds
from faa_lightning._reporting.terminal import notes_text, paragraph, table_text
from faa_lightning._settings import Settings, Text, section


class SummarizeSettings(Settings):
    runs: Text | None = None
    x: Text | None = None
    metric: str | list[str] | None = None
    relative_to: Text | None = None

    def _check(self) -> None:
        for key in ("metric", "relative_to"):
            if getattr(self, key) and not self.x:
                raise InputError(
                    f"{key} chooses what curves show, so it needs x=KEY, the key that was swept."
                )
        if self.relative_to and not set(self.metrics) & set(PAIRED_METRICS):
            raise InputError(
                f"relative_to applies to the metrics {' and '.join(PAIRED_METRICS)}, whose differences are "
                "paired. Choose one of them, or leave it out."
            )

    @property
    def metrics(self) -> list[str]:
        listed = [self.metric] if isinstance(self.metric, str) else self.metric
        return list(dict.fromkeys(listed or ["rate_em"]))


def summarize(job: Job) -> None:
    settings = section(SummarizeSettings, job.config)
    if not settings.runs:
        raise InputError("runs is required. Set runs=DIR, the folder of a command that ran with -m.")
    folder = Path(settings.runs).expanduser()
    if not folder.is_dir():
        fault = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"runs={folder} {fault}. Give the folder of a command that ran with -m.")
    runs, failures = find_runs(folder, FAILURE_FILE)
    if not runs and not failures:
        raise InputError(f"runs={folder} holds no runs. Give the folder of a command that ran with -m.")
    unstarted, left_behind = against_last_sweeps(folder, runs, failures)
    failures += unstarted
    if not runs:
        listed = "".join(f"\n  {failure.name}: {failure.reason}" for failure in failures)
        raise InputError(f"runs={folder} holds no finished run. Mend the causes, and run it again:{listed}")
    runs, on_inputs = by_content(runs)
    study, curves = over_seeds(runs, failures, settings.x), []
    study.notes[:0] = [*left_behind, *on_inputs]
    if settings.x:
        for metric in settings.metrics:
            found, notes = curves_over(runs, settings.x, metric, settings.relative_to)
            curves.append(found)
            study.notes.extend(note for note in notes if note not in study.notes)

    from faa_lightning._reporting.study import write_study_report

    write_study_report(study, curves, folder, job.folder)
    texts = [f"{table_text(found.table)}\n{paragraph(found.table.caption)}" for found in curves]
    tables = [study.failed()] if curves else [study.legend(), study.table(), study.failed()]
    texts += [table_text(table) for table in tables if table.rows]
    job.show("\n\n".join([study.lead, *texts, *notes_text(study.notes)]))
