"""From channels and a goal to the contents of `designed.npz` and `adaptive.npz`."""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from faa_lightning._channels.checked import fingerprints
from faa_lightning._physics.system import System
from faa_lightning._search.annealing import NoFeasibleMask, feasible_ports
from faa_lightning._search.evolution import Evolution
from faa_lightning._search.model import Links, links
from faa_lightning._search.problem import Problem
from faa_lightning._search.schedule import SCHEDULE_STEPS, learn_schedule
from faa_lightning._settings.selectors import AdaptiveSettings, DesignedSettings, Goal

__all__ = ["Design", "NoFeasibleMask", "make_design"]

logger = logging.getLogger(__name__)

# A few validation channels are a noisy judge, so they choose only among the best on training.
_FINALISTS = 3
# More channels than these add time and memory, but no rate.
_MOST_CHANNELS, _MOST_BYTES, _SCHEDULE_CHANNELS = 2048, 2**29, 400


@dataclass(frozen=True)
class Design:
    system: System
    goal: Goal
    ports: np.ndarray  # [M], the designed mask in slots
    swaps: np.ndarray  # [L, 2], adaptive's schedule
    adaptive: AdaptiveSettings
    seen: np.ndarray  # fingerprints of the training and validation channels
    record: dict[str, Any]  # how it was made, for people


def _spread(channels: np.ndarray, system: System, most: int) -> Links:
    """At most `most` of the channels, evenly spaced."""
    count = min(len(channels), most, max(16, _MOST_BYTES // (16 * channels[0].size)))
    return links(channels[np.arange(count) * len(channels) // count], system)


def make_design(
    system: System,
    train: np.ndarray,
    validation: np.ndarray,
    goal: Goal,
    designed: DesignedSettings,
    adaptive: AdaptiveSettings,
    *,
    seed: int = 0,
    threads: int = 1,
    progress: bool = False,
) -> Design:
    """Search on normalised `train` [n, K, N], and choose on `validation`. Raises `NoFeasibleMask`."""
    problem, hidden = Problem(system, goal), None if progress else True
    pool = ThreadPoolExecutor(threads)
    try:
        with threadpool_limits(1, "blas"):
            start = feasible_ports(problem, np.random.default_rng(seed))
            training = _spread(train, system, _MOST_CHANNELS)
            evolution = Evolution(problem, training, start, seed)
            total = designed.population * (designed.generations + 1)
            with tqdm(total=total, desc="designed", unit="annealing", leave=False, disable=hidden) as bar:

                def report(rate: float) -> None:
                    bar.set_postfix_str(f"training R_EM {rate:.2f}", refresh=False)
                    bar.update()
                    done = next(steps)
                    if progress and bar.disable and done % designed.population == 0:
                        logger.info("designed: %d of %d annealings, training R_EM %.2f", done, total, rate)

                steps = iter(range(1, total + 1))
                population = evolution.run(designed, pool, report)
            finalists = list(pool.map(evolution.polished, [ports for _, ports in population[:_FINALISTS]]))
            judge = _spread(validation, system, _MOST_CHANNELS)
            rates = [float(problem.rates(ports, judge).mean()) for ports in finalists]
            ports = finalists[int(np.argmax(rates))]
            with tqdm(total=SCHEDULE_STEPS, desc="adaptive", unit="swap", leave=False, disable=hidden) as bar:
                swaps = learn_schedule(problem, ports, _spread(train, system, _SCHEDULE_CHANNELS), bar.update)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for a whole generation
    if not problem.is_feasible(problem.mask(ports)):
        raise RuntimeError("The search and the evaluation disagree on a mask's feasibility.")
    record = {
        "seed": seed,
        "designed": dict(designed),
        "training_channels": len(training.h),
        "training_rate_em": float(problem.rates(ports, training).mean()),
        "validation_rate_em": max(rates),
    }
    seen = np.concatenate([fingerprints(train), fingerprints(validation)])
    return Design(system, goal, ports, swaps, adaptive, seen, record)
