"""The parts of `design`'s search, and what it tells of its progress."""

import io
import logging
import re

import numpy as np
import pytest
from search.cases import ARRAY, GOAL, channels, quick_design

from faa_lightning import System
from faa_lightning._search import Problem, progress
from faa_lightning._search.annealing import anneal, feasible_ports, violation_of
from faa_lightning._search.backend import prepare_channels
from faa_lightning._search.progress import Progress


def test_a_sweep_tries_each_swap_once_before_any_twice():
    problem, rng = Problem(System(ARRAY), GOAL), np.random.default_rng(0)
    count = len(problem.swaps)
    swaps = problem.zones.random_swaps(problem.zones.random_ports(rng), 2 * count + 5, rng)
    assert len(swaps) == 2 * count + 5
    assert len(np.unique(swaps[:count], axis=0)) == len(np.unique(swaps[count:-5], axis=0)) == count


@pytest.mark.parametrize("zones", [(4, 3), (1, 1)])
def test_annealing_a_patch_leaves_the_other_ports(zones):
    system, rng = System(ARRAY.replace(zones=zones)), np.random.default_rng(0)
    problem, train = Problem(system, GOAL.replace(psll_target_db=None)), prepare_channels(channels(4), system)
    start = feasible_ports(problem, rng)
    met = anneal(problem, start, lambda _: train, np.full(3, 0.1), 1.0, rng, 64, np.arange(5))
    moved = np.array([ports != start for _, ports in met])
    assert moved[:, :5].any()
    assert not moved[:, 5:].any()


def test_the_violation_is_the_level_above_the_target():
    system, rng = System(ARRAY), np.random.default_rng(0)
    problem = Problem(system, GOAL)
    for ports in (feasible_ports(problem, rng), *(problem.zones.random_ports(rng) for _ in range(5))):
        excess = max(system.psll_db(problem.mask(ports)) - GOAL.psll_target_db, 0)
        assert violation_of(problem, ports) == pytest.approx(excess, abs=2e-3)


def test_a_log_tells_the_time_left_from_the_first_stage_to_the_last(caplog):
    with caplog.at_level(logging.INFO):
        quick_design(progress=True)
    lines = re.findall(r"(\d+)% done, about [\d:]+ left; ([^,.]+)", caplog.text)
    shares = [int(share) for share, _ in lines]
    assert shares == sorted(shares)
    assert shares[0] < 10
    assert (lines[0][1], lines[-1][1]) == ("evolving", "teaching adaptive")


def test_the_bar_estimates_from_the_work_done_and_follows_a_new_plan(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", Terminal())
    monkeypatch.setattr(progress, "monotonic", iter([100.0, 130.0, 160.0]).__next__)
    bar = Progress("rate", shown=True)
    bar.begin("first", 40)
    bar.advance(10)
    assert re.match(r"design +25%.*about 01:30 left; first", str(bar._bar))
    bar.begin("second", 20)
    bar.advance(10)
    assert re.match(r"design +67%.*about 00:30 left; second", str(bar._bar))
    bar.close()
