"""The one compiled loop of every search: try swaps in turn, and keep those that pay."""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import kernel_in_place
from faa_lightning._search.model import SwapModel
from faa_lightning._search.patterns import Directions, Pattern, end_trial, excess_db, trial_excess_db
from faa_lightning._search.swaps import Tracker, accept_swap, propose_swap, trial_rate

# A swap is dropped early once its mean gain is this many standard errors short of what it needs.
_DOUBT = 2.5


class Rules(NamedTuple):
    """What a mask must honour. Its violation is the dB above the limit, plus one for each close pair."""

    limit: float  # on |field|², from `peak_limit`; infinite without a target
    too_close: np.ndarray  # bool [N, N], or [0, 0] without a minimum spacing
    fees: np.ndarray  # [N], what each port takes off the rate while it is active, or [0] for nothing
    slow_pattern: bool  # whether a swap's sidelobes take longer to find than its rate on several channels


class Plan(NamedTuple):
    """Which swaps a walk tries, what it accepts, and when it ends."""

    swaps: np.ndarray  # [S, 2]: a slot and a port of its zone. The list is cycled.
    slack: np.ndarray  # [S]: the loss in bit/s/Hz that each swap may cause
    trials: int  # the most swaps whose rate is computed
    steps: int  # the most swaps that are looked at. A whole cycle that keeps none also ends the walk.
    price: float  # of a unit of violation in bit/s/Hz; inf forbids any
    most_gain: float  # the most that one swap is expected to gain, to spare trials on clear violations
    first_look: int  # channels that a swap is tried on before it can be dropped


class Outcome(NamedTuple):
    """What a walk found."""

    best: np.ndarray  # [M]: of the masks met, the one with the least violation, and then the highest rate
    best_violation: float
    best_rate: float  # the mean over the channels, less the fees
    violation: float  # of the last mask, which is in `tracker.ports`


@kernel_in_place
def _close_pairs(rules: Rules, ports: np.ndarray, slot: int, port: int) -> int:
    """How many of the other slots' ports are too close to `port`."""
    count = 0
    if len(rules.too_close):
        for other in range(len(ports)):
            count += other != slot and rules.too_close[port, ports[other]]
    return count


@kernel_in_place
def _mean_gain(
    model: SwapModel,
    tracker: Tracker,
    slot: int,
    port: int,
    h: np.ndarray,
    noise: np.ndarray,
    needed: float,
    first_look: int,
) -> float:
    """The swap's mean gain over the channels, or −inf as soon as it is unlikely to reach `needed`."""
    count, total, squares = len(h), 0.0, 0.0
    if not count:
        return 0.0
    propose_swap(model, tracker, slot, port)
    for c in range(count):
        gain = trial_rate(model, tracker, c, slot, port, h[c], noise[c]) - tracker.rates[c]
        total, squares, seen = total + gain, squares + gain * gain, c + 1
        if first_look <= seen < count:
            variance = max(squares - total * total / seen, 0.0) / (seen - 1)
            if total / seen + _DOUBT * np.sqrt(variance * (1 / seen - 1 / count)) < needed:
                return -np.inf
    return total / count


def walk(
    model: SwapModel,
    grid: Directions,
    rules: Rules,
    plan: Plan,
    tracker: Tracker,
    pattern: Pattern,
    h: np.ndarray,
    noise: np.ndarray,
) -> Outcome:
    """Keep each swap for which gain − price·(rise in violation) > −slack. Updates `tracker` and `pattern`.

    With no channels, the walk lowers the violation alone.
    """
    best, active = tracker.ports.copy(), np.zeros(len(model.interaction), bool)
    return Outcome(best, *_walk(model, grid, rules, plan, tracker, pattern, h, noise, best, active))


