"""All stages in their order, and what they found."""

import dataclasses
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from faa_lightning._paper import beyond_stages, paper_stages
from faa_lightning._paper.bench import Bench
from faa_lightning._paper.plan import Plan
from faa_lightning._paper.pooled import Pooled
from faa_lightning._paper.sweeps import Rows, run_sweeps, sweep_systems
from faa_lightning.evaluation._results import Results
from faa_lightning.evaluation._timing import one_thread

_STEPS = 10

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Findings:
    """Everything that the report shows.

    Attributes:
        main: the paper's eight selectors on the test channels, and any designed and adaptive.
        ablation: the paper's eight, and the variants of Table II.
        searched: `main` and search, on the channels that search ran on.
        trials: designed and adaptive, for each value of `trials`.
        front: for each target its designed and adaptive, or why it has no design.
    """

    plan: Plan
    main: Pooled
    ablation: Pooled
    port_sweep: Rows
    user_sweep: Rows
    searched: Pooled | None
    trials: dict[int, Pooled]
    front: dict[float, Pooled | str]
    csi_errors: dict[float, Pooled]
    notes: list[str]


@one_thread()  # torch's own threads would change the last digits of a rate
def run_stages(bench: Bench) -> Findings:
    """Stages that time decisions run alone; the others use all threads."""
    # The design comes first, so that the processes of the next step find the search compiled.
    with _step(1, "Design"):
        design = beyond_stages.main_design(bench)
    with _step(2, "Training IA-ZPA, designs for the front, and genetic searches"):
        systems = sweep_systems(bench)
        long_tasks = paper_stages.training_tasks(bench) | beyond_stages.front_tasks(bench)
        # The short tasks come last, so that all processes end at about the same time.
        bench.side_by_side(long_tasks | paper_stages.genetic_tasks(bench, systems))
    with _step(3, "Table I, with decision times"):
        table = paper_stages.comparison(bench)
    with _step(4, "Table II"):
        ablation = Pooled([table, *paper_stages.ablations(bench)])
    with _step(5, "Zero-shot sweeps"):
        sweeps = run_sweeps(bench, systems)
    main, searched, trials = Pooled([table]), None, {}
    if design:
        with _step(6, "Designed and adaptive, with decision times"):
            designs = beyond_stages.comparison(bench, design)
            main = Pooled([table, designs])
        with _step(7, "Search, with decision times"):
            search = beyond_stages.search(bench, design)
            searched = Pooled([table, designs, search], bench.plan.reproduce.search_channels)
        with _step(8, "Rate against decision time"):
            variants = beyond_stages.trials(bench, design) if bench.plan.reproduce.trials else {}
            trials = {count: Pooled([designs, found]) for count, found in variants.items()}
            trials = trials or {bench.plan.adaptive.trials: Pooled([designs])}
    with _step(9, "Rate-PSLL front"):
        points = beyond_stages.front(bench).items()
        front = {target: Pooled([p]) if isinstance(p, Results) else p for target, p in points}
    with _step(10, "Rate against CSI error"):
        errors = {error: Pooled([found]) for error, found in beyond_stages.csi_errors(bench, design).items()}
    notes = [*_setup_notes(bench.plan), *bench.splits.notes, *bench.notes, *(searched or main)._info["notes"]]
    return Findings(bench.plan, main, ablation, *sweeps, searched, trials, front, errors, notes)


@contextmanager
def _step(number: int, title: str) -> Iterator[None]:
    logger.info("[%d/%d] %s", number, _STEPS, title)
    start = time.monotonic()
    yield
    logger.info("Done in %.0f s", time.monotonic() - start)


def _setup_notes(plan: Plan) -> list[str]:
    notes = []
    if not plan.is_papers_setup:
        notes.append(
            "The channel model, array or backend is not the paper's, so its values are not comparable and "
            "are not shown. The verdicts say whether its claims carry over to this set-up."
        )
    if departures := plan.departures():
        notes.append(
            f"This is not the default run, so its numbers and verdicts do not stand for that. Changed: "
            f"{', '.join(departures)}."
        )
    return notes
