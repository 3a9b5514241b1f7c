"""Simulated annealing in rounds. Each round starts from fresh state, so rounding never builds up."""

from collections.abc import Callable

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._search.model import PreparedChannels
from faa_lightning._search.problem import UNLIMITED, Problem
from faa_lightning._search.walk import Plan

ROUND = 512
# Moves of the successive attempts to meet the rules, and their temperatures in dB.
_ATTEMPTS = (4_000, 16_000, 64_000, 256_000, 256_000)
_GEOMETRY_TEMPERATURES = (0.15, 0.015)
# The price of violation moves by this factor each round, so that the walk stays near the edge of the rules.
_PRICE_STEP = 1.15
# Rounding alone must not keep a climb going. bit/s/Hz.
LEAST_GAIN = 1e-4
# A mask must win by more than two double-precision implementations can differ. bit/s/Hz.
CLEAR_GAIN = 1e-6
_MOST_CYCLES = 16


class NoFeasibleMask(InputError):
    """No mask was found that meets the goal."""


def _random_plan(
    problem: Problem, rng: np.random.Generator, temperature: float, price: float, gain: float
) -> Plan:
    swaps = problem.swaps[rng.integers(len(problem.swaps), size=ROUND)]
    return Plan(swaps, temperature * rng.standard_exponential(ROUND), UNLIMITED, ROUND, price, gain, 4)


def feasible_ports(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Any mask that meets the goal, found from the geometry alone."""
    none = PreparedChannels(np.zeros((0, 1, problem.system.array.ports), complex), np.zeros(0))
    best, least = problem.random_ports(rng), np.inf
    for moves in _ATTEMPTS:
        ports = problem.random_ports(rng)
        for temperature in np.geomspace(*_GEOMETRY_TEMPERATURES, moves // ROUND):
            outcome, ports = problem.walk(ports, none, _random_plan(problem, rng, temperature, 1.0, 0.0))
            if outcome.best_violation < least:
                best, least = outcome.best, outcome.best_violation
            if least == 0:
                return best
    raise _refusal(problem, problem.mask(best))


def _refusal(problem: Problem, nearest: np.ndarray) -> NoFeasibleMask:
    goal, psll = problem.goal, float(problem.system.psll_db(nearest))
    too_close = problem.rules.too_close
    pairs = np.triu(too_close[np.ix_(nearest, nearest)], 1).sum() if len(too_close) else 0
    spacing = f" with min_spacing={goal.min_spacing:g}" if goal.min_spacing else ""
    close = f", with {pairs} pairs of ports too close" if pairs else ""
    fix = "Lower min_spacing" if pairs else "Raise psll_target_db"
    return NoFeasibleMask(
        f"No mask was found that meets psll_target_db={goal.psll_target_db:g}{spacing}. The best PSLL "
        f"reached is {psll:.2f} dB{close}. {fix}, or change array.active or array.zones."
    )


def swap_scale(
    problem: Problem, ports: np.ndarray, prepared: PreparedChannels, rng: np.random.Generator
) -> float:
    """The typical change of one channel's rate by one swap, bit/s/Hz. It is the unit of temperature."""
    free = problem.swaps[~np.isin(problem.swaps[:, 1], ports)]
    before, changes = problem.rates(ports, prepared), [np.zeros(1)]
    for slot, port in rng.permutation(free)[:32]:
        swapped = ports.copy()
        swapped[slot] = port
        changes.append(problem.rates(swapped, prepared) - before)
    return max(float(np.abs(np.concatenate(changes)).mean()), LEAST_GAIN)


def anneal(
    problem: Problem,
    ports: np.ndarray,
    channels_at: Callable[[float], PreparedChannels],
    temperatures: np.ndarray,
    scale: float,
    rng: np.random.Generator,
) -> list[tuple[float, np.ndarray]]:
    """One round at each of `temperatures`·`scale`, on the channels `channels_at(share of rounds done)`.

    Returns:
        The rate and ports of the best feasible mask of each round that met one.
    """
    found, price = [], scale
    for index, temperature in enumerate(temperatures):
        plan = _random_plan(problem, rng, temperature * scale, price, scale)
        outcome, ports = problem.walk(ports, channels_at(index / len(temperatures)), plan)
        price = float(
            np.clip(price * _PRICE_STEP ** (1 if outcome.violation else -1), 0.1 * scale, 1e3 * scale)
        )
        if outcome.best_violation == 0:
            found.append((outcome.best_rate, outcome.best))
    return found


def climbing_plan(swaps: np.ndarray, trials: int = UNLIMITED) -> Plan:
    """Keep each of `swaps` that is feasible and raises the mean rate, until none does or `trials` end."""
    return Plan(swaps, np.full(len(swaps), -LEAST_GAIN), trials, _MOST_CYCLES * len(swaps), np.inf, 0.0, 32)


def climb(problem: Problem, ports: np.ndarray, prepared: PreparedChannels) -> np.ndarray:
    """The local optimum above feasible `ports`."""
    return problem.walk(ports, prepared, climbing_plan(problem.swaps))[0].best