@kernel_in_place
def _walk(
    model: SwapModel,
    grid: Directions,
    rules: Rules,
    plan: Plan,
    tracker: Tracker,
    pattern: Pattern,
    h: np.ndarray,
    noise: np.ndarray,
    best: np.ndarray,
    active: np.ndarray,
) -> tuple[float, float, float]:
    ports, limit, pairs, rate = tracker.ports, rules.limit, 0, 0.0
    for slot in range(len(ports)):
        active[ports[slot]] = True
        pairs += _close_pairs(rules, ports, slot, ports[slot])
        if len(rules.fees):
            rate -= rules.fees[ports[slot]]
    pairs //= 2
    for c in range(len(h)):
        rate += tracker.rates[c] / len(h)
    violation = excess_db(grid, pattern, limit, np.inf) + pairs
    best_violation, best_rate = violation, rate
    # The cheaper test goes first, so that most swaps never need the other one.
    rate_first = len(h) == 1 or (len(h) > 1 and rules.slow_pattern)
    trials = idle = 0
    for step in range(plan.steps):
        if trials >= plan.trials or idle >= len(plan.swaps):
            break
        idle += 1
        index = step % len(plan.swaps)
        slot, port, slack = plan.swaps[index, 0], plan.swaps[index, 1], plan.slack[index]
        if active[port]:
            continue
        old = ports[slot]
        new_pairs = pairs + _close_pairs(rules, ports, slot, port) - _close_pairs(rules, ports, slot, old)
        new_violation, spare = np.float64(new_pairs), violation - new_pairs
        if spare < 0 and plan.price == np.inf:
            continue
        fee = rules.fees[port] - rules.fees[old] if len(rules.fees) else 0.0
        if not rate_first:
            room_db = spare + (plan.most_gain + max(-fee, 0.0) + slack) / plan.price
            new_violation += trial_excess_db(grid, pattern, slot, old, port, limit, room_db)
            if new_violation == np.inf:
                continue
        needed = (plan.price * (new_violation - violation) if new_violation != violation else 0.0) - slack
        trials += 1
        gain = _mean_gain(model, tracker, slot, port, h, noise, needed + fee, plan.first_look) - fee
        if not gain > needed:
            if not rate_first:
                end_trial(grid, pattern, slot, old, port, limit, False)
            continue
        if rate_first:
            room_db = spare + (gain + slack) / plan.price
            new_violation += trial_excess_db(grid, pattern, slot, old, port, limit, room_db)
            if new_violation == np.inf:
                continue
        end_trial(grid, pattern, slot, old, port, limit, True)
        accept_swap(model, tracker, slot, port)
        active[old], active[port] = False, True
        pairs, violation, rate, idle = new_pairs, new_violation, rate + gain, 0
        if violation < best_violation or (violation == best_violation and rate > best_rate):
            for i in range(len(ports)):
                best[i] = ports[i]
            best_violation, best_rate = violation, rate
    return best_violation, best_rate, violation


def swap_gains(
    model: SwapModel, tracker: Tracker, swaps: np.ndarray, h: np.ndarray, noise: float
) -> np.ndarray:
    """The gain [S] of each of `swaps` on the tracker's one channel h [K, N]; 0 where the port is active."""
    gains, idle = np.zeros(len(swaps)), np.ones(len(model.interaction), bool)
    idle[tracker.ports] = False
    _fill_gains(model, tracker, swaps, idle, h, noise, gains)
    return gains


@kernel_in_place
def _fill_gains(
    model: SwapModel,
    tracker: Tracker,
    swaps: np.ndarray,
    idle: np.ndarray,
    h: np.ndarray,
    noise: float,
    gains: np.ndarray,
) -> None:
    for index in range(len(swaps)):
        slot, port = swaps[index, 0], swaps[index, 1]
        if idle[port]:
            propose_swap(model, tracker, slot, port)
            gains[index] = trial_rate(model, tracker, 0, slot, port, h, noise) - tracker.rates[0]


def permitted(
    grid: Directions, rules: Rules, pattern: Pattern, ports: np.ndarray, swaps: np.ndarray
) -> np.ndarray:
    """Whether each of `swaps` [S, 2], taken alone, keeps a feasible mask feasible. Their ports are idle."""
    passes = np.zeros(len(swaps), bool)
    _fill_passes(grid, rules, pattern, ports, swaps, passes)
    return passes


@kernel_in_place
def _fill_passes(
    grid: Directions, rules: Rules, pattern: Pattern, ports: np.ndarray, swaps: np.ndarray, passes: np.ndarray
) -> None:
    for index in range(len(swaps)):
        slot, port = swaps[index, 0], swaps[index, 1]
        if not _close_pairs(rules, ports, slot, port):
            passes[index] = trial_excess_db(grid, pattern, slot, ports[slot], port, rules.limit, 0.0) == 0
            if passes[index]:
                end_trial(grid, pattern, slot, ports[slot], port, rules.limit, False)
