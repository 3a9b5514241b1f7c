"""Simulated annealing in rounds. Each round starts from fresh state, so rounding never builds up."""

from collections.abc import Callable

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._search.backend import PreparedChannels
from faa_lightning._search.problem import UNLIMITED, Problem, model_rates
from faa_lightning._search.walk import Plan
from faa_lightning.physics._region import region_keys

ROUND = 512
# Moves of the successive attempts to meet the rules, and their temperatures in dB.
_ATTEMPTS = (4_000, 16_000, 64_000, 256_000, 256_000)
_GEOMETRY_TEMPERATURES = (0.15, 0.015)
# The price of violation moves by this factor each round, so that the walk stays near the edge of the rules.
# It rises twice as fast after a round that met no feasible mask.
_PRICE_STEP = 1.15
# If the last round meets none, it is repeated up to so often, each time at so many times the price.
_MENDING_ROUNDS, _MENDING_STEP = 3, 2.5
# The first price of a dB, in units of `swap_scale`. Under mrt a mask can gain far more by breaking the
# target, and a short annealing that started as cheaply as the others would never come back to it.
_FIRST_PRICE, _FIRST_PRICE_UNDER_MRT = 1.0, 3.0
# Rounding alone must not keep a climb going. bit/s/Hz.
LEAST_GAIN = 1e-4
# A climb goes through its list of swaps at most so often.
_MOST_CYCLES = 16
# Channels that a swap is tried on before it can be dropped: few in an annealing, more in a climb.
_ANNEALING_LOOK, _CLIMBING_LOOK = 4, 32


class NoFeasibleMask(InputError):
    """No mask was found that meets the goal."""


def _random_plan(
    swaps: np.ndarray, rng: np.random.Generator, temperature: float, price: float, gain: float
) -> Plan:
    """Metropolis' rule: each swap may lose an exponentially distributed amount."""
    slack = temperature * rng.standard_exponential(len(swaps))
    return Plan(swaps, slack, UNLIMITED, len(swaps), price, gain, _ANNEALING_LOOK)


def _no_channels(problem: Problem) -> PreparedChannels:
    empty = np.zeros((0, 1, problem.system.array.ports), complex)
    return PreparedChannels(empty, np.zeros(0), empty)


def violation_of(problem: Problem, ports: np.ndarray) -> float:
    """By how much a mask breaks the rules: the dB above the target, plus one for each close pair."""
    return problem.walk(ports, _no_channels(problem), climbing_plan(problem.swaps[:0]))[0].violation


