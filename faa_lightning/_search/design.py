"""From channels and a goal to the contents of `designed.npz` and `adaptive.npz`."""

import logging
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from faa_lightning._search.annealing import feasible_ports
from faa_lightning._search.backend import PreparedChannels
from faa_lightning._search.evolution import Evolution, evolution_work
from faa_lightning._search.problem import Problem, model_rates
from faa_lightning._search.progress import Progress
from faa_lightning._search.samples import spread_bands, spread_channels
from faa_lightning._search.schedule import CODEBOOK_SIZE, Codebook, choose_codebook, learn_swaps
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings
from faa_lightning._search.stand_in import best_plain_climb, plain_climb, varied_starts, with_best_stand_in
from faa_lightning.channels._bands import as_sequences
from faa_lightning.channels._checked import fingerprints
from faa_lightning.channels._learned import user_marks
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System

logger = logging.getLogger(__name__)

_FINALISTS = 3
# Few swaps pay on all subcarriers of a band, so most of `adaptive`'s gain there comes from its codebook. That
# is then larger, and is chosen from more unrelated masks: so many times `designed.population`.
_BAND_CODEBOOK_SIZE, _BAND_FOUNDER_FACTOR = 24, 3
# More channels than these add time and memory, but no rate: to the search, to the choice of the codebook
# (where a band counts as one), and to each of its masks' forecasts.
_MOST_CHANNELS, _CODEBOOK_BANDS, _FORECAST_CHANNELS = 2048, 400, 96
# Of training and of validation, for a precoder that the kernels do not compute and that may be slow.
_CONFIRMING_CHANNELS = 128
# The last climb under a stand-in gets one trial for so many of `designed.moves`. For an objective that the
# kernels lack it has more to make up, and gets so many trials for each.
_MOVES_PER_PLAIN_TRIAL, _TRIALS_PER_MOVE = 3, 2
# The `Progress` of polishing one finalist, of choosing the codebook, and of learning one of its masks.
_POLISHING_WORK, _CHOOSING_WORK, _TEACHING_WORK = 4096, 8192, 3072


@dataclass(frozen=True)
class Design:
    """All that the files of `designed` and `adaptive` hold."""

    system: System
    goal: Goal
    codebook: Codebook
    adaptive: AdaptiveSettings
    learned_from: np.ndarray  # fingerprints of the training and validation channels, and their users' marks
    record: dict[str, Any]  # how it was made, for people


def _teach_adaptive(
    problem: Problem,
    masks: list[np.ndarray],
    train: PreparedChannels,
    width: int,
    size: int,
    pool: Executor,
    progress: Progress,
) -> Codebook:
    """A codebook of up to `size` of `masks`, with `masks[0]` first.

    Each `width` channels in a row of `train` are subcarriers of one band, and share a mask.
    """
    progress.begin("choosing adaptive's masks")
    model, weighted = problem.near(masks[0], train)

    def rates_of(ports: np.ndarray) -> np.ndarray:
        return (
            model_rates(ports, model, weighted)
            if problem.has_kernel_objective
            else problem.rates(ports, train)
        )

    rate = progress.counting(rates_of, _CHOOSING_WORK / len(masks))
    rates = np.array(list(pool.map(rate, masks))).reshape(len(masks), -1, width).mean(axis=2)
    if not isinstance(problem.goal.objective, str):  # it may be of any size, and the choice expects rates
        rates = np.maximum(rates, rates[np.isfinite(rates)].min())
        rates /= rates.std() or 1
    chosen = choose_codebook(rates, size)
    shortfall = rates[chosen].max(axis=0) - rates

    def learn(index: int) -> tuple[np.ndarray, np.ndarray]:
        suited = np.argsort(shortfall[index], kind="stable")[:_FORECAST_CHANNELS]
        return learn_swaps(problem, masks[index], train.take(suited * width + suited % width))

    progress.begin("teaching adaptive", len(chosen) * _TEACHING_WORK)
    learned = list(pool.map(progress.counting(learn, _TEACHING_WORK), chosen))
    return Codebook(np.array(masks)[chosen], *map(np.array, zip(*learned, strict=True)))


def _winner(
    problem: Problem, finalists: list[np.ndarray], training: PreparedChannels, judge: PreparedChannels
) -> np.ndarray:
    """The best finalist by the real objective, on training and validation together.

    A few validation channels alone would be a noisy judge.
    """
    return max(
        finalists, key=lambda ports: sum(problem.rates(ports, part).sum() for part in (judge, training))
    )


def _distinct(masks: list[np.ndarray]) -> list[np.ndarray]:
    """The first of each set of equal `masks`, in their order."""
    first = np.unique(np.sort(masks, axis=1), axis=0, return_index=True)[1]
    return [masks[index] for index in np.sort(first)]


def _measure(problem: Problem) -> str:
    if not problem.is_exact:
        return "training surrogate rate"
    return "training weakest user's rate" if problem.model.weakest else "training R_EM"


