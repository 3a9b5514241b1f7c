"""The optimiser and the scheduler that `optimizer._target_` and `scheduler._target_` name."""

from collections.abc import Iterable, Mapping
from typing import Any

from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from faa_lightning._errors import InputError
from faa_lightning._targets import TARGET, bind, build, check_call, qualified_name

# The keys of `scheduler` that say when it steps. They are not passed to it.
_WHEN = ("interval", "monitor")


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
            "ReduceLROnPlateau follows val/rate_em, which should rise. Set +scheduler.mode=max, or name a "
            "figure that should fall with +scheduler.monitor=NAME."
        )
    return {"scheduler": scheduler, "monitor": entry.get("monitor", "val/rate_em")}
