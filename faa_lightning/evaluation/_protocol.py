"""The common protocol: every selector on the same channels, noise and backend."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode, stored_choice
from faa_lightning._settings import RunSettings
from faa_lightning.channels._checked import as_channels
from faa_lightning.channels._observed import Observed
from faa_lightning.evaluation._csi import Csi
from faa_lightning.evaluation._knowledge import Knowledge, make_estimator
from faa_lightning.evaluation._measurement import measure
from faa_lightning.evaluation._metrics import Metrics, check_figures, figure_functions
from faa_lightning.evaluation._notes import comparison_notes, null_notes, one_mask_notes
from faa_lightning.evaluation._optimum import add_gaps
from faa_lightning.evaluation._results import Results, versions
from faa_lightning.evaluation._settings import Metric, Outage, metric_choices
from faa_lightning.evaluation._sidelobe_notes import sidelobe_notes
from faa_lightning.evaluation._timing import decision_times
from faa_lightning.physics._goal import Goal, wording_of
from faa_lightning.physics._realized_level import radiation_of
from faa_lightning.physics._system import System
from faa_lightning.selectors._apart import ArrayApart
from faa_lightning.selectors._base import FixedMask, Selector
from faa_lightning.selectors._custom import CustomSelector, checked_mask
from faa_lightning.selectors._registry import SELECTORS, check_label, make_selector


def compare(
    selectors: Mapping[str, Any] | Sequence[str],
    channels: Any,
    system: System | None = None,
    *,
    psll_target_db: float | None = -13.5,
    psll_target_kind: str = "equal_amplitude",
    objective: str | Callable[..., Any] = "sum_rate",
    metrics: Mapping[str, Any] | None = None,
    min_spacing: float = 0.0,
    outage_thresholds: float | Sequence[float] | None = None,
    outage_rate: str = "sum_rate",
    csi_error_db: float | None = None,
    csi: Csi | None = None,
    training: Any = None,
    seed: int = 0,
    timing: bool = True,
    progress: bool = False,
) -> Results:
    """Evaluate selectors on the same channels with the system's precoder and drive limits.

    Args:
        selectors: built-in names, or labels mapped to any of: a built-in name; the result of
            `load_selector` or `make_selector`; a fixed bool mask [N]; your own callable, which gets one
            complex64 channel [K, N], normalised unless `backend.normalise` is off, and returns a bool
            mask [N] with M active ports.
        channels: [n, K, N] or [K, N], NumPy or torch, at any scale. Realizations with T time steps, or with
            F subcarriers that share a mask, are [n, T, F, K, N]. Each counts as one sample.
        system: default, the paper's.
        psll_target_db: what counts as a pass, and the target of "search" and "exhaustive". None is no target.
        psll_target_kind: which PSLL the target binds: "equal_amplitude" or "realized".
        objective: what the searches maximise and the tables rank by: "sum_rate", "min_rate" for the weakest
            user's, "capacity", "fama", or your own function from a `physics.Link` to [n]. Higher is better.
        metrics: further figures to report, as names mapped to such functions.
        min_spacing: the least distance between the searches' active ports, in wavelengths.
        outage_thresholds: in the unit of `outage_rate`. The summary gives the share of channels below each.
        outage_rate: what is held against them: "sum_rate", "min_rate" or "objective".
        csi_error_db: the power of the CSI error, relative to the channel. With pilots it is their noise.
            Default: no error.
        csi: the pilots and delays. Default: selector and precoder see all ports at once.
        training: other channels than those of the test, from which "lmmse" learns the ports' covariance.
        seed: for the CSI error, and for built-in selectors given by name.
        timing: whether to measure decision times.
        progress: whether to show a bar on a terminal.
    """
    system = or_default(system, System)
    goal = Goal(
        psll_target_db=psll_target_db,
        psll_target_kind=psll_target_kind,
        objective=objective,
        min_spacing=min_spacing,
    )
    outage = Outage(outage_thresholds=outage_thresholds, outage_rate=outage_rate)
    run = RunSettings(seed=seed, csi_error_db=csi_error_db)
    csi = or_default(csi, Csi)
    channels = _realizations(channels, system)
    if not isinstance(selectors, Mapping):
        selectors = _labelled(selectors)
    if not len(channels) or not selectors:
        raise InputError("There is nothing to compare. Give at least one selector and one channel.")
    observed = Observed(channels, run.csi_error_db, run.seed, system)
    return Comparison(observed, goal, csi, training, outage, metric_choices(metrics)).results(
        selectors, timing=timing, progress=progress
    )


class Comparison:
    """The conditions under which selectors are judged. `compare` and the callbacks of training share it.

    Args:
        observed: the channels, with the system and the CSI error.
        training: other channels, from which an estimator may learn.
        metrics: the user's further figures, with their code.
    """

    def __init__(
        self,
        observed: Observed,
        goal: Goal,
        csi: Csi,
        training: Any = None,
        outage: Outage | None = None,
        metrics: Mapping[str, Metric] | None = None,
    ) -> None:
        system = observed.system
        system.precoder._check_size(observed.users, system.array.active)
        csi._check_array(system.array)
        csi._check_channels(observed.time_steps, observed.users)
        self.observed, self.goal, self.csi, self.outage = observed, goal, csi, outage or Outage()
        self.metrics = dict(metrics or {})
        check_figures(system, goal, self.metrics, observed.sample())
        self._figures = figure_functions(goal, self.metrics)
        self._training = _training_channels(training, csi, system)
        self._estimator = make_estimator(csi, system.positions, self._training)

    def knowledge(self, label: str, selector: Selector) -> Knowledge:
        """What `selector` gets to know. It refuses a wrong pilot mask, and channels with unknown paths."""
        csi, training = self.csi, self._training
        if not isinstance(selector, ArrayApart):
            return Knowledge(label, selector, self.observed, csi, self._estimator)
        # Other antennas get their channels on the same paths, and an estimator for themselves.
        observed = selector.observe(self.observed, has_pilots=csi.replace(in_training=None) != Csi())
        if isinstance(csi.estimator, OwnCode):
            csi = csi.replace(estimator="lmmse")
        if training is not None:
            training = selector.training_like(Observed(training, None, 0, self.observed.system).first_port())
        estimator = make_estimator(csi, observed.system.positions, training)
        return Knowledge(label, selector, observed, csi, estimator)

    def measure(
        self,
        label: str,
        selector: Selector,
        knowledge: Knowledge,
        masks: np.ndarray | None = None,
        *,
        control: bool = True,
        progress: bool = False,
    ) -> Metrics:
        """One selector's figures on each realization. The arguments are those of `_measurement.measure`."""
        radiation = radiation_of(knowledge.observed.system)
        return measure(label, selector, knowledge, self._figures, radiation, progress, masks, control=control)

    def results(
        self,
        selectors: Mapping[str, Any],
        masks: Mapping[str, np.ndarray] | None = None,
        *,
        timing: bool = True,
        progress: bool = False,
    ) -> Results:
        """The figures of all `selectors`. Those with an entry in `masks` have decided already."""
        observed, goal, masks = self.observed, self.goal, masks or {}
        system, binding = observed.system, goal.for_system(observed.system)
        chosen = {
            label: _as_selector(label, entry, system, binding, observed.seed)
            for label, entry in selectors.items()
        }
        # These follow the backend of this comparison, as any mask does.
        apart = {label: one.beside(system) for label, one in chosen.items() if isinstance(one, ArrayApart)}
        chosen |= apart
        notes = comparison_notes(chosen, apart, observed, goal, self.csi, self._training)
        # All of these first, so that a refusal comes before anything is measured.
        knowledge = {label: self.knowledge(label, selector) for label, selector in chosen.items()}
        metrics = {
            label: self.measure(label, selector, knowledge[label], masks.get(label), progress=progress)
            for label, selector in chosen.items()
        }
        if timing:
            online = {
                label: partial(_decision, selector, knowledge[label], metrics[label]["mask"])
                for label, selector in chosen.items()
                if not selector.traits.is_fixed
            }
            for label, times in decision_times(online, len(observed)).items():
                metrics[label]["decision_ms"] = times
        optimum, optimum_notes = add_gaps(metrics, chosen, apart, system, binding)
        learned = [label for label, selector in chosen.items() if selector.traits.method]
        notes += one_mask_notes({label: metrics[label] for label in learned})
        radiators = {label: selector.system for label, selector in apart.items()}
        info = {
            "channels": len(observed),
            "users": observed.users,
            "time_steps": observed.time_steps,
            "subcarriers": observed.subcarriers,
            "psll_target_db": goal.psll_target_db,
            "psll_target_kind": goal.psll_target_kind,
            **self.outage.model_dump(mode="json"),
            "objective": stored_choice(goal.objective),
            "objective_title": goal.title,
            "objective_unit": goal.unit,
            "metrics": {
                name: {"function": stored_choice(choice), "unit": wording_of(choice).unit}
                for name, choice in self.metrics.items()
            },
            "optimum": optimum,
            "learned": learned,
            "own_arrays": {
                label: one.system.array.model_dump(mode="json")
                for label, one in apart.items()
                if "positions" not in metrics[label]
            },
            "csi_error_db": observed.error_db,
            "csi": self.csi.model_dump(),
            "seed": observed.seed,
            "notes": notes + null_notes(metrics) + sidelobe_notes(system, metrics, radiators) + optimum_notes,
            "versions": versions(),
            "config": None,
        }
        return Results(metrics, system, info)


