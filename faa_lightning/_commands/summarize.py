"""The `summarize` command."""

import dataclasses
import itertools
from pathlib import Path

from faa_lightning._commands.job import FAILURE_FILE, Job
from faa_lightning._errors import InputError
from faa_lightning._reporting.curves import Curves
from faa_lightning._reporting.last_sweep import against_last_sweeps
from faa_lightning._reporting.run_curves import curves_over, is_paired
from faa_lightning._reporting.run_inputs import by_content
from faa_lightning._reporting.run_metrics import check_metric, default_metric
from faa_lightning._reporting.runs import OUTAGE, Failure, Run, find_runs
from faa_lightning._reporting.seeds import over_seeds
from faa_lightning._reporting.table import counted
from faa_lightning._reporting.terminal import notes_text, paragraph, table_text
from faa_lightning._settings import Settings, Text, section


class SummarizeSettings(Settings):
    runs: Text | None = None
    x: Text | None = None
    metric: str | list[str] | None = None
    relative_to: Text | None = None
    xlabel: Text | None = None
    ylabel: Text | list[Text] | None = None

    def _check(self) -> None:
        if not self.x and (self.relative_to or OUTAGE in _listed(self.metric)):
            key = "relative_to" if self.relative_to else f"metric={OUTAGE}"
            raise InputError(f"{key} chooses what curves show, so it needs x=KEY, the key that was swept.")
        figures = max(1, len(_listed(self.metric))) if self.x else 1
        if len(_listed(self.ylabel)) not in (0, figures):
            raise InputError(
                f"ylabel has {counted(len(_listed(self.ylabel)), 'label')} for {counted(figures, 'figure')}. "
                "Give a list with one for each metric of the curves."
            )


def _listed(value: str | list[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else value or []


def summarize(job: Job) -> None:
    settings = section(SummarizeSettings, job.config)
    if not settings.runs:
        raise InputError("runs is required. Set runs=DIR, the folder of a command that ran with -m.")
    folder = Path(settings.runs).expanduser()
    runs, failures, notes = _read(folder)
    for metric in _listed(settings.metric):
        check_metric(runs, metric)
    curves, on_curves = _curves(runs, settings.x, settings) if settings.x else ([], [])
    study = over_seeds(runs, failures, settings.x, [] if curves else _listed(settings.metric))
    study.notes[:] = dict.fromkeys([*notes, *study.notes, *on_curves])

    from faa_lightning._reporting.study import write_study_report
    from faa_lightning._reporting.style import check_axis_label

    for key in ("xlabel", "ylabel"):
        for label in _listed(getattr(settings, key)):
            check_axis_label(key, label)
    labels = (None, None) if curves else (settings.xlabel, next(iter(_listed(settings.ylabel)), None))
    write_study_report(study, curves, folder, job.folder, labels)
    texts = [f"{table_text(found.table)}\n{paragraph(found.table.caption)}" for found in curves]
    tables = [] if curves else [study.legend(), study.validation(), study.table()]
    texts += [table_text(table) for table in (*tables, study.failed()) if table.rows]
    job.show("\n\n".join([study.lead, *texts, *map(paragraph, study.choices), *notes_text(study.notes)]))


def _read(folder: Path) -> tuple[list[Run], list[Failure], list[str]]:
    """The finished runs in `folder`, the jobs that are not, and what a reader has to know about them."""
    if not folder.is_dir():
        fault = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"runs={folder} {fault}. Give the folder of a command that ran with -m.")
    runs, failures = find_runs(folder, FAILURE_FILE)
    if not runs and not failures:
        raise InputError(f"runs={folder} holds no runs. Give the folder of a command that ran with -m.")
    unstarted, left_behind = against_last_sweeps(folder, runs, failures)
    if not runs:
        listed = "".join(f"\n  {failure.name}: {failure.reason}" for failure in failures)
        raise InputError(f"runs={folder} holds no finished run. Mend the causes, and run it again:{listed}")
    runs, on_inputs = by_content(runs)
    return runs, [*failures, *unstarted], [*left_behind, *on_inputs]


def _curves(runs: list[Run], x: str, settings: SummarizeSettings) -> tuple[list[Curves], list[str]]:
    metrics = _listed(settings.metric) or [default_metric(runs)]
    if settings.relative_to and not any(is_paired(runs, metric) for metric in metrics):
        raise InputError(
            f"relative_to needs paired differences, and these runs hold none of {', '.join(metrics)}. Choose "
            "rate_em, rate_net, objective_value or a metric of your own, or leave it out."
        )
    curves, notes = [], []
    for metric, ylabel in dict(itertools.zip_longest(metrics, _listed(settings.ylabel))).items():
        found, more = curves_over(runs, x, metric, settings.relative_to)
        curves.append(dataclasses.replace(found, labels=(settings.xlabel, ylabel)))
        notes += more
    return curves, notes
