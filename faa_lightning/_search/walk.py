"""The one compiled loop of every search: try swaps in turn, and keep those that pay."""

from typing import NamedTuple

import numpy as np

from faa_lightning._compiled import copy_into, kernel
from faa_lightning._search.model import SwapModel
from faa_lightning._search.sidelobes import SidelobeGrid, TrackedPattern, move_port, peak_power
from faa_lightning._search.swaps import Tracker, accept_swap, propose_swap, trial_rate

# A swap is dropped early once its mean gain is this many standard errors short of what it needs.
_DOUBT = 2.5


class Rules(NamedTuple):
    """What a mask must honour. Its violation is the dB above the limit, plus one for each close pair."""

    limit: float  # on |field|², from `peak_limit`
    too_close: np.ndarray  # bool [N, N], or [0, 0] without a minimum spacing


class Plan(NamedTuple):
    swaps: np.ndarray  # [S, 2]: a slot and a port of its zone. The list is cycled.
    slack: np.ndarray  # [S]: the loss in bit/s/Hz that each swap may cause
    trials: int  # the walk ends after so many rate trials,
    steps: int  # or so many swaps looked at, or a whole cycle that keeps none
    price: float  # of a unit of violation in bit/s/Hz; inf forbids any
    most_gain: float  # the most that one swap is expected to gain, to spare trials on clear violations
    first_look: int  # channels that a swap is tried on before it can be dropped


class Outcome(NamedTuple):
    best: np.ndarray  # [M]: of the masks met, the one with the least violation, and then the highest rate
    best_violation: float
    best_rate: float
    violation: float  # of the last mask, which is in `tracker.ports`


@kernel
def _close_pairs(rules: Rules, ports: np.ndarray, slot: int, port: int) -> int:
    count = 0
    if len(rules.too_close):
        for other in range(len(ports)):
            count += other != slot and rules.too_close[port, ports[other]]
    return count


@kernel
def _excess_db(
    grid: SidelobeGrid, pattern: TrackedPattern, old: int, new: int, limit: float, room_db: float
) -> float:
    """Swap in `pattern`, and return the dB above `limit`. If that is more than `room_db`: undo, and inf."""
    ceiling = limit * 10 ** (min(room_db, 300.0) / 10)
    move_port(grid, pattern, old, new)
    peak = peak_power(grid, pattern, limit, ceiling)
    if peak <= ceiling:
        return 10 * np.log10(peak / limit)
    move_port(grid, pattern, new, old)
    return np.inf


@kernel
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


@kernel
def walk(
    model: SwapModel,
    grid: SidelobeGrid,
    rules: Rules,
    plan: Plan,
    tracker: Tracker,
    pattern: TrackedPattern,
    h: np.ndarray,
    noise: np.ndarray,
) -> Outcome:
    """Keep each swap for which gain − price·(rise in violation) > −slack. Updates `tracker` and `pattern`.

    With no channels, the walk lowers the violation alone.
    """
    ports, limit = tracker.ports, rules.limit
    active, pairs, rate = np.zeros(len(model.interaction), np.bool_), 0, 0.0
    for slot in range(len(ports)):
        active[ports[slot]] = True
        pairs += _close_pairs(rules, ports, slot, ports[slot])
    pairs //= 2
    for c in range(len(h)):
        rate += tracker.rates[c] / len(h)
    violation = 10 * np.log10(peak_power(grid, pattern, limit, np.inf) / limit) + pairs
    best, best_violation, best_rate = ports.copy(), violation, rate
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
        # The cheaper test goes first: the rate on one channel, the sidelobes on several.
        if len(h) != 1:
            room_db = spare + (plan.most_gain + slack) / plan.price
            new_violation += _excess_db(grid, pattern, old, port, limit, room_db)
            if new_violation == np.inf:
                continue
        needed = (plan.price * (new_violation - violation) if new_violation != violation else 0.0) - slack
        trials += 1
        gain = _mean_gain(model, tracker, slot, port, h, noise, needed, plan.first_look)
        if not gain > needed:
            if len(h) != 1:
                move_port(grid, pattern, port, old)
            continue
        if len(h) == 1:
            new_violation += _excess_db(grid, pattern, old, port, limit, spare + (gain + slack) / plan.price)
            if new_violation == np.inf:
                continue
        accept_swap(model, tracker, slot, port)
        active[old], active[port] = False, True
        pairs, violation, rate, idle = new_pairs, new_violation, rate + gain, 0
        if violation < best_violation or (violation == best_violation and rate > best_rate):
            copy_into(best, ports)
            best_violation, best_rate = violation, rate
    return Outcome(best, best_violation, best_rate, violation)


@kernel
def swap_gains(
    model: SwapModel, tracker: Tracker, swaps: np.ndarray, h: np.ndarray, noise: float
) -> np.ndarray:
    """The gain [S] of each of `swaps` on the tracker's one channel h [K, N]; 0 where the port is active."""
    gains = np.zeros(len(swaps))
    for index in range(len(swaps)):
        slot, port = swaps[index, 0], swaps[index, 1]
        if not (tracker.ports == port).any():
            propose_swap(model, tracker, slot, port)
            gains[index] = trial_rate(model, tracker, 0, slot, port, h, noise) - tracker.rates[0]
    return gains


@kernel
def permitted(
    grid: SidelobeGrid, rules: Rules, pattern: TrackedPattern, ports: np.ndarray, swaps: np.ndarray
) -> np.ndarray:
    """Whether each of `swaps` [S, 2], taken alone, keeps a feasible mask feasible."""
    passes = np.zeros(len(swaps), np.bool_)
    for index in range(len(swaps)):
        slot, port = swaps[index, 0], swaps[index, 1]
        if not _close_pairs(rules, ports, slot, port):
            passes[index] = _excess_db(grid, pattern, ports[slot], port, rules.limit, 0.0) == 0
            if passes[index]:
                move_port(grid, pattern, port, ports[slot])
    return passes
