"""From channels and a goal to the contents of `designed.npz` and `adaptive.npz`."""

import logging
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from faa_lightning._search.annealing import feasible_ports
from faa_lightning._search.evolution import Evolution
from faa_lightning._search.model import PreparedChannels, prepare_channels
from faa_lightning._search.problem import Problem
from faa_lightning._search.schedule import Codebook, choose_codebook, learn_swaps
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings, Goal
from faa_lightning.channels._checked import fingerprints
from faa_lightning.physics._system import System

logger = logging.getLogger(__name__)

# A few validation channels are a noisy judge, so they choose only among the best on training.
_FINALISTS = 3
# More channels than these add time and memory, but no rate.
_MOST_BYTES = 2**29
_MOST_CHANNELS, _CODEBOOK_CHANNELS, _SCHEDULE_CHANNELS = 2048, 600, 160


@dataclass(frozen=True)
class Design:
    system: System
    goal: Goal
    codebook: Codebook
    adaptive: AdaptiveSettings
    seen: np.ndarray  # fingerprints of the training and validation channels
    record: dict[str, Any]  # how it was made, for people


class _Progress:
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self, name: str, total: int, shown: bool) -> None:
        self._name, self._total, self._shown, self._done = name, total, shown, 0
        self._bar = tqdm(total=total, desc=name, leave=False, disable=None if shown else True)

    def step(self, rate: float | None = None) -> None:
        self._done += 1
        note = "" if rate is None else f"training R_EM {rate:.2f}"
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update()
        if self._shown and self._bar.disable and self._done % -(-self._total // 8) == 0:
            logger.info("%s: step %d of %d. %s", self._name, self._done, self._total, note)
        if self._done == self._total:
            self._bar.close()


def _spread(channels: np.ndarray, system: System, most: int) -> PreparedChannels:
    """At most `most` of the channels, evenly spaced."""
    count = min(len(channels), most, max(16, _MOST_BYTES // (16 * channels[0].size)))
    return prepare_channels(channels[np.arange(count) * len(channels) // count], system)


def _teach_adaptive(
    problem: Problem, masks: list[np.ndarray], train: PreparedChannels, pool: Executor, progress: bool
) -> Codebook:
    """From `masks` and their mirror images, with `masks[0]` first."""
    candidates = [masks[0], *(image for ports in masks for image in problem.mirror_images(ports))]
    rates = np.array(list(pool.map(lambda ports: problem.rates(ports, train), candidates)))
    chosen = choose_codebook(rates)
    shortfall = rates[chosen].max(axis=0) - rates

    def learn(index: int) -> tuple[np.ndarray, np.ndarray]:
        suited = np.argsort(shortfall[index], kind="stable")[:_SCHEDULE_CHANNELS]
        return learn_swaps(problem, candidates[index], train.take(suited))

    bar, learned = _Progress("adaptive", len(chosen), progress), []
    for pair in pool.map(learn, chosen):
        learned.append(pair)
        bar.step()
    return Codebook(np.array(candidates)[chosen], *map(np.array, zip(*learned, strict=True)))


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
    problem, pool = Problem(system, goal), ThreadPoolExecutor(threads)
    training, judge = (_spread(channels, system, _MOST_CHANNELS) for channels in (train, validation))
    try:
        with threadpool_limits(1, "blas"):
            evolution = Evolution(
                problem, training, feasible_ports(problem, np.random.default_rng(seed)), seed
            )
            bar = _Progress("designed", designed.population * (designed.generations + 1), progress)
            population, founders = evolution.run(designed, pool, bar.step)
            finalists = list(pool.map(evolution.polished, [ports for _, ports in population[:_FINALISTS]]))
            rates = [float(problem.rates(ports, judge).mean()) for ports in finalists]
            masks = [finalists[int(np.argmax(rates))], *(ports for _, ports in population + founders)]
            teaching = _spread(train, system, _CODEBOOK_CHANNELS)
            codebook = _teach_adaptive(problem, masks, teaching, pool, progress)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for a whole generation
    if not problem.is_feasible(problem.mask(codebook.ports[0])):
        raise RuntimeError("The search and the evaluation disagree on a mask's feasibility.")
    record = {
        "seed": seed,
        "designed": dict(designed),
        "training_channels": len(training.h),
        "training_rate_em": float(problem.rates(codebook.ports[0], training).mean()),
        "validation_rate_em": max(rates),
    }
    seen = np.concatenate([fingerprints(train), fingerprints(validation)])
    return Design(system, goal, codebook, adaptive, seen, record)
