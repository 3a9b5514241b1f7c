"""Our entry in a Lightning checkpoint, and the selector that it rebuilds."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from faa_lightning._errors import InputError
from faa_lightning._io.archive import stamp
from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
from faa_lightning._targets import TARGET, qualified_name
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._settings import check_grid_for_cnn
from faa_lightning.physics._system import System, describe_system, restore_system
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._compatibility import check_fit, in_stored_region
from faa_lightning.selectors._design_files import check_stored_mask
from faa_lightning.selectors._ia_zpa.scorer import Scorer
from faa_lightning.selectors._ia_zpa.selector import IaZpa
from faa_lightning.selectors._ia_zpa.settings import ModelSettings, Projection
from faa_lightning.selectors._network import check_probe, restore_network

# What the network's weights are listed under in a checkpoint's `state_dict`.
_NETWORK = "scorer."


def checkpoint_entry(kind: str, system: System, settings: dict[str, Any], seen: np.ndarray) -> dict[str, Any]:
    """Plain containers and real tensors, which load with `weights_only=True`.

    Args:
        settings: the run's, laid out like the config.
        seen: `fingerprints` of the training and validation channels.
    """
    description, impedance = describe_system(system)
    return {
        **stamp("checkpoint"),
        "kind": kind,
        "system": description,
        "impedance": None if impedance is None else torch.view_as_real(torch.tensor(impedance)),
        "settings": settings,
        "fingerprints": torch.tensor(seen),
    }


def stored_system(entry: Mapping[str, Any]) -> System:
    pairs = entry["impedance"]
    return restore_system(entry["system"], None if pairs is None else torch.view_as_complex(pairs).numpy())


@contextmanager
def _entries_of(path: Path) -> Iterator[None]:
    """Around the reading of a checkpoint's entries, but never around a user's code."""
    try:
        yield
    except (KeyError, TypeError, AttributeError, RuntimeError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"{path} has a missing or damaged entry ({reason}). Copy or train it again."
        ) from error


@dataclass(frozen=True)
class _Opened:
    """A checked checkpoint, with the `system` that it is to be used on and the caller's `settings`."""

    path: Path
    entry: Mapping[str, Any]
    own: System
    system: System
    network: nn.Module
    settings: Mapping[str, Any]

    def feasible_start(self) -> tuple[Goal, np.ndarray]:
        """The goal and the ports [M] of the mask that the selector works around."""
        if self.settings:
            raise InputError(
                f"{self.path} holds {self.entry['kind']}, which has no settings. "
                f"Leave out {', '.join(self.settings)}."
            )
        with _entries_of(self.path):
            goal, ports = (
                Goal(**self.entry["design"]["goal"]),
                np.array(self.entry["design"]["ports"], np.int64),
            )
            check_stored_mask(self.own, goal, ports, np.zeros((0, 2), np.int64))
        return goal, ports


def _ia_zpa(opened: _Opened) -> Selector:
    with _entries_of(opened.path):
        projection = Projection(**opened.entry["settings"]["projection"])
    return IaZpa(opened.system, opened.network, projection.replace(**opened.settings))


def _em_zpa(opened: _Opened) -> Selector:
    from faa_lightning._search import Problem
    from faa_lightning.selectors._em_zpa.selector import EmZpa

    goal, anchor = opened.feasible_start()
    return EmZpa(Problem(opened.system, goal), opened.network, anchor)


def _swap_scorer(opened: _Opened) -> Selector:
    from faa_lightning._search import Neighbourhood, Problem
    from faa_lightning.selectors._swap_scorer import SwapFeatures, SwapScorer

    goal, ports = opened.feasible_start()
    assert isinstance(opened.network, Scorer)
    return SwapScorer(
        SwapFeatures(Neighbourhood(Problem(opened.system, goal), ports)), opened.network.export()
    )


_KINDS: dict[str, Callable[[_Opened], Selector]] = {
    "ia_zpa": _ia_zpa,
    "em_zpa": _em_zpa,
    "swap_scorer": _swap_scorer,
}


def built_in_network(kind: str, settings: ModelSettings, system: System, seed: int = 0) -> nn.Module:
    if kind != "em_zpa":
        check_grid_for_cnn(system.array, kind)
        return Scorer(settings, system.array.shape, seed)
    from faa_lightning.selectors._em_zpa.network import EmZpaNetwork

    return EmZpaNetwork(system, seed)


def stored_network(path: Path, content: Mapping[str, Any], system: System, model: Any) -> nn.Module:
    """The checkpoint's network with its weights. `model` is the user's class, if it holds their own."""
    with _entries_of(path):
        kind, recorded = content[ENTRY]["kind"], dict(content[ENTRY]["settings"]["model"])
        seed, probe = int(content[ENTRY]["settings"]["seed"]), content[ENTRY].get("probe")
        weights = {
            k.removeprefix(_NETWORK): v for k, v in content["state_dict"].items() if k.startswith(_NETWORK)
        }
    if TARGET in recorded and kind != "swap_scorer":
        network = restore_network(str(path), recorded, model, system, seed)
        try:
            network.load_state_dict(weights)
        except RuntimeError as error:
            raise InputError(
                f"The weights in {path} do not fit {qualified_name(network)}: {' '.join(str(error).split())} "
                f"Give the network {recorded[TARGET]}, with the arguments that it was trained with."
            ) from error
    elif model is not None:
        raise InputError(f"{path} holds the built-in network of {kind}. Leave out model.")
    else:
        with _entries_of(path):
            network = built_in_network(kind, ModelSettings(**recorded), system)
            network.load_state_dict(weights)
    if not all(weight.isfinite().all() for weight in network.parameters()):
        raise InputError(f"{path} has NaN or Inf among its weights. Use another checkpoint.")
    if probe and model is not None:
        check_probe(str(path), network, probe["users"], probe["scores"])
    return network


def load_checkpoint_selector(
    path: Path, system: System | None, model: Any, settings: Mapping[str, Any]
) -> Selector:
    """The selector in `path`, on `system` or else its own. `settings` override its `projection.*` keys."""
    content = read_checkpoint(path)
    entry = content[ENTRY]
    if str(entry.get("kind")) not in _KINDS:
        raise InputError(f"{path} holds the unknown model {entry.get('kind')!r}. Upgrade faa-lightning.")
    with _entries_of(path):
        own, seen = stored_system(entry), entry["fingerprints"].numpy()
    network, system = stored_network(path, content, own, model), system or own
    mismatch = check_fit(
        str(path), own, system, free=("array.active", "array.zones") * (entry["kind"] == "ia_zpa")
    )
    selector = _KINDS[entry["kind"]](
        _Opened(path, entry, own, in_stored_region(system, own), network, settings)
    )
    selector._system, selector._seen, selector._mismatch = system, seen, mismatch
    if model is not None:
        selector._caveats += (f"uses the network {qualified_name(network)} in place of the built-in one.",)
    return selector
