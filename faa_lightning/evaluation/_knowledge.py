"""What one selector and its precoder know of the channel. The true one reaches them only through here."""

import copy
import math
from collections.abc import Iterable

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode
from faa_lightning.channels._estimators import (
    Estimator,
    LeastSquares,
    Lmmse,
    OwnEstimator,
    port_covariance,
    probe_masks,
)
from faa_lightning.channels._observed import Observed
from faa_lightning.evaluation._csi import Csi
from faa_lightning.physics._goal import keeps_zones
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._custom import checked_mask


class Knowledge:
    """Every time step has R pilot rounds, or without `csi.pilot_rounds` one look at all ports.

    At a step with a decision, all rounds but the last probe the array for the selector, and the last observes
    the mask that the precoder is for. A single round has to serve both. At other steps, and for a selector
    that does not look at the channel, all rounds observe that mask.

    In each method, `true` is `observed.bands(part, step)`, and the result is [n, F, K, N] like it.
    """

    def __init__(
        self, label: str, selector: Selector, observed: Observed, csi: Csi, estimator: Estimator | None
    ) -> None:
        self.observed, self.csi, self._estimator = observed, csi, estimator
        self._looks = selector.traits.looks
        self._probes = np.zeros((0, observed.system.array.ports), bool)
        if csi.pilot_rounds and self._looks:
            first = _pilot_mask(label, selector, observed)
            self._probes = probe_masks(observed.system, max(csi.pilot_rounds - 1, 1), first)

    def of(self, observed: Observed) -> "Knowledge":
        """The same pilots and estimator on other channels of the same system."""
        other = copy.copy(self)
        other.observed = observed
        return other

    @property
    def rounds(self) -> float:
        """The mean number of pilot rounds at a time step. Seeing all N ports with M chains takes ⌈N/M⌉."""
        if self.csi.pilot_rounds:
            return self.csi.pilot_rounds
        array = self.observed.system.array
        return 1 + self._looks * (math.ceil(array.ports / array.active) - 1) / self.csi.hold_steps

    @property
    def selector_errs(self) -> bool:
        """Whether the selector looks at a channel that is not the one on which its mask is used."""
        return self._looks and (self.precoder_errs or self.csi.delay_steps + self.csi.hold_steps > 1)

    @property
    def precoder_errs(self) -> bool:
        """Whether the precoder may know another channel than the true one."""
        return bool(
            self.observed.error_db is not None or self.csi.pilot_rounds or self.csi.precoder_delay_steps
        )

    def of_selector(self, part: slice, step: int, true: np.ndarray) -> np.ndarray:
        """What the decision at `step` is made on."""
        if not self._looks:
            return np.ones_like(true) if self.precoder_errs else true
        if self._estimator is None:
            return self.observed.estimated(part, step, true)
        return self._from_pilots(part, step, true, self._probes)

    def of_precoder(self, part: slice, step: int, true: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """What the precoder for `masks` [n, N] learns at `step`."""
        if self.csi.pilot_rounds is None:
            return self.observed.estimated(part, step, true)
        probes = list(self._probes) if step % self.csi.hold_steps == 0 else []
        return self._from_pilots(part, step, true, probes + [masks] * (self.csi.pilot_rounds - len(probes)))

    def _from_pilots(
        self, part: slice, step: int, true: np.ndarray, rounds: Iterable[np.ndarray]
    ) -> np.ndarray:
        """The estimate from `rounds`, each a mask [N] or [n, N]."""
        assert self._estimator is not None
        pilots, counts = np.zeros_like(true), np.zeros((len(true), true.shape[-1]), np.int64)
        for index, masks in enumerate(rounds):
            pilots += self.observed.measured(part, step, true, index) * masks[..., None, None, :]
            counts += masks
        pilots /= np.maximum(counts, 1).astype(np.float32)[:, None, None]
        return self._estimator(pilots, counts, self.observed.error_power)


def make_estimator(csi: Csi, positions: np.ndarray, training: np.ndarray | None) -> Estimator | None:
    """The estimator that `csi` names for the ports at `positions`, or None without pilots."""
    if csi.pilot_rounds is None:
        return None
    if isinstance(csi.estimator, OwnCode):
        return OwnEstimator(csi.estimator)
    if csi.estimator == "ls":
        return LeastSquares(positions)
    if training is None:
        raise InputError(
            "The lmmse estimator learns from channels other than those of the test. Give them as "
            'compare(..., training=channels), or use Csi(estimator="ls").'
        )
    return Lmmse(port_covariance(training))


def _pilot_mask(label: str, selector: Selector, observed: Observed) -> np.ndarray | None:
    if (given := selector.pilot_mask) is None:
        return None
    array = observed.system.array
    mask = checked_mask(given, f"{label}.pilot_mask", array)
    if not keeps_zones(observed.system, mask[None])[0]:
        raise InputError(
            f"The pilot_mask of selector {label!r} does not fill the zones' quotas, so no pilot round can "
            "observe it. Correct it, return None, or change array.zones."
        )
    return mask
