"""The two callbacks of validation and test: one makes the deployed masks, and the other judges them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch.distributed
from lightning.pytorch import Callback, LightningModule, Trainer

from faa_lightning._errors import InputError
from faa_lightning.channels._checked import at_unit_power
from faa_lightning.evaluation._knowledge import Knowledge
from faa_lightning.evaluation._measurement import decisions
from faa_lightning.evaluation._metrics import Metrics, proxy_metrics
from faa_lightning.evaluation._protocol import Comparison
from faa_lightning.evaluation._results import Results
from faa_lightning.evaluation._statistics import half_width
from faa_lightning.selectors._base import Selector
from faa_lightning.training._batch import Batch
from faa_lightning.training._board import LossLog, counts_epochs, log_scalars

_MEANS = ("objective_value", "rate_em", "rate_net", "gamma", "min_user_rate", "psll_db", "mean_coupling")


class Trial(NamedTuple):
    """One validation or test: the selector as it would be deployed, and the conditions that it meets."""

    name: str
    selector: Selector
    comparison: Callable[[int], Comparison]  # on so many realizations, since a Trainer may limit them
    knowledge: Knowledge


class _Projected(Selector):
    """A user's `ProjectionCallback.project` as a selector."""

    def __init__(self, selector: Selector, project: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(selector.system)
        self._project = project

    def choose(self, channels: np.ndarray) -> np.ndarray:
        return np.asarray(self._project(channels))


class ProjectionCallback(Callback):
    """Runs the module's selector on each validation and test batch, on what it would know of the channels.

    It puts the masks, NumPy bool [n, N], into the step's `outputs["masks"]`, where any later callback finds
    them. A sequence has a row for each decision. Subclass it and override `project` to evaluate another
    projection.
    """

    def project(self, channels: np.ndarray) -> np.ndarray:
        """Bool masks [n, N] for normalised channels [n, K, N], as the selector would know them.

        Of a band, your own `project` gets the centre subcarrier.
        """
        return self._selector(channels)

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Batch,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        trial: Trial = outputs["trial"]
        selector = self._selector = trial.selector
        if type(self).project is not ProjectionCallback.project:
            selector = _Projected(selector, self.project)
        masks = np.zeros((0, 1, selector.system.array.ports), bool)
        if batch.weight and batch.part:
            masks = np.stack([made[-1] for made in decisions(selector, trial.knowledge, batch.part)], axis=1)
        outputs["masks"] = masks.reshape(-1, masks.shape[-1])
        del self._selector

    on_test_batch_end = on_validation_batch_end


class _Share(NamedTuple):
    """What one process has made of one batch."""

    first: int  # its first realization
    masks: np.ndarray  # [realizations, decisions, N]
    terms: Metrics  # the method's `validation_terms`


class CurrentDomainEvaluation(Callback):
    """Logs `val/rate_em` and the other `val/…` and `test/…` figures, for the masks of a `ProjectionCallback`.

    They are measured as `compare` measures them. Each channel counts once, on any number of processes. So
    does a band or a sequence, with its mean rate and the PSLL of its worst mask. A figure that is not
    defined, such as the share on target when there is none, is left out. The last epoch is always validated.

    Args:
        beside: selectors to test beside the module's, by label, as `compare` takes them.
        timing: whether the test measures decision times.

    Attributes:
        latest: the last validation's figures, the same on every process.
        results: the last test's `Results`.
        epoch: the number of epochs that the weights have been trained for.
    """

    def __init__(self, beside: Mapping[str, Any] | None = None, *, timing: bool = False) -> None:
        self.latest: dict[str, float] = {}
        self.results: Results | None = None
        self.epoch = 0
        self._beside, self._timing = dict(beside or {}), timing
        self._shares: list[_Share] = []
        self._trial: Trial | None = None
        self._interval: int | None = None

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self.epoch = checkpoint["epoch"] + 1

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.epoch, interval = trainer.current_epoch + 1, trainer.check_val_every_n_epoch
        # Lightning would pass over the last epochs, and with them the weights that a schedule ends on.
        if self.epoch == trainer.max_epochs and interval and self.epoch % interval:
            self._interval, trainer.check_val_every_n_epoch = interval, self.epoch

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._interval:
            trainer.check_val_every_n_epoch, self._interval = self._interval, None

    def on_validation_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._shares = []

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Batch,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if "masks" not in outputs:
            raise InputError("CurrentDomainEvaluation needs masks. List ProjectionCallback before it.")
        self._trial, masks = outputs["trial"], outputs["masks"]
        if batch.weight and batch.part:
            terms = {name: values.double().numpy(force=True) for name, values in outputs["terms"].items()}
            count = batch.part.stop - batch.part.start
            self._shares.append(_Share(batch.part.start, masks.reshape(count, -1, masks.shape[-1]), terms))

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self.latest = self._figures(trainer, is_test=False)
            self._publish(trainer, "val", self.latest)
        self._trial = None

    on_test_epoch_start = on_validation_epoch_start
    on_test_batch_end = on_validation_batch_end

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._publish(trainer, "test", self._figures(trainer, is_test=True))
        self._trial = None

    def _publish(self, trainer: Trainer, group: str, figures: dict[str, float]) -> None:
        if counts_epochs(trainer):
            log_scalars(trainer, group, figures, self.epoch)
        else:  # the usual way, so that `trainer.validate` and `trainer.test` print and return them
            named = {f"{group}/{name}": value for name, value in figures.items()}
            trainer.lightning_module.log_dict(named, sync_dist=True)

    def _figures(self, trainer: Trainer, *, is_test: bool) -> dict[str, float]:
        assert self._trial is not None
        name, selector, on_first, _ = self._trial
        shares = self._all_shares(trainer)
        masks = np.concatenate([share.masks for share in shares])
        comparison = on_first(len(masks))
        if is_test:
            self.results = comparison.results(
                {name: selector, **self._beside}, {name: masks}, timing=self._timing
            )
            found = self.results[name]
        else:
            found = comparison.measure(
                name, selector, comparison.knowledge(name, selector), masks, control=False
            )
        terms = {key: np.concatenate([share.terms[key] for share in shares]) for key in shares[0].terms}
        means = {key: found[key] for key in (*_MEANS, *comparison.metrics) if key in found}
        figures = {key: float(values.mean()) for key, values in (terms | means).items()}
        figures |= {"rate_proxy": _proxy_rate(comparison, masks), "channels": float(len(masks))}
        return _with_sidelobes(figures, found, comparison)

    def _all_shares(self, trainer: Trainer) -> list[_Share]:
        gathered = [self._shares] * trainer.world_size
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(gathered, self._shares)
        return sorted((share for shares in gathered for share in shares), key=lambda share: share.first)


def missing_callbacks(present: list[Callback]) -> list[Callback]:
    """What a Trainer with the callbacks `present` still needs to train and judge a method."""

    def found(kind: type[Callback]) -> list[Callback]:
        return [callback for callback in present if isinstance(callback, kind)]

    added: list[Callback] = [] if found(LossLog) else [LossLog()]
    evaluations = found(CurrentDomainEvaluation)
    if not found(ProjectionCallback):  # an evaluation of the user's is listed again, to come after it
        return [*added, ProjectionCallback(), *(evaluations or [CurrentDomainEvaluation()])]
    return added if evaluations else [*added, CurrentDomainEvaluation()]


def _proxy_rate(comparison: Comparison, masks: np.ndarray) -> float:
    """The mean of the paper's R_sel for `masks` [n, decisions, N], each at its first use."""
    observed, csi, rates = comparison.observed, comparison.csi, []
    for part in observed.parts():
        for index, step in enumerate(csi._decision_steps(observed.time_steps)):
            bands = at_unit_power(observed.system, observed.bands(part, step + csi.delay_steps))
            each = masks[part, index].repeat(bands.shape[1], axis=0)
            rates.append(
                proxy_metrics(observed.system, bands.reshape(-1, *bands.shape[2:]), each)["rate_proxy"]
            )
    return float(np.concatenate(rates).mean())


def _with_sidelobes(figures: dict[str, float], found: Metrics, comparison: Comparison) -> dict[str, float]:
    """`figures` with the level that the target binds, and without a PSLL where there is none."""
    goal = comparison.goal
    if not comparison.observed.system.has_sidelobes:
        return {key: value for key, value in figures.items() if key != "psll_db"}
    key = "psll_realized_db" if goal.psll_target_kind == "realized" else "psll_db"
    bound = found[key]
    figures[key] = float(bound.mean())
    if goal.psll_target_db is not None:
        figures["psll_upper_db"] = float(bound.mean() + (half_width(bound) or 0.0))
        figures["psll_pass_fraction"] = float((bound <= goal.psll_target_db).mean())
    return figures
