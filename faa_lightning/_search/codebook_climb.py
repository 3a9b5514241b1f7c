"""The real-time search of `adaptive`: the best mask of a small codebook, then a budget of swaps."""

from typing import NamedTuple

import numpy as np

from faa_lightning._search.annealing import LEAST_GAIN, climbing_plan
from faa_lightning._search.backend import PreparedChannels, prepare_channels
from faa_lightning._search.circuit import MaskCircuit, mask_circuit
from faa_lightning._search.forecast import Forecast
from faa_lightning._search.model import SwapModel, mask_rates
from faa_lightning._search.problem import CLEAR_GAIN, Problem
from faa_lightning._search.products import aligned_empty
from faa_lightning._search.ranking import best_first, forecast_gains, forecast_of, promising_swaps
from faa_lightning._search.schedule import Codebook
from faa_lightning._search.stand_in import plain_climb
from faa_lightning._search.swaps import Tracker, start_tracker
from faa_lightning._search.walk import walk
from faa_lightning.physics._geometry import port_zones

# Channels that a slow precoder confirms in one batch. A band counts as one for each subcarrier.
_BATCH = 64


class _Circuits(NamedTuple):
    """What the codebook's masks need under one model, and no channel changes."""

    circuits: list[MaskCircuit]
    forecasts: list[Forecast]
    designed: tuple[np.ndarray, np.ndarray, np.ndarray]  # for `mask_rates`, in double precision
    others: tuple[np.ndarray, np.ndarray, np.ndarray]  # and in single


class _LastMask(NamedTuple):
    """The mask of the last decision. It borrows the forecast and the schedule of one in the codebook."""

    ports: np.ndarray  # [M]: a port that both masks have is in the same slot
    nearest: int  # the mask of the codebook with which it shares most ports


