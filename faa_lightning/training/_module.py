"""What all LightningModules that learn a selector have in common."""

import dataclasses
import inspect
import math
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from faa_lightning._arguments import or_default
from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
from faa_lightning._settings import merged
from faa_lightning._targets import TARGET, qualified_name
from faa_lightning.channels._bands import as_bands, bands_as_seen, centre_subcarrier
from faa_lightning.channels._checked import as_channels, fingerprints
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._checkpoint import (
    built_in_network,
    checkpoint_entry,
    stored_network,
    stored_system,
)
from faa_lightning.selectors._network import build_network, check_finite, network_scores, probe_scores
from faa_lightning.training._data import ChannelDataModule, HeldOutBatch, TrainBatch
from faa_lightning.training._evaluation import CurrentDomainEvaluation
from faa_lightning.training._loss_log import LossLog
from faa_lightning.training._optimization import own_optimizer, own_scheduler
from faa_lightning.training._projection import ProjectionCallback
from faa_lightning.training._settings import TrainSettings, train_settings
from faa_lightning.training._streams import restart_seed, step_generator, torch_stream
from faa_lightning.training._terms import OwnTerms
from faa_lightning.training._trainer_settings import TrainerSettings

_KEYS = {*TrainSettings().as_config(), "scheduler", "callbacks", "loggers"}
# A short memory for the second moment. Gradients fade as a softmax saturates, and with the usual 0.999 the
# mask then stops moving.
_BETAS = (0.9, 0.9)


