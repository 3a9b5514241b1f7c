"""`search`: a long annealing for each channel, as the best-known reference."""

import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from faa_lightning._errors import InputError
from faa_lightning._search import ChannelAnnealing, Problem
from faa_lightning._search.settings import SearchSettings
from faa_lightning._settings import RunSettings
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System
from faa_lightning.selectors._adaptive import Adaptive
from faa_lightning.selectors._base import Selector, Traits
from faa_lightning.selectors._compatibility import check_fit
from faa_lightning.selectors._design_files import Designed

logger = logging.getLogger(__name__)


class Search(Selector):
    """Never worse than `start`. A band's mask depends on that band and the seed alone."""

    traits = Traits(keeps_zones=True, tuned_to_model=True)

    def __init__(self, annealing: ChannelAnnealing, start: Designed | Adaptive | None, threads: int) -> None:
        super().__init__(annealing.problem.system)
        self._annealing, self._threads = annealing, threads
        self.goal = annealing.problem.goal
        self.traits = self.traits.but(objective=self.goal.objective)
        self._ports = start._ports if start else annealing.any_start()
        self._climb = start._climb.under(annealing.problem) if isinstance(start, Adaptive) else None
        if start:
            self.traits = self.traits.but(learned_from=start.traits.learned_from)

    @property
    def pilot_mask(self) -> np.ndarray:
        """The mask that it starts from."""
        return self._annealing.problem.mask(self._ports)

    def _search(self, band: np.ndarray) -> np.ndarray:
        return self._annealing.ports(band, self._climb.ports(band[None])[0] if self._climb else self._ports)

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return self.decide(channels[:, None], None)

    def decide(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(self._threads) as pool:
            return self._annealing.problem.mask(np.array(list(pool.map(self._search, bands))))


def make_search(
    system: System,
    seed: int,
    *,
    start: Any = None,
    psll_target_kind: str | None = None,
    min_spacing: float | None = None,
    objective: Any = None,
    threads: int = 1,
    **settings: Any,
) -> Search:
    """The keys of the goal default to those of `start`. `psll_target_db=None` is no target."""
    if start is not None and not isinstance(start, Designed | Adaptive):
        raise InputError("search starts from a designed or adaptive selector. Open one with load_selector.")
    given = {
        "psll_target_kind": psll_target_kind,
        "min_spacing": min_spacing,
        "objective": objective,
    }
    changes = {key: value for key, value in given.items() if value is not None}
    if "psll_target_db" in settings:
        changes["psll_target_db"] = settings.pop("psll_target_db")
    goal = (start._goal if start else Goal()).replace(**changes).for_system(system)
    caveats = _looser_than(start._goal, goal) if start else ()
    moves, problem = SearchSettings(**settings).moves, Problem(system, goal)
    if isinstance(start, Adaptive) and problem.needs_stand_in:
        taught = start._climb.problem
        problem = problem.following(taught.followed, taught.followed_objective)
    if start:
        check_fit("The start of search", start.system, system, electrical=False)
        if not problem.is_feasible(problem.mask(start._ports)):
            logger.warning("The design misses search's PSLL target or min_spacing, so search starts afresh.")
            start = None
    search = Search(ChannelAnnealing(problem, moves, seed), start, RunSettings(threads=threads).threads or 1)
    search.traits = search.traits.noting(*caveats, *problem.caveats)
    return search


def _looser_than(design: Goal, goal: Goal) -> tuple[str, ...]:
    looser = {
        "psll_target_db": (goal.psll_target_db or 0) > (design.psll_target_db or 0),
        "objective": not goal.has_objective(design.objective),
        "min_spacing": goal.min_spacing < design.min_spacing,
        "psll_target_kind": design.psll_target_kind == "realized" != goal.psll_target_kind,
    }
    return tuple(
        f"has {'another objective' if key == 'objective' else 'a looser rule'} than the design that it "
        "starts from, which adds to its lead. For a like "
        f"comparison, set {key}={format(value, 'g') if isinstance(value, float) else value}."
        for key, value in design
        if looser[key]
    )