def _surrogate_note(problem: Problem) -> str:
    followed = "the dual uplink's rate" if problem.followed == "wmmse" else problem.followed
    if not problem.has_kernel_objective:
        return (
            f"The search follows {problem.followed_objective} under {followed} as a surrogate. The "
            f"objective, {problem.goal.name}, decides the last climb and adaptive's masks."
        )
    return (
        f"The search follows {followed} as a surrogate. The precoder in use, "
        f"{problem.system.backend.precoder}, confirms the result."
    )


def _last_climb(
    problem: Problem,
    best: np.ndarray,
    others: list[np.ndarray],
    channels: PreparedChannels,
    moves: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """From the stand-in's `best` mask, and from `others` too if the kernels lack the objective."""
    real = problem.system.backend.precoder if problem.has_kernel_objective else problem.goal.name
    logger.info("Climbing under %s itself, which the time estimate leaves out.", real)
    if problem.has_kernel_objective:
        swaps = rng.permutation(problem.zones.short_swaps(best))
        climbed = plain_climb(problem, best, channels, swaps, -(-moves // _MOVES_PER_PLAIN_TRIAL))[0]
        return climbed if problem.is_surely_feasible(climbed) else best
    feasible = [ports for ports in others if problem.is_surely_feasible(ports)]
    starts = np.array(_distinct([best, *feasible, *varied_starts(problem, best, rng)]))
    return best_plain_climb(problem, starts, channels, _TRIALS_PER_MOVE * moves, rng)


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

    Both are normalised, [n, K, N] or [n, T, F, K, N]. The designed mask has the highest mean objective over
    realizations, time steps and subcarriers. It is learned from an even sample of at most `most_channels`.
    """
    problem, pool = Problem(system, goal), ThreadPoolExecutor(threads)
    rng, training = np.random.default_rng(seed), spread_channels(train, system, most_channels)
    most = _MOST_CHANNELS if problem.is_exact else _CONFIRMING_CHANNELS
    confirming, judge = (
        training if problem.is_exact else spread_channels(train, system, min(most, most_channels)),
        spread_channels(validation, system, most),
    )
    is_band = as_sequences(train).shape[2] > 1
    size = _BAND_CODEBOOK_SIZE if is_band else CODEBOOK_SIZE
    founder_count = designed.population * (_BAND_FOUNDER_FACTOR if is_band else 1)
    bar = Progress(_measure(problem), progress)
    try:
        with threadpool_limits(1, "blas"):
            start = feasible_ports(problem, rng)
            problem.user_rates(start, training.take(slice(2)))  # a refusal comes before the long search
            problem = with_best_stand_in(problem, start, training, rng)
            if not problem.is_exact:
                logger.info("%s", _surrogate_note(problem))
            evolution = Evolution(problem, training, start, seed)
            later = _CHOOSING_WORK + size * _TEACHING_WORK
            polishing = _FINALISTS * _POLISHING_WORK
            bar.begin("evolving", evolution_work(designed, founder_count) + polishing + later)
            population, founders = evolution.run(designed, founder_count, pool, bar)
            bar.begin("polishing", polishing + later)
            finalists = list(
                pool.map(bar.counting(evolution.polished, _POLISHING_WORK), population[:_FINALISTS])
            )
            finalists = [ports for ports in finalists if problem.is_surely_feasible(ports)] or [start]
            best = _winner(problem, finalists, confirming, judge)
            if problem.needs_stand_in:
                best = _last_climb(problem, best, population + founders, confirming, designed.moves, rng)
            images = [image for ports in (best, *population, *founders) for image in evolution.images(ports)]
            masks = _distinct([best, *images])
            most_rated = (
                most_channels if problem.has_kernel_objective else min(most_channels, _CODEBOOK_BANDS)
            )
            bands, width = spread_bands(train, system, _CODEBOOK_BANDS, most_rated)
            codebook = _teach_adaptive(
                problem, masks, problem.for_served_users(best, bands), width, size, pool, bar
            )
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for a whole generation
        bar.close()
    if not problem.is_feasible(problem.mask(best)):
        raise RuntimeError("The search and the evaluation disagree on a mask's feasibility.")
    record = {
        "seed": seed,
        "designed": dict(designed),
        "followed_precoder": problem.followed,
        "followed_objective": problem.followed_objective,
        "training_channels": len(training.h),
    }
    for part, channels in (("training", confirming), ("validation", judge)):
        rates = problem.user_rates(best, channels)
        record[f"{part}_rate_em"] = float(rates.sum(axis=1).mean())
        record[f"{part}_min_user_rate"] = float(rates.min(axis=1).mean())
        record[f"{part}_objective_value"] = float(problem.rates(best, channels).mean())
    learned_from = np.concatenate(
        [mark(part) for mark in (fingerprints, user_marks) for part in (train, validation)]
    )
    return Design(system, problem.goal, codebook, adaptive, learned_from, record)
