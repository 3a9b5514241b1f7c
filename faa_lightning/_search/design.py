"""From channels and a goal to the contents of `designed.npz` and `adaptive.npz`."""

import logging
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from faa_lightning._search.annealing import feasible_ports
from faa_lightning._search.backend import PreparedChannels
from faa_lightning._search.evolution import Evolution
from faa_lightning._search.own_precoder import plain_climb, with_best_stand_in
from faa_lightning._search.problem import Problem, model_rates
from faa_lightning._search.samples import spread_bands, spread_channels
from faa_lightning._search.schedule import Codebook, choose_codebook, learn_swaps
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings, Goal
from faa_lightning.channels._checked import fingerprints
from faa_lightning.physics._system import System

logger = logging.getLogger(__name__)

# A few validation channels are a noisy judge, so they choose only among the best on training.
_FINALISTS = 3
# More channels than these add time and memory, but no rate: to the search, to the choice of the codebook
# (where a band counts as one), and to each of its masks' forecasts.
_MOST_CHANNELS, _CODEBOOK_BANDS, _FORECAST_CHANNELS = 2048, 600, 160
# Of training and of validation, for a precoder that the kernels do not compute and that may be slow.
_CONFIRMING_CHANNELS = 128
# The last climb under a user's precoder gets one trial for so many of `designed.moves`.
_MOVES_PER_PLAIN_TRIAL = 8


@dataclass(frozen=True)
class Design:
    """All that the files of `designed` and `adaptive` hold."""

    system: System
    goal: Goal
    codebook: Codebook
    adaptive: AdaptiveSettings
    seen: np.ndarray  # fingerprints of the training and validation channels
    record: dict[str, Any]  # how it was made, for people


class _Progress:
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self, name: str, total: int, shown: bool, measure: str = "") -> None:
        self._name, self._total, self._shown, self._done = name, total, shown, 0
        self._measure = measure
        self._bar = tqdm(total=total, desc=name, leave=False, disable=None if shown else True)

    def step(self, rate: float | None = None) -> None:
        self._done += 1
        note = "" if rate is None else f"training {self._measure} {rate:.2f}"
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update()
        if self._shown and self._bar.disable and self._done % -(-self._total // 8) == 0:
            logger.info("%s: step %d of %d. %s", self._name, self._done, self._total, note)

    def close(self) -> None:
        self._bar.close()


def _teach_adaptive(
    problem: Problem,
    masks: list[np.ndarray],
    train: PreparedChannels,
    width: int,
    pool: Executor,
    progress: bool,
) -> Codebook:
    """The codebook, chosen from `masks` and their mirror images, with `masks[0]` first.

    Each `width` channels in a row of `train` are subcarriers of one band, and share a mask.
    """
    candidates = [masks[0], *(image for ports in masks for image in problem.mirror_images(ports))]
    model, weighted = problem.near(masks[0], train)
    rates = np.array(list(pool.map(lambda ports: model_rates(ports, model, weighted), candidates)))
    rates = rates.reshape(len(candidates), -1, width).mean(axis=2)
    chosen = choose_codebook(rates)
    shortfall = rates[chosen].max(axis=0) - rates

    def learn(index: int) -> tuple[np.ndarray, np.ndarray]:
        suited = np.argsort(shortfall[index], kind="stable")[:_FORECAST_CHANNELS]
        return learn_swaps(problem, candidates[index], train.take(suited * width + suited % width))

    bar, learned = _Progress("adaptive", len(chosen), progress), []
    for pair in pool.map(learn, chosen):
        learned.append(pair)
        bar.step()
    bar.close()
    return Codebook(np.array(candidates)[chosen], *map(np.array, zip(*learned, strict=True)))


def _winner(
    problem: Problem, finalists: list[np.ndarray], training: PreparedChannels, judge: PreparedChannels
) -> np.ndarray:
    """The best finalist under the real precoder: on validation, and on training too if that is news."""
    judges = [judge] if problem.is_exact else [judge, training]
    return max(finalists, key=lambda ports: sum(problem.rates(ports, part).sum() for part in judges))


def _surrogate_note(problem: Problem) -> str:
    followed = "the dual uplink's rate" if problem.followed == "wmmse" else problem.followed
    return (
        f"The search follows {followed} as a surrogate. The precoder in use, "
        f"{problem.system.backend.precoder}, confirms the result."
    )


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
    most_channels: int = _MOST_CHANNELS,
) -> Design:
    """Search on `train`, and choose on `validation`. Raises `NoFeasibleMask`.

    Both are `as_seen`, and [n, K, N] or [n, T, F, K, N]. The designed mask has the highest mean rate over
    realizations, time steps and subcarriers. It is learned from an even sample of at most `most_channels`.
    """
    problem, pool = Problem(system, goal), ThreadPoolExecutor(threads)
    rng, training = np.random.default_rng(seed), spread_channels(train, system, most_channels)
    most = _MOST_CHANNELS if problem.is_exact else _CONFIRMING_CHANNELS
    confirming, judge = (
        training if problem.is_exact else spread_channels(train, system, min(most, most_channels)),
        spread_channels(validation, system, most),
    )
    try:
        with threadpool_limits(1, "blas"):
            start = feasible_ports(problem, rng)
            problem.user_rates(start, training.take(slice(2)))  # a refusal comes before the long search
            problem = with_best_stand_in(problem, start, training, rng)
            if not problem.is_exact:
                logger.info("%s", _surrogate_note(problem))
            evolution = Evolution(problem, training, start, seed)
            steps = designed.population * (designed.generations + 1)
            measure = "weakest user's rate" if problem.model.weakest else "R_EM"
            bar = _Progress("designed", steps, progress, measure if problem.is_exact else "surrogate rate")
            population, founders = evolution.run(designed, pool, bar.step)
            bar.close()
            finalists = list(
                pool.map(
                    lambda member: evolution.polished(member[1], designed.moves), population[:_FINALISTS]
                )
            )
            finalists = [ports for ports in finalists if problem.holds_in_double(ports)] or [start]
            best = _winner(problem, finalists, confirming, judge)
            if problem.is_own:
                logger.info("Climbing under %s itself.", system.backend.precoder)
                trials = -(-designed.moves // _MOVES_PER_PLAIN_TRIAL)
                swaps = rng.permutation(problem.zones.short_swaps(best))
                climbed = plain_climb(problem, best, confirming, swaps, trials)
                best = climbed if problem.holds_in_double(climbed) else best
            masks = [best, *(ports for _, ports in population + founders)]
            bands, width = spread_bands(train, system, _CODEBOOK_BANDS, most_channels)
            codebook = _teach_adaptive(problem, masks, problem.as_served(best, bands), width, pool, progress)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for a whole generation
    if not problem.is_feasible(problem.mask(best)):
        raise RuntimeError("The search and the evaluation disagree on a mask's feasibility.")
    record = {
        "seed": seed,
        "designed": dict(designed),
        "followed_precoder": problem.followed,
        "training_channels": len(training.h),
    }
    for part, channels in (("training", confirming), ("validation", judge)):
        rates = problem.user_rates(best, channels)
        record[f"{part}_rate_em"] = float(rates.sum(axis=1).mean())
        record[f"{part}_min_user_rate"] = float(rates.min(axis=1).mean())
    seen = np.concatenate([fingerprints(train), fingerprints(validation)])
    return Design(system, problem.goal, codebook, adaptive, seen, record)