class SelectorModule(LightningModule):
    """The base class of our LightningModules. Train one with a `ChannelDataModule`.

    It adds `ProjectionCallback` and `CurrentDomainEvaluation` to a Trainer that lacks them, so `val/rate_em`
    can always be monitored. Any checkpoint that it is saved in opens with `faa_lightning.load_selector`.

    Args:
        system: the array and backend to learn for. Default: the paper's.
        network: your own `nn.Module`, or its class. It maps complex channels [n, K, N], normalised unless
            `backend.normalise` is off, to real scores [n, N]. A class with a parameter named `system` gets
            the system. Default: the method's own.
        keys: those of the `train` command, with each section as a dict: `seed`, `psll_target_db`, `model`,
            `loss`, `optimizer`, `scheduler` and so on. A `_target_` may be the class or function itself.
    """

    _kind: ClassVar[str]  # tells `load_selector` how to rebuild it
    _defaults: ClassVar[dict[str, Any]] = {}  # of `keys`, where they are not IA-ZPA's
    _betas: ClassVar[tuple[float, float]] = _BETAS

    def __init__(self, system: System | None = None, network: Any = None, **keys: Any) -> None:
        super().__init__()
        for key in keys.keys() - _KEYS:
            raise InputError(f"{key} is not a setting of training. Choose from: {', '.join(sorted(_KEYS))}.")
        keys = merged(self._defaults, keys)
        if network is not None:
            keys["model"] = {**keys.get("model", {}), TARGET: network}
        self._system, self._settings = or_default(system, System), train_settings(keys, self._kind)
        target_db = self._settings.goal.for_system(self._system).psll_target_db
        self._settings = dataclasses.replace(self._settings, psll_target_db=target_db)
        if self._settings.optimizer.restart_steps and isinstance(network, nn.Module):
            raise InputError("optimizer.restart_steps needs to build the network anew. Give its class.")
        self.scorer = self._new_network(self._settings.seed)
        with torch_stream(self.device, self._settings.seed):
            self.terms = OwnTerms(self._settings.own.terms, self._system)
        self._seen = np.zeros(0, np.int64)  # `fingerprints` of the channels that have shaped it
        self._prepared_for: int | None = None
        self._users = 0  # K of the training channels
        self._validated = False

    @property
    def system(self) -> System:
        """The array and backend that it learns for."""
        return self._system

    def forward(self, h: Tensor) -> Tensor:
        """The network's score for each port, [n, N], for channels [n, K, N] as the model uses them."""
        return network_scores(
            self.scorer, h.to(self._like().dtype.to_complex(), copy=True)
        )  # it may write to it

    def selector(self) -> Selector:
        """The network as it is now, with its projection: what `load_selector` would give for a checkpoint."""
        selector = self._selector()
        selector._seen = self._seen
        return selector

    # What each method provides.

    def _selector(self) -> Selector:
        raise NotImplementedError

    def _terms(self, batch: TrainBatch, epoch: int, step: int, rng: np.random.Generator) -> dict[str, Tensor]:
        """`loss` and any further terms to log, each [n]. `rng` is the same on every process."""
        raise NotImplementedError

    def _validation_terms(self, h: Tensor) -> dict[str, Tensor]:
        """Terms [n] to log for validation and test channels, beside the figures of the deployed selector."""
        return {}

    def _prepare(self, train: np.ndarray) -> None:
        """Called once before training, with the training samples [n, F, K, N] at any scale."""

    def _band_scores(self, bands: np.ndarray) -> Tensor:
        """The scores [n, N] that the projection gets for `bands` [n, F, K, N] as the model uses them."""
        return self(torch.tensor(centre_subcarrier(self._system, bands), device=self.device))

    def _stored(self) -> dict[str, Any]:
        """Plain entries that a checkpoint needs beside the weights and the settings."""
        return {}

    # Lightning's hooks.

    def setup(self, stage: str) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, ChannelDataModule):
            raise InputError(
                "Our modules take their channels from a ChannelDataModule. Give it as datamodule=."
            )
        TrainerSettings(precision=self.trainer.precision)  # refuses those that cannot hold complex numbers
        if stage == "fit":
            self._meet(data)

    def configure_callbacks(self) -> list[Callback]:
        present = self.trainer.callbacks  # type: ignore[attr-defined]

        def found(kind: type[Callback]) -> list[Callback]:
            return [callback for callback in present if isinstance(callback, kind)]

        added = [] if found(LossLog) else [LossLog()]
        if not found(ProjectionCallback):  # an evaluation of the user's is listed again, to come after it
            return [
                *added,
                ProjectionCallback(),
                *(found(CurrentDomainEvaluation) or [CurrentDomainEvaluation()]),
            ]
        return [*added, *([] if found(CurrentDomainEvaluation) else [CurrentDomainEvaluation()])]

    def configure_optimizers(self) -> Any:
        settings, own = self._settings, self._settings.own
        if own.optimizer:
            optimizer = own_optimizer(own.optimizer, self.parameters(), settings.optimizer.lr)
        else:
            optimizer = torch.optim.Adam(self.parameters(), settings.optimizer.lr, self._betas)
        if own.scheduler:
            return {
                "optimizer": optimizer,
                "lr_scheduler": {**own_scheduler(own.scheduler, optimizer), "strict": False},
            }
        return optimizer

    def on_train_epoch_start(self) -> None:
        """Restart from new random weights when `optimizer.restart_steps` says so."""
        steps, epoch, self._validated = self._settings.optimizer.restart_steps, self.current_epoch, False
        if steps and epoch and epoch % math.ceil(steps / self.trainer.num_training_batches) == 0:
            self.scorer.load_state_dict(
                self._new_network(restart_seed(self._settings.seed, epoch)).state_dict()
            )
            self.trainer.optimizers[0].state.clear()

    def training_step(self, batch: TrainBatch, step: int) -> dict[str, Tensor]:
        terms = self._batch_terms(batch, self.current_epoch, step)
        # DDP waits for the gradient of every weight, even an unused one. A single process does the same, so
        # that its optimiser takes the same steps.
        terms["loss"] = terms["loss"] + 0 * sum(weight.real.sum() for weight in self.parameters())
        return terms

    def validation_step(self, batch: HeldOutBatch, step: int) -> dict[str, Any]:
        """The callbacks add the deployed selector's masks to the result, and then evaluate them."""
        self._validated = True
        known = batch.channels if batch.estimates is None else batch.estimates
        return {"terms": self._validation_terms(known) if len(known) else {}}

    def test_step(self, batch: HeldOutBatch, step: int) -> dict[str, Any]:
        return self.validation_step(batch, step)

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    def on_train_epoch_end(self) -> None:
        # Lightning would step this kind after the epoch's checkpoint, and a resumed run would miss the step.
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, ReduceLROnPlateau) and self._validated:
                figures = self.trainer.callback_metrics
                if config.monitor not in figures:
                    raise InputError(
                        f"scheduler.monitor={config.monitor} is not logged. "
                        f"Choose from: {', '.join(figures)}."
                    )
                config.scheduler.step(figures[config.monitor])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[ENTRY] = {**self._entry(), **checkpoint.get(ENTRY, {})}
        if self._settings.own.model and self._users:
            scores = probe_scores(self.scorer, self._users, self._system.array.ports)
            checkpoint[ENTRY]["probe"] = {"users": self._users, "scores": scores}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if all(weight.dtype != torch.float32 for weight in checkpoint["state_dict"].values()):
            self.double()  # Lightning would convert only after loading, and so round the weights
        if not len(self._seen):
            self._seen = checkpoint[ENTRY]["fingerprints"].numpy(force=True)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | PathLike[str],
        network: Any = None,
        system: System | None = None,
        **keys: Any,
    ) -> Self:
        """The module in a checkpoint, to inspect or train further. Nothing that it names is imported.

        Args:
            network: the class of your own network, or an instance, if the checkpoint holds one.
            system: default, the stored one.
            keys: to use in place of the stored ones. Give your own loss terms, optimiser and scheduler again.
        """
        path = Path(checkpoint_path).expanduser()
        content = read_checkpoint(path)
        entry, recorded = content[ENTRY], content[ENTRY]["settings"]
        if entry["kind"] != cls._kind or "system" not in inspect.signature(cls).parameters:
            raise InputError(
                f"{path} holds {entry['kind']}, which {cls.__name__} cannot open. Use load_selector."
            )
        system, ours = system or stored_system(entry), TrainSettings().as_config()
        restored = stored_network(path, content, system, network)
        stored = {
            name: {key: value for key, value in values.items() if key in ours[name]}
            if isinstance(ours[name], dict)
            else values
            for name, values in recorded.items()
            if name in ours and name not in ("trainer", *(() if network is None else ("model",)))
        }
        stored["optimizer"]["restart_steps"] = None
        module = cls(system, None if network is None else restored, **merged(stored, keys))
        module.on_load_checkpoint(content)
        module.load_state_dict(content["state_dict"], strict=False)
        return module

    # Shared by the hooks, `fit` and the benchmarks.

    def _like(self) -> Tensor:
        """A real tensor with the precision and the device of the weights."""
        weight = next(self.scorer.parameters())  # which a lazy layer may not have filled yet
        return torch.empty(0, dtype=weight.dtype.to_real(), device=weight.device)

    def _new_network(self, seed: int) -> nn.Module:
        if self._settings.own.model:
            return build_network(self._settings.own.model, self._system, seed)
        return built_in_network(self._kind, self._settings.model, self._system, seed)

    def _batch_terms(self, batch: TrainBatch, epoch: int, step: int) -> dict[str, Tensor]:
        seed = self._settings.seed
        with torch_stream(self.device, seed, epoch, step, int(batch.rows[0])):
            terms = self._terms(batch, epoch, step, step_generator(seed, epoch, step))
        return {name: batch.weight * values.sum() for name, values in terms.items()}

    def _entry(self) -> dict[str, Any]:
        return checkpoint_entry(self._kind, self._system, self._settings.plain(), self._seen) | self._stored()

    def _meet(self, data: ChannelDataModule) -> None:
        """Check the channels and the network before the first epoch, and note what it learns from."""
        parts = [
            as_channels(part, self._system.array.ports, (5,)) for part in (data._train, data._validation)
        ]
        digests = [
            fingerprints(bands_as_seen(self._system, h[part, step], part.start))
            for h in parts
            for step in range(h.shape[1])
            for part in chunks(len(h), h[0, 0].size)
        ]
        seen = np.concatenate(digests)
        if self._prepared_for == (mark := hash(tuple(seen.tolist()))):
            return
        if self._settings.own.model:
            trial = centre_subcarrier(self._system, bands_as_seen(self._system, parts[0][:3, 0]))
            self._try_network(torch.tensor(trial).to(self.device))
        self._selector()  # what the projection refuses, it refuses now
        self._prepare(as_bands(parts[0]))
        self._users = parts[0].shape[-2]
        self._seen, self._prepared_for = np.concatenate([seen, self._seen]), mark

    def _try_network(self, h: Tensor) -> None:
        modes = [(part, part.training) for part in self.scorer.modules()]
        self.scorer.eval()  # so that the trial leaves no trace in a batch norm
        with torch_stream(self.device, self._settings.seed), torch.enable_grad():
            for channels in (h, h[:1]):  # a squeeze() shows only on a single channel
                check_finite(self.scorer, scores := self(channels))
        for part, mode in modes:
            part.training = mode
        if not scores.requires_grad:
            raise InputError(
                f"The scores of the network {qualified_name(self.scorer)} do not depend on its parameters, "
                "so it cannot learn. Look for detach(), numpy() or an argmax in its forward."
            )