def _labelled(given: Any) -> dict[str, str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            'Only built-in names go without a label. Give other selectors as {"mine": selector}.'
        )
    return {name: name for name in names}


def _as_selector(label: str, entry: Any, system: System, goal: Goal, seed: int) -> Selector:
    check_label(label)
    if isinstance(entry, Selector):
        return entry
    if isinstance(entry, str):
        takes_goal = entry in SELECTORS and SELECTORS[entry].takes_goal
        return make_selector(entry, system, seed=seed, **(dict(goal) if takes_goal else {}))
    if callable(entry):
        return CustomSelector(system, label, entry)
    return FixedMask(system, checked_mask(entry, label, system.array))


def _realizations(channels: Any, system: System) -> np.ndarray:
    values = as_channels(channels, system.array.ports, (2, 3, 5))
    return values[None] if values.ndim == 2 else values


def _training_channels(training: Any, csi: Csi, system: System) -> np.ndarray | None:
    """The checked `training` channels, if an estimator may need them."""
    if csi.pilot_rounds is None or csi.estimator == "ls" or training is None:
        return None
    return _realizations(training, system)


def _decision(
    selector: Selector, knowledge: Knowledge, first_masks: np.ndarray, index: int
) -> Callable[[], Any]:
    """The call that is timed on one realization. In a sequence it is the second, which has a last mask."""
    observed, part = knowledge.observed, slice(index, index + 1)
    if observed.paths is not None:
        return partial(selector, observed.paths[part])
    step = knowledge.csi._decision_steps(observed.time_steps)[:2][-1]
    known = knowledge.of_selector(part, step, observed.bands(part, step))
    h = known if observed.subcarriers > 1 else known[0, 0]
    return partial(selector, h, first_masks[index]) if step else partial(selector, h)
