"""A user's network, learnable precoder, optimiser and scheduler: how each is built, and what it must be."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from lightning.pytorch import Trainer
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from faa_lightning._errors import InputError
from faa_lightning._targets import TARGET, bind, build, check_call, qualified_name
from faa_lightning.physics._system import System
from faa_lightning.selectors._network import network_name, not_finite

# The keys of `scheduler` that say when it steps. They are not passed to it.
_WHEN = ("interval", "monitor")


def built_network(entry: Mapping[str, Any], system: System) -> nn.Module:
    """The network of the `model.*` keys in `entry`."""
    network = entry[TARGET]
    if not isinstance(network, nn.Module):
        network = build(entry, "model", system=system)
    elif keys := [key for key in entry if key != TARGET]:
        raise InputError(f"model.{keys[0]} cannot reach a network that is already built. Give its class.")
    if not isinstance(network, nn.Module):
        raise InputError(
            f"model.{TARGET} gives a {qualified_name(network)}. Give a subclass of torch.nn.Module."
        )
    if not any(weight.requires_grad for weight in network.parameters()):
        raise InputError(
            f"The network {network_name(network)} has no parameters to train. Assign its layers to "
            "attributes, and keep lists of layers in an nn.ModuleList."
        )
    return network


def check_network(module: nn.Module, network: nn.Module, h: Tensor) -> None:
    """Run the `forward` of `module` on a few channels, to find a fault in its `network` early."""
    modes = [(part, part.training) for part in module.modules()]
    module.eval()  # so that the trial leaves no trace in a batch norm
    with torch.enable_grad():
        for channels in (h, h[:1]):  # a squeeze() shows only on a single channel
            scores = module(channels.clone())
            if isinstance(scores, Tensor) and (scores.isnan() | scores.isposinf()).any():
                raise not_finite(network)
    for part, mode in modes:
        part.training = mode
    if isinstance(scores, Tensor) and not scores.requires_grad:
        raise InputError(
            f"The scores of the network {network_name(network)} do not depend on its parameters, "
            "so it cannot learn. Look for detach(), numpy() or an argmax in its forward."
        )


def own_precoder(system: System) -> nn.Module | None:
    """The user's precoder, if it has weights to train."""
    code = getattr(system.backend.precoder, "code", None)
    return code if isinstance(code, nn.Module) and next(code.parameters(), None) is not None else None


def own_optimizer(entry: Mapping[str, Any], weights: Iterable[nn.Parameter], lr: float) -> Optimizer:
    optimizer = build({**entry, "lr": lr}, "optimizer", list(weights))
    if not isinstance(optimizer, Optimizer):
        raise InputError(
            f"optimizer.{TARGET} gives a {qualified_name(optimizer)}. Give a torch.optim.Optimizer."
        )
    return optimizer


def own_scheduler(entry: Mapping[str, Any], optimizer: Optimizer) -> dict[str, Any]:
    """Lightning's description of the scheduler."""
    bound = bind(
        {key: value for key, value in entry.items() if key not in _WHEN}, "scheduler", optimizer=optimizer
    )
    first = () if "optimizer" in bound.keywords else (optimizer,)
    check_call(bound, "scheduler", *first)
    scheduler = bound(*first)
    if not isinstance(scheduler, LRScheduler):
        raise InputError(f"scheduler.{TARGET} gives a {qualified_name(scheduler)}. Give a torch LRScheduler.")
    if not isinstance(scheduler, ReduceLROnPlateau):
        if "monitor" in entry:
            raise InputError("scheduler.monitor applies to ReduceLROnPlateau only. Drop it.")
        return {"scheduler": scheduler, "interval": entry.get("interval", "epoch")}
    if entry.get("interval", "epoch") != "epoch":
        raise InputError(
            "scheduler.interval=step does not suit ReduceLROnPlateau, which follows epochs. Drop it."
        )
    if "monitor" not in entry and scheduler.mode != "max":
        raise InputError(
            "ReduceLROnPlateau follows val/objective_value, which should rise. Set +scheduler.mode=max, or "
            "name a figure that should fall with +scheduler.monitor=NAME."
        )
    return {"scheduler": scheduler, "monitor": entry.get("monitor", "val/objective_value"), "strict": False}


def step_on_plateau(trainer: Trainer) -> None:
    """Let each `ReduceLROnPlateau` see the figure that it follows."""
    figures = trainer.callback_metrics
    for config in trainer.lr_scheduler_configs:
        if isinstance(config.scheduler, ReduceLROnPlateau):
            if config.monitor not in figures:
                listed = ", ".join(figures)
                raise InputError(f"scheduler.monitor={config.monitor} is not logged. Choose from: {listed}.")
            config.scheduler.step(figures[config.monitor])
