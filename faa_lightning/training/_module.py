"""A method of learning a selector: the hooks that it writes, and the one way from its `forward` to a mask."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from faa_lightning._arguments import or_default
from faa_lightning._errors import InputError
from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
from faa_lightning._search import Problem
from faa_lightning._settings import merged
from faa_lightning._targets import TARGET, qualified_name
from faa_lightning.channels._bands import Bands, centre_subcarrier
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector, move_to
from faa_lightning.selectors._compatibility import check_fit, in_stored_region, precoder_digest
from faa_lightning.selectors._custom import CustomSelector
from faa_lightning.selectors._network import Scores, checked_scores, frozen_copy, network_name
from faa_lightning.selectors._registry import SELECTORS
from faa_lightning.selectors._top_scores import TopScores, anchor_ports
from faa_lightning.training import _stored
from faa_lightning.training._batch import Batch, as_deployed, restart_seed, torch_stream
from faa_lightning.training._data import ChannelDataModule
from faa_lightning.training._evaluation import Trial, missing_callbacks
from faa_lightning.training._own_parts import (
    built_network,
    check_network,
    own_optimizer,
    own_precoder,
    own_scheduler,
    step_on_plateau,
)
from faa_lightning.training._relaxation import ZoneRelaxation
from faa_lightning.training._settings import KEYS, PAPERS_KEYS, KeepRule, check_unused, train_settings
from faa_lightning.training._terms import LossInputs, OwnTerms, checked_terms
from faa_lightning.training._trainer_settings import TrainerSettings


class _Shared(dict[str, Any]):
    """What a module has worked out from its data and its array. All its copies share it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class SelectorModule(LightningModule):
    """The base class of all methods. Train one with a `ChannelDataModule`, or with the `train` command.

    A method writes `forward` and `loss_terms`, and may write `make_selector`. Validation, test, `predict`
    and `faa_lightning.load_selector` all go through these, with the weights that a checkpoint gets. A
    constructor of your own takes `system` first and hands `**keys` on. Checkpoints keep its other arguments.

    The module adds `ProjectionCallback` and `CurrentDomainEvaluation` to a Trainer that lacks them, so
    `val/rate_em` and `val/objective_value` can always be monitored.

    Args:
        system: the array and backend to learn for. Default: the paper's.
        network: your own `nn.Module`, or its class. It maps complex channels [n, K, N], normalised unless
            `backend.normalise` is off, to real scores [n, N]. A class with a parameter named `system` gets
            the system. Default: the method's.
        keys: those of the `train` command, with each section as a dict: `seed`, `objective`, `model`,
            `loss`, `optimizer`, `csi` and so on. A `_target_` may be the class or function itself.

    Attributes:
        defaults: a method's values for `keys`, such as `{"optimizer": {"lr": 0.01}}`.
        scorer: the `network`, if there is one.
        lr: the learning rate that training starts with. Lightning's finder may set it.
    """

    defaults: ClassVar[dict[str, Any]] = {}
    scorer: nn.Module

    # Further traits, in which the built-in methods differ.
    _method: ClassVar[str] = "selector"  # the name in results and checkpoints
    _keep_epoch: ClassVar[KeepRule] = "objective"
    _unused_keys: ClassVar[tuple[str, ...]] = PAPERS_KEYS  # they are refused unless they have their defaults
    _trains_as_deployed: ClassVar[bool] = True  # what `csi.in_training=null` means
    _trains_precoder: ClassVar[bool] = False  # whether `loss_terms` gives a learnable precoder a gradient
    _selector_section: ClassVar[str | None] = None  # the keys that `load_selector` may change
    _betas: ClassVar[tuple[float, float]] = (0.9, 0.999)  # of Adam
    _changed_code: tuple[str, ...] = ()  # says so if it was opened with other code than it was trained with
    _arguments: dict[str, Any]  # those that the constructor of a subclass adds

    def __init_subclass__(cls) -> None:
        if "_method" not in vars(cls):
            name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
            cls._method = f"own_{name}" if name in SELECTORS else name  # or tables would show it as ours

    def __new__(cls, *args: Any, **keys: Any) -> Self:
        module = super().__new__(cls)
        vars(module)["_arguments"] = _stored.added_arguments(cls, args, keys)
        return module

    def __init__(self, system: System | None = None, network: Any = None, **keys: Any) -> None:
        super().__init__()
        for key in keys.keys() - KEYS:
            raise InputError(f"{key} is not a setting of training. Choose from: {', '.join(sorted(KEYS))}.")
        keys = merged(self.defaults, keys)
        if network is not None:
            keys["model"] = {**keys.get("model", {}), TARGET: network}
        self._system = or_default(system, System)
        self.settings = train_settings(keys).for_system(self._system)
        check_unused(self.settings, self._method, self.defaults, self._unused_keys)
        self.lr, self._shared = self.settings.optimizer.lr, _Shared()
        if self.settings.optimizer.restart_steps and isinstance(network, nn.Module):
            raise InputError("optimizer.restart_steps needs to build the network anew. Give its class.")
        if (scorer := self._new_network(self.settings.seed)) is not None:
            self.scorer = scorer
        elif self.settings.optimizer.restart_steps:
            raise InputError(f"optimizer.restart_steps needs a network that model.{TARGET} builds. Drop it.")
        with torch_stream(torch.device("cpu"), self.settings.seed):
            self.terms = OwnTerms(self.settings.own.terms, self._system)
        self._has_learned_precoder = self._trains_precoder and own_precoder(self._system) is not None
        if self._has_learned_precoder:
            self.precoder = own_precoder(self._system)
        self._learned_from = np.zeros(0, np.int64)  # `fingerprints` of the channels that have shaped it
        self._users = 0  # K of the training channels
        self._validated, self._as_deployed, self._configured_lr = False, False, self.lr

    @property
    def system(self) -> System:
        """The array and backend that it learns for."""
        return self._system

    # What a method writes.

    def forward(self, h: Tensor) -> Tensor:
        """A real score for each port, [n, N], for channels [n, K, N]. By default, that of `scorer`."""
        if not hasattr(self, "scorer"):
            raise InputError(f"{qualified_name(self)} has no network. Write its forward, or give it one.")
        h = h.to(self._real_like().dtype.to_complex(), copy=True)  # the network may write to it
        return checked_scores(self.scorer, h, self.scorer(h))

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        """The `loss` to minimise and any further terms to log, each [n] for the samples of `batch`.

        In here, torch's random numbers follow from the seed, the epoch and the step.
        """
        raise InputError(f"{qualified_name(self)} has no loss. Write its loss_terms(self, batch).")

    def make_selector(self) -> Selector | Callable[[np.ndarray], Any]:
        """How `forward` becomes masks: a `Selector`, or a function from one channel [K, N] to a mask [N].

        It is called on a frozen copy of the module, in single precision on the CPU. By default each zone
        takes its best-scored ports, as far as `min_spacing` and the PSLL target allow.
        """
        return TopScores(self._problem(), Scores(self), self._anchor())

    # What a method may use.

    def objective_values(self, batch: Batch, masks: Tensor) -> Tensor:
        """The objective that bool or 0/1 `masks` achieve on the true channels of `batch`, as in the test.

        Masks [n, N] give [n], and B masks for each sample, [n, B, N], give [n, B]. They get no gradient.
        """
        count, active = len(batch.indices), self._system.array.active
        if masks.shape[:1] != (count,) or (masks.count_nonzero(-1) != active).any():
            raise InputError(
                f"Give masks [{count}, N] or [{count}, B, N], with {active} active ports in each."
            )
        ports = masks.nonzero()[:, -1].reshape(count, -1, active)
        values = partial(self.goal.values, self._system, batch.true_bands, batch.noise)
        if batch.precoder_estimates is None:
            return values(ports).reshape(masks.shape[:-1])
        each = masks.bool().numpy(force=True).reshape(*ports.shape[:2], -1).swapaxes(0, 1)
        columns = [values(ports[:, b, None], batch.precoder_estimates(mask)) for b, mask in enumerate(each)]
        return torch.cat(columns, dim=1).reshape(masks.shape[:-1])

    def selector(self) -> Selector:
        """The selector for the weights as they are now: what `load_selector` would give for a checkpoint."""
        return self._frozen()._deployed()

    # Further hooks of the built-in methods.

    def _built_in_network(self) -> nn.Module | None:
        """The `scorer` if the user gives none. Torch's random numbers are seeded in here."""
        return None

    def _prepare(self, train: np.ndarray) -> None:
        """Called once before training, with the training samples [n, F, K, N] at any scale."""

    def run_notes(self) -> list[str]:
        # What the results of the train command should say about this run.
        return []

    def _validation_terms(self, batch: Batch) -> dict[str, Tensor]:
        """Terms [n] to log for validation and test channels, beside the figures of the deployed selector."""
        return {}

    def _anchor_scores(self, state: Mapping[str, Any]) -> np.ndarray:
        """The scores [N] whose best ports, repaired if need be, are the anchor under the weights `state`."""
        return np.random.default_rng(self.settings.seed).random(self._system.array.ports)

    def _free_keys(self) -> tuple[str, ...]:
        """The `array.*` keys of the geometry in which a system may differ from that of a checkpoint."""
        return ()

    @classmethod
    def _from_entry(cls, entry: Mapping[str, Any], system: System, **keys: Any) -> Self:
        """An untrained module for a checkpoint's `entry`."""
        return _stored.constructed(cls, system, keys)

    # From the weights to the selector.

    @property
    def goal(self) -> Goal:
        return self.settings.goal

    @property
    def keep_rule(self) -> KeepRule:
        return self.settings.optimizer.keep_epoch or self._keep_epoch

    @property
    def label(self) -> str:
        return self.settings.name or self._method

    def _real_like(self) -> Tensor:
        """A real tensor with the precision and the device of the weights, which `self.device` need not be."""
        weight = next(self.parameters(), torch.empty(0))  # which a lazy layer may not have filled yet
        return torch.empty(0, dtype=weight.dtype.to_real(), device=weight.device)

    def _has_plain_forward(self) -> bool:
        """Whether `forward` only runs the network. If not, no twin of the network may stand for it."""
        return getattr(self.forward, "__func__", None) is SelectorModule.forward

    def _new_network(self, seed: int) -> nn.Module | None:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            entry = self.settings.own.model
            return built_network(entry, self._system) if entry else self._built_in_network()

    def _problem(self) -> Problem:
        if "problem" not in self._shared or self._shared["problem"].system is not self._system:
            self._shared["problem"] = Problem(self._system, self.goal)
        return self._shared["problem"]

    def _anchor(self) -> np.ndarray:
        """The ports [M] of a mask that keeps all rules. A decision can always fall back on it."""
        scores = self._anchor_scores(self.state_dict())
        if self._shared.get("anchor", [None])[0] != scores.tobytes():
            ports = anchor_ports(self._problem(), scores, self.settings.seed)
            self._shared["anchor"] = scores.tobytes(), ports
        return self._shared["anchor"][1]

    def _frozen(self, state: Mapping[str, Any] | None = None) -> Self:
        """A copy that no later step changes, with these weights or with those of `state`."""
        shared: list[Any] = [self.settings, *([] if self._has_learned_precoder else [self._system])]
        return frozen_copy(self, shared, state)  # a learnable precoder is copied, and so is its system

    def _deployed(self) -> Selector:
        """`make_selector`, with what a reader of its figures has to know."""
        made = self.make_selector()
        if not callable(made):
            raise InputError(
                f"{qualified_name(self)}.make_selector returned a {type(made).__name__}. Return a Selector, "
                "or a function from one channel to its mask."
            )
        selector = made if isinstance(made, Selector) else CustomSelector(self._system, self.label, made)
        selector.traits = selector.traits.but(
            method=self._method,
            label=self.label,
            learned_from=self._learned_from,
            users=self._users,
            objective=self.goal.objective,
            precoder_digest=precoder_digest(self._system) if self._has_learned_precoder else None,
        )
        if self.settings.own.model and _stored.built_in_class(type(self)):
            selector.traits = selector.traits.noting(
                f"uses the network {network_name(self.scorer)} in place of the built-in one.",
            )
        if own_precoder(self._system) is not None and not self._trains_precoder:
            selector.traits = selector.traits.noting(
                f"cannot train the precoder {self._system.backend.precoder}, whose weights stay as they "
                "were given. +experiment=policy trains both together.",
            )
        return selector

    # Lightning's hooks for the loops.

    def setup(self, stage: str) -> None:
        data, trainer = getattr(self.trainer, "datamodule", None), self.trainer
        if trainer.strategy.root_device.type == "mps":
            raise InputError('MPS gets complex solves wrong or lacks them. Use Trainer(accelerator="cpu").')
        TrainerSettings(precision=trainer.precision)  # refuses those that cannot hold complex numbers
        if isinstance(data, ChannelDataModule):
            self.attach(data, trains=stage == "fit")
        elif stage != "predict":
            raise InputError("A method takes its channels from a ChannelDataModule. Give it as datamodule=.")

    def attach(self, data: ChannelDataModule, *, trains: bool = True) -> None:
        # Before training, this also tries the network and the selector, and notes what it learns from.
        in_training = self.settings.csi.in_training
        self._as_deployed = self._trains_as_deployed if in_training is None else in_training
        self._as_deployed &= self.settings.limits_csi
        data.serve(self._system, self.settings, self._as_deployed)
        if not trains or self._shared.get("prepared") == (seen := data.fingerprints()).tobytes():
            return
        if self.keep_rule == "loss" and type(self)._validation_terms is SelectorModule._validation_terms:
            raise InputError(
                f"optimizer.keep_epoch=loss needs a validation loss, which {self._method} lacks. Use "
                "objective or last."
            )
        if not any(weight.requires_grad for weight in self.parameters()):
            raise InputError(f"{qualified_name(self)} has no parameters to train. Assign it some layers.")
        train = data.training_bands()
        sample = Bands.from_raw(self._system, train[:3]).h
        if self.settings.own.model or any(map(nn.parameter.is_lazy, self.parameters())):
            h = torch.tensor(centre_subcarrier(self._system, sample)).to(self._real_like().device)
            with torch_stream(h.device, self.settings.seed):
                check_network(self, getattr(self, "scorer", self), h)
        self._prepare(train)
        data.comparison("validation", self._system)  # which refuses a faulty objective or metric
        self.selector()(sample[:1])  # what the selector refuses, it refuses now
        self._users, self._learned_from = train.shape[-2], np.concatenate([seen, self._learned_from])
        self._shared["prepared"] = seen.tobytes()

    def configure_callbacks(self) -> list[Callback]:
        return missing_callbacks(self.trainer.callbacks)  # type: ignore[attr-defined]

    def configure_optimizers(self) -> Any:
        own, self._configured_lr = self.settings.own, self.lr
        if own.optimizer:
            optimizer = own_optimizer(own.optimizer, self.parameters(), self.lr)
        else:
            optimizer = torch.optim.Adam(self.parameters(), self.lr, self._betas)
        if own.scheduler:
            return {"optimizer": optimizer, "lr_scheduler": own_scheduler(own.scheduler, optimizer)}
        return optimizer

    def on_train_start(self) -> None:
        # If a finder has set the rate, a scheduler would go back to the old one.
        if self.lr != self._configured_lr:
            self._configured_lr = self.lr
            self.trainer.strategy.setup_optimizers(self.trainer)

    def on_train_epoch_start(self) -> None:
        # A restart from new random weights, when `optimizer.restart_steps` says so.
        steps, epoch, self._validated = self.settings.optimizer.restart_steps, self.current_epoch, False
        if steps and epoch and epoch % math.ceil(steps / self.trainer.num_training_batches) == 0:
            fresh = self._new_network(restart_seed(self.settings.seed, epoch))
            assert fresh is not None
            self.scorer.load_state_dict(_stored.under_names_of(self.scorer, fresh.state_dict()))
            self.trainer.optimizers[0].state.clear()

    def as_known(self, batch: Batch) -> Batch:
        # The DataModule hands each batch over before it goes to the device.
        if self._as_deployed:
            # The pilots may follow the weights, as those on an anchor do. So each epoch asks anew.
            if self._shared.get("pilots", [None])[0] != (now := (self.current_epoch, self.training)):
                self._shared["pilots"] = now, self._new_trial("validation").knowledge
            batch = as_deployed(batch, self._shared["pilots"][1])
        return batch.in_precision(self._real_like().dtype)

    def training_step(self, batch: Batch, step: int) -> dict[str, Tensor]:
        with torch_stream(batch.noise.device, self.settings.seed, self.current_epoch, step, batch.rows.start):
            terms = checked_terms(self.loss_terms(batch), len(batch.indices), qualified_name(self))
            if not self.terms.are_among(terms):  # the method has no soft mask to offer them
                scores = self(batch.channels)
                masks = ZoneRelaxation(self._system.array, self.settings.loss.tau)(scores)
                terms = self.terms.added_to(
                    terms, LossInputs(self._system, batch.true_channels, scores, *masks)
                )
        terms = {name: batch.weight * values.sum() for name, values in terms.items()}
        # DDP waits for the gradient of every weight, even an unused one. A single process does the same, so
        # that its optimiser takes the same steps.
        terms["loss"] = terms["loss"] + 0 * sum(weight.real.sum() for weight in self.parameters())
        return terms

    def validation_step(self, batch: Batch, step: int) -> dict[str, Any]:
        # The callbacks add the masks to this result, and then judge them. The selector is made only here,
        # because a callback such as `WeightAveraging` may swap the weights when the epoch starts.
        if step == 0:
            self._shared["trial"] = self._new_trial("test" if self.trainer.testing else "validation")
        self._validated = True
        return {"trial": self._shared["trial"], "terms": self._validation_terms(batch)}

    def test_step(self, batch: Batch, step: int) -> dict[str, Any]:
        return self.validation_step(batch, step)

    def predict_step(self, batch: Any, step: int) -> Tensor:
        # Bool masks [n, N], also for a loader of plain channels.
        if step == 0:
            self._shared["predictor"] = self.selector()
        h = batch.bands if isinstance(batch, Batch) else batch
        h = h[0] if isinstance(h, list | tuple) else h  # as a `TensorDataset` gives it
        masks = torch.as_tensor(self._shared["predictor"](h))
        return masks[:0] if isinstance(batch, Batch) and not batch.weight else masks

    def _new_trial(self, part: str) -> Trial:
        selector, data = self.selector(), self.trainer.datamodule  # type: ignore[attr-defined]
        conditions = partial(data.comparison, part, selector.system)
        return Trial(self.label, selector, conditions, conditions().knowledge(self.label, selector))

    def teardown(self, stage: str) -> None:
        for name in ("trial", "pilots", "predictor"):
            self._shared.pop(name, None)

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    def on_train_epoch_end(self) -> None:
        # Lightning would step this kind after the epoch's checkpoint, and a resumed run would miss the step.
        if self._validated:
            step_on_plateau(self.trainer)

    # Checkpoints.

    def entry(self) -> dict[str, Any]:
        # What defines the run, for a checkpoint and for the check before a resume.
        settings = self.settings.plain()
        settings["optimizer"]["lr"] = float(self.lr)
        return _stored.checkpoint_entry(
            type(self), self._arguments, self._system, settings, self._learned_from
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        _stored.complete(checkpoint, self)
        # What follows must be that of the saved weights, which may be an average.
        frozen = cache(partial(self._frozen, checkpoint["state_dict"]))
        entry = self.entry() | {"users": self._users}
        if "anchor" in self._shared:
            entry["design"] = {
                "goal": self.goal.model_dump(mode="json"),
                "ports": frozen()._anchor().tolist(),
            }
        if self._users:
            entry["probe"] = _stored.probe(frozen(), self._users, self._system.array.ports)
        checkpoint[ENTRY] = entry | checkpoint.get(ENTRY, {})

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        entry, stage = checkpoint[ENTRY], self._trainer and self.trainer.state.fn
        _stored.suit(checkpoint, self, trains=stage == "fit")
        if stage and stage != "fit" and "probe" in entry:  # the figures must be those of the checkpoint
            frozen = self._frozen(checkpoint["state_dict"])
            _stored.check_probe(self.trainer.ckpt_path, entry, frozen, self._system)
        if not len(self._learned_from):
            self._learned_from = entry["fingerprints"].numpy(force=True)
        self._users = self._users or entry.get("probe", entry).get("users", 0)
        if (ports := _stored.anchor_of(entry, self._system, self.goal)) is not None:
            self._shared["anchor"] = self._anchor_scores(checkpoint["state_dict"]).tobytes(), ports

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | PathLike[str],
        network: Any = None,
        system: System | None = None,
        *,
        map_location: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **keys: Any,
    ) -> Self:
        """The module in a checkpoint, to inspect or train further. Nothing that it names is imported.

        Args:
            network: the class of your own network, or an instance, if the checkpoint holds one.
            system: default, the stored one.
            map_location: where to put the module, as for `torch.load`. Default: the CPU.
            strict: False lets weights be missing or left over.
            weights_only: has no effect, since nothing is ever unpickled.
            keys: to use in place of the stored ones. Give your own loss terms, objective, optimiser and
                scheduler again.
        """
        path = Path(checkpoint_path).expanduser()
        module = cls._restored(path, read_checkpoint(path), network, system, keys, strict is not False)
        return module if map_location is None else module.to(_stored.device_for(path, map_location))

    @classmethod
    def _restored(
        cls, path: Path, content: dict[str, Any], network: Any, system: System | None, keys: Any, strict: bool
    ) -> Self:
        entry = content[ENTRY]
        with _stored.entries_of(path):
            system = system or _stored.stored_system(entry)
        keys = _stored.constructor_keys(path, entry, cls, network, keys)
        module = cls._from_entry(entry, system, **keys)
        _stored.check_network_class(path, entry, module, has_own=bool(module.settings.own.model))
        with _stored.entries_of(path):
            module.on_load_checkpoint(content)
        _stored.load_weights(path, content, module, strict)
        if strict and "probe" in entry:
            module._changed_code = _stored.check_probe(path, entry, module._frozen(), system)
        return module

    @classmethod
    def open_selector(
        cls, path: Path, content: dict[str, Any], system: System | None, keys: dict[str, Any], changes: Any
    ) -> Selector:
        # `load_selector` for this method. `keys` go to its constructor, and `changes` to its section.
        stored, system = _stored.systems(path, content[ENTRY], system)
        keys |= _stored.own_objective(content[ENTRY], changes.pop("objective", None))
        if changes and not cls._selector_section:
            raise InputError(
                f"{path} holds {cls._method}, which has no settings. Leave out {', '.join(changes)}."
            )
        keys = keys | ({cls._selector_section: dict(changes)} if cls._selector_section else {})
        frozen = cls._restored(path, content, keys.pop("network", None), stored, keys, True)._frozen()
        mismatch = check_fit(str(path), stored, system, free=frozen._free_keys())
        frozen._system = in_stored_region(system, stored)
        selector = frozen.selector()
        move_to(selector, system, frozen._changed_code + mismatch)
        return selector
