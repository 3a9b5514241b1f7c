"""One interface for the walk to both kinds of sidelobe target: equal amplitudes, and the realized pattern."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from faa_lightning._compiled import CALLEE_OPTIONS, kernel_in_place
from faa_lightning._search.realized import (
    RealizedField,
    RealizedPattern,
    realized_peak,
    settle_excitation,
    try_excitation,
)
from faa_lightning._search.sidelobes import SidelobeGrid, TrackedPattern, move_port, peak_power

Directions = SidelobeGrid | RealizedField
Pattern = TrackedPattern | RealizedPattern


def _by_kind(equal_amplitude: Callable[..., Any], realized: Callable[..., Any]) -> Callable[..., Any]:
    """A function for kernels that is one of these two, by the type of its first argument.

    The choice is made when the caller is compiled, so nobody waits for the kind that they do not use.
    """

    def either(*arguments: Any) -> Any:
        return (realized if isinstance(arguments[0], RealizedField) else equal_amplitude)(*arguments)

    @overload(either, jit_options=CALLEE_OPTIONS)
    def compiled(*arguments: Any) -> Callable[..., Any]:
        chosen = realized if arguments[0].instance_class is RealizedField else equal_amplitude

        def call(*arguments: Any) -> Any:
            return chosen(*arguments)

        return call

    return either


@kernel_in_place
def _try_port(grid: SidelobeGrid, pattern: TrackedPattern, slot: int, old: int, new: int) -> None:
    move_port(grid, pattern, old, new)


@kernel_in_place
def _settle_port(
    grid: SidelobeGrid, pattern: TrackedPattern, slot: int, old: int, new: int, keep: bool
) -> None:
    if not keep:
        move_port(grid, pattern, new, old)


@kernel_in_place
def _equal_amplitude_peak(grid: SidelobeGrid, pattern: TrackedPattern, floor: float, ceiling: float) -> float:
    return peak_power(grid, pattern, grid.error, floor, ceiling)


_try_swap = _by_kind(_try_port, try_excitation)
_settle = _by_kind(_settle_port, settle_excitation)
_peak = _by_kind(_equal_amplitude_peak, realized_peak)


@kernel_in_place
def excess_db(grid: Directions, pattern: Pattern, limit: float, room_db: float) -> float:
    """The dB by which the peak sidelobe exceeds `limit`: 0 at the least, and inf if above `room_db`."""
    if limit == np.inf:
        return 0.0
    ceiling = limit * 10 ** (min(room_db, 300.0) / 10)
    peak = _peak(grid, pattern, limit, ceiling)
    return 10 * np.log10(peak / limit) if peak <= ceiling else np.inf


@kernel_in_place
def trial_excess_db(
    grid: Directions, pattern: Pattern, slot: int, old: int, new: int, limit: float, room_db: float
) -> float:
    """`excess_db` with `new` in place of `old`. If it is finite, the swap is on trial until `end_trial`."""
    if limit == np.inf:
        return 0.0 if room_db >= 0 else np.inf
    _try_swap(grid, pattern, slot, old, new)
    excess = excess_db(grid, pattern, limit, room_db)
    if excess == np.inf:
        _settle(grid, pattern, slot, old, new, False)
    return excess


@kernel_in_place
def end_trial(
    grid: Directions, pattern: Pattern, slot: int, old: int, new: int, limit: float, keep: bool
) -> None:
    """Keep the swap on trial, or take it back. Without a target, the pattern is never touched."""
    if limit != np.inf:
        _settle(grid, pattern, slot, old, new, keep)