class CodebookClimb:
    """It tries the swaps that are forecast to gain, and then those of the mask's schedule.

    The choice and the walk are in single precision. Their result is checked against the designed mask in
    double precision under the real precoder, so it is never worse on the band that it was given.
    The designed mask must be feasible. Other masks of the codebook that are not are left out.

    With a `switch_price`, every port that the last mask did not have takes that price off the rate, in the
    choice, the walk and the check. The last mask joins the codebook if it is feasible.
    """

    def __init__(
        self, problem: Problem, codebook: Codebook, trials: int, switch_price: float | None = None
    ) -> None:
        kept = [True, *(problem.is_feasible(mask) for mask in problem.mask(codebook.ports)[1:])]
        self.problem, self.designed = problem, codebook.ports[0]
        self._whole, self._codebook = codebook, Codebook(*(part[kept] for part in codebook))
        self._trials, self._switch_price = trials, switch_price
        self._patterns = [problem.pattern(ports) for ports in self._codebook.ports]
        self._usual = self._circuits(problem.model)
        self._zone_of = port_zones(problem.system.array)

    def under(self, problem: Problem) -> "CodebookClimb":
        """The same search for another model or goal, which the designed mask must meet."""
        return CodebookClimb(problem, self._whole, self._trials, self._switch_price)

    def ports(self, bands: np.ndarray, previous: np.ndarray | None = None) -> np.ndarray:
        """The active ports [n, M] for normalised `bands` [n, F, K, N], after the masks `previous` [n, N]."""
        found, step = np.empty((len(bands), len(self.designed)), np.int64), max(1, _BATCH // bands.shape[1])
        for first in range(0, len(found), step):
            part = slice(first, first + step)
            found[part] = self._batch(bands[part], None if previous is None else previous[part])
        return found

    def _batch(self, bands: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        problem, width = self.problem, bands.shape[1]
        channels = problem.for_served_users(self.designed, prepare_channels(bands, problem.system))
        each = [channels.take(slice(first, first + width)) for first in range(0, len(channels.h), width)]
        if previous is None or self._switch_price is None:
            found = np.array([self._climb(problem, band, None) for band in each])
            return found if problem.is_exact else problem.confirmed(found, self.designed, channels)
        fees, lasts = self._switch_price * ~previous, [self._last(mask) for mask in previous]
        found = np.array(
            [self._climb(problem.charging(fees[c]), band, lasts[c]) for c, band in enumerate(each)]
        )
        if problem.is_exact:
            return found
        kept = np.array([self.designed if last is None else last.ports for last in lasts])
        return problem.confirmed(
            problem.confirmed(found, kept, channels, fees), self.designed, channels, fees
        )

    def _last(self, mask: np.ndarray) -> _LastMask | None:
        """The bool `mask` [N] as a start, or None if it misses the goal."""
        if not self.problem.is_feasible(mask):
            return None
        nearest = int(mask[self._codebook.ports].sum(axis=1).argmax())
        ports, others = self._codebook.ports[nearest].copy(), mask.copy()
        others[ports] = False
        added = np.flatnonzero(others)
        ports[~mask[ports]] = added[np.argsort(self._zone_of[added], kind="stable")]
        return _LastMask(ports, nearest)

    def _circuits(self, model: SwapModel) -> _Circuits:
        ports = self._codebook.ports
        circuits = [mask_circuit(model, mask) for mask in ports]
        forecasts = [
            forecast_of(model, circuit, self.problem.swaps, weights)
            for circuit, weights in zip(circuits, self._codebook.forecasts, strict=True)
        ]
        matrices = np.array([[c.inverse for c in circuits], [c.block for c in circuits]])
        single = aligned_empty(matrices[:, 1:].shape, np.complex64)
        single[:] = matrices[:, 1:]
        designed = ports[:1], circuits[0].inverse[None], circuits[0].block[None]
        return _Circuits(circuits, forecasts, designed, (ports[1:], single[0], single[1]))

    def _climb(self, problem: Problem, band: PreparedChannels, last: _LastMask | None) -> np.ndarray:
        """The ports for one band. Where the kernels' rate is the real one, they are already confirmed."""
        model, near = problem.near(self.designed, band)
        h, noise, _ = near
        prepared = self._usual if model is problem.model else self._circuits(model)
        masks = self._codebook.ports
        if problem.needs_stand_in:
            rates = problem.band_rates(masks, band)
        else:
            parts = prepared.designed, prepared.others
            rates = np.concatenate([mask_rates(model, *part, h, noise) for part in parts]).sum(axis=1) / len(
                h
            )
        worths = rates - problem.fee(masks)
        start, fallback, least = int(worths.argmax()), self.designed, worths[0]
        resumes = False
        if last is not None:
            circuit = mask_circuit(model, last.ports)
            tracker = start_tracker(model, circuit, h, noise)
            worth = (problem.rates(last.ports, band) if problem.needs_stand_in else tracker.rates).mean()
            resumes = not problem.beats(worths[start], worth, LEAST_GAIN)
            if not problem.beats(least, worth):
                fallback, least = last.ports, worth
        if last is not None and resumes:
            swaps, pattern = (
                self._swaps_from(last, problem, model, circuit, tracker, h),
                problem.pattern(last.ports),
            )
        else:
            tracker = start_tracker(model, prepared.circuits[start], h, noise)
            promising = promising_swaps(model, prepared.forecasts[start], tracker, h)
            swaps, pattern = (
                np.concatenate([promising, self._codebook.schedules[start]]),
                self._patterns[start].copy(),
            )
        if problem.needs_stand_in:
            return plain_climb(problem, tracker.ports, band, swaps, self._trials)[0]
        # Neighbouring subcarriers are alike, so the first few are no ground for dropping a swap.
        plan = climbing_plan(swaps, self._trials)._replace(first_look=len(h))
        outcome = walk(model, problem.grid, problem.rules, plan, tracker, pattern, h, noise)
        best = outcome.best
        if outcome.best_violation and resumes:  # the last mask lay within the kernels' margin of the target
            return fallback
        if not problem.is_exact:
            return best
        is_better = problem.rates(best, band).sum() / len(h) - problem.fee(best) > least + CLEAR_GAIN
        return best if is_better and problem.is_surely_feasible(best) else fallback

    def _swaps_from(
        self,
        last: _LastMask,
        problem: Problem,
        model: SwapModel,
        circuit: MaskCircuit,
        tracker: Tracker,
        h: np.ndarray,
    ) -> np.ndarray:
        """The swaps [S, 2] to try from the last mask, in their order."""
        home, _, schedule = (part[last.nearest] for part in self._codebook)
        moved = last.ports != home
        weights = self._codebook.forecasts[last.nearest] * ~moved[problem.swaps[:, :1]]
        forecast = forecast_of(model, circuit, problem.swaps, weights)
        gains = forecast_gains(model, forecast, tracker, h) - problem.rules.fees[forecast.swaps[:, 1]]
        back = np.column_stack([np.flatnonzero(moved), home[moved]])
        return np.concatenate([back, best_first(forecast.swaps, gains), schedule])
