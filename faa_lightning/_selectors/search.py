"""`search`: a long annealing for each channel, as the best-known reference."""

import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from faa_lightning._errors import InputError
from faa_lightning._physics.system import System
from faa_lightning._search.annealing import ROUND, anneal, climb, feasible_ports, swap_scale
from faa_lightning._search.model import links
from faa_lightning._search.problem import Problem
from faa_lightning._selectors.adaptive import CLEAR_GAIN, Adaptive
from faa_lightning._selectors.base import Selector
from faa_lightning._selectors.design_files import Designed
from faa_lightning._selectors.fit import check_fit
from faa_lightning._settings.common import RunSettings
from faa_lightning._settings.selectors import Goal, SearchSettings

logger = logging.getLogger(__name__)

# First and last temperature, in units of `swap_scale`.
_TEMPERATURES = (0.27, 0.06)


class Search(Selector):
    """Never worse than `start`. A channel's mask depends on that channel and `seed` alone."""

    _tuned_to_model = _keeps_zones = True

    def __init__(
        self, problem: Problem, start: Designed | Adaptive | None, moves: int, seed: int, threads: int
    ) -> None:
        super().__init__(problem.system)
        self._problem, self._start, self._seed, self._threads = problem, start, seed, threads
        # A small array gains nothing from slower cooling, so its moves go to restarts.
        self._chains = max(1, moves // max(len(problem.swaps) ** 2, ROUND))
        self._cooling = np.geomspace(*_TEMPERATURES, -(-moves // (self._chains * ROUND)))
        self._ports = start._ports if start else feasible_ports(problem, np.random.default_rng(seed))
        if start:
            self._seen = start._seen

    def _search(self, h: np.ndarray) -> np.ndarray:
        problem, link, rng = self._problem, links(h[None], self.system), np.random.default_rng(self._seed)
        first = self._start._improved(link) if isinstance(self._start, Adaptive) else self._ports
        scale, candidates = swap_scale(problem, first, link, rng), [first]
        for chain in range(self._chains):
            ports = problem.random_ports(rng) if chain else first
            found = anneal(problem, ports, lambda _: link, self._cooling, scale, rng)
            if found:
                candidates.append(max(found, key=lambda pair: pair[0])[1])
        tops = [climb(problem, ports, link) for ports in candidates]
        best = max(tops, key=lambda ports: problem.rates(ports, link)[0])
        return best if problem.rates(best, link)[0] > problem.rates(first, link)[0] + CLEAR_GAIN else first

    def _choose(self, channels: np.ndarray) -> np.ndarray:
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(self._threads) as pool:
            return self._problem.mask(np.array(list(pool.map(self._search, channels))))


def make_search(
    system: System,
    seed: int,
    *,
    start: Any = None,
    psll_target_db: float | None = None,
    min_spacing: float | None = None,
    threads: int = 1,
    **settings: Any,
) -> Search:
    """The target and the spacing default to those of `start`."""
    if start is not None and not isinstance(start, Designed | Adaptive):
        raise InputError("search starts from a designed or adaptive selector. Open one with load_selector.")
    changes = {"psll_target_db": psll_target_db, "min_spacing": min_spacing}
    goal = (start._goal if start else Goal()).replace(**{k: v for k, v in changes.items() if v is not None})
    caveats = _looser_than(start._goal, goal) if start else ()
    moves, problem = SearchSettings(**settings).moves, Problem(system, goal)
    if start:
        check_fit("The start of search", start.system, system, electrical=False)
        if not problem.is_feasible(problem.mask(start._ports)):
            logger.warning(
                "The design misses search's psll_target_db or min_spacing, so search starts afresh."
            )
            start = None
        elif isinstance(start, Adaptive):
            start = start._under(problem)
    search = Search(problem, start, moves, seed, RunSettings(threads=threads).threads or 1)
    search._caveats = caveats
    return search


def _looser_than(design: Goal, goal: Goal) -> tuple[str, ...]:
    looser = {
        "psll_target_db": goal.psll_target_db > design.psll_target_db,
        "min_spacing": goal.min_spacing < design.min_spacing,
    }
    return tuple(
        f"has a looser rule than the design that it starts from, which adds to its lead. For a like "
        f"comparison, set {key}={value:g}."
        for key, value in design
        if looser[key]
    )