def feasible_ports(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Any mask that meets the goal, found from the geometry alone."""
    none = _no_channels(problem)
    best, least = problem.zones.random_ports(rng), np.inf
    for moves in _ATTEMPTS:
        ports = problem.zones.random_ports(rng)
        for temperature in np.geomspace(*_GEOMETRY_TEMPERATURES, moves // ROUND):
            plan = _random_plan(rng.choice(problem.swaps, ROUND), rng, temperature, 1.0, 0.0)
            outcome, ports = problem.walk(ports, none, plan)
            if outcome.best_violation == 0 and not problem.is_surely_feasible(outcome.best):
                continue
            if outcome.best_violation < least:
                best, least = outcome.best, outcome.best_violation
            if least == 0:
                return best
    raise _refusal(problem, problem.mask(best))


def _refusal(problem: Problem, nearest: np.ndarray) -> NoFeasibleMask:
    goal = problem.goal
    if goal.psll_target_db is None:
        return NoFeasibleMask(
            f"No mask was found that keeps min_spacing={goal.min_spacing:g}. Lower min_spacing, or change "
            "array.active or array.zones."
        )
    psll = float(goal.level_db(problem.system, nearest))
    too_close = problem.rules.too_close
    pairs = np.triu(too_close[np.ix_(nearest, nearest)], 1).sum() if len(too_close) else 0
    spacing = f" with min_spacing={goal.min_spacing:g}" if goal.min_spacing else ""
    kind = " with psll_target_kind=realized" if goal.psll_target_kind == "realized" else ""
    close = f", with {pairs} pairs of ports too close" if pairs else ""
    fix = "Lower min_spacing" if pairs else "Raise psll_target_db or set it to null"
    region = region_keys(problem.system.array)
    where = f" under {' and '.join(f'{key}={value}' for key, value in region.items())}" if region else ""
    return NoFeasibleMask(
        f"No mask was found that meets psll_target_db={goal.psll_target_db:g}{kind}{spacing}{where}. The "
        f"best PSLL reached is {psll:z.2f} dB{close}. {fix}, or change "
        f"{', '.join([*region, 'array.active'])} or array.zones."
    )


def swap_scale(
    problem: Problem, ports: np.ndarray, prepared: PreparedChannels, rng: np.random.Generator
) -> float:
    """The typical change of one channel's rate by one swap, bit/s/Hz. It is the unit of temperature."""
    model, prepared = problem.near(ports, prepared)
    before = model_rates(ports, model, prepared)
    changes = [model_rates(mask, model, prepared) - before for mask in random_neighbours(problem, ports, rng)]
    return max(float(np.abs(np.nan_to_num(changes)).mean()), LEAST_GAIN) if changes else LEAST_GAIN


def random_neighbours(problem: Problem, ports: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Up to 32 masks [n, M] that are one short swap away from `ports`, feasible or not."""
    swaps = problem.zones.short_swaps(ports)
    swaps = rng.permutation(swaps[~np.isin(swaps[:, 1], ports)])[:32]
    masks = np.tile(ports, (len(swaps), 1))
    masks[np.arange(len(swaps)), swaps[:, 0]] = swaps[:, 1]
    return masks


def anneal(
    problem: Problem,
    ports: np.ndarray,
    channels_at: Callable[[float], PreparedChannels],
    temperatures: np.ndarray,
    scale: float,
    rng: np.random.Generator,
    moves: int = ROUND,
    slots: np.ndarray | None = None,
) -> list[tuple[float, np.ndarray]]:
    """One round at each of `temperatures`·`scale`, on the channels `channels_at(share of rounds done)`.

    A round tries `moves` swaps. If `slots` are given, the other slots keep their ports.

    Returns:
        The rate and ports of the best feasible mask of each round that met one.
    """
    found, price = [], scale * (_FIRST_PRICE_UNDER_MRT if problem.followed == "mrt" else _FIRST_PRICE)
    for index in range(len(temperatures) + _MENDING_ROUNDS):
        stage = min(index, len(temperatures) - 1)
        temperature = temperatures[stage]
        plan = _random_plan(
            problem.zones.random_swaps(ports, moves, rng, slots), rng, temperature * scale, price, scale
        )
        outcome, ports = problem.walk(ports, channels_at(stage / len(temperatures)), plan)
        is_last = stage == len(temperatures) - 1
        if outcome.best_violation == 0:
            found.append((outcome.best_rate, outcome.best))
            if is_last:
                break
        steps = 2 if outcome.best_violation else 1 if outcome.violation else -1
        factor = _MENDING_STEP if is_last else _PRICE_STEP**steps
        price = float(np.clip(price * factor, 0.1 * scale, 1e3 * scale))
    return found


def climbing_plan(swaps: np.ndarray, trials: int = UNLIMITED) -> Plan:
    """Keep each of `swaps` that is feasible and raises the mean rate, until none does or `trials` end."""
    return Plan(
        swaps,
        np.full(len(swaps), -LEAST_GAIN),
        trials,
        _MOST_CYCLES * len(swaps),
        np.inf,
        0.0,
        _CLIMBING_LOOK,
    )


def climb(problem: Problem, ports: np.ndarray, prepared: PreparedChannels) -> np.ndarray:
    """The local optimum above feasible `ports`: of all swaps on one channel, and of short ones on several."""
    swaps = problem.swaps if len(prepared.h) == 1 else problem.zones.short_swaps(ports)
    return problem.walk(ports, prepared, climbing_plan(swaps))[0].best
