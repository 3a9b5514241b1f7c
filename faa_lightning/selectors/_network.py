"""A user's own network: how it is built, what it must return, and how it is deployed."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning._errors import InputError, ModelMismatchWarning
from faa_lightning._targets import TARGET, build, names_a_target, qualified_name
from faa_lightning.physics._system import System

# Of the largest score. It is far above the rounding differences between machines.
_PROBE_TOLERANCE = 1e-2


def build_network(entry: Mapping[str, Any], system: System, seed: int) -> nn.Module:
    """The network of the `model.*` keys in `entry`. Its first weights depend on `seed` alone."""
    network = entry[TARGET]
    if not isinstance(network, nn.Module):
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            network = build(entry, "model", system=system)
    elif keys := [key for key in entry if key != TARGET]:
        raise InputError(f"model.{keys[0]} cannot reach a network that is already built. Give its class.")
    if not isinstance(network, nn.Module):
        raise InputError(
            f"model.{TARGET} gives a {qualified_name(network)}. Give a subclass of torch.nn.Module."
        )
    if not any(weight.requires_grad for weight in network.parameters()):
        raise InputError(
            f"The network {qualified_name(network)} has no parameters to train. Assign its layers to "
            "attributes, and keep lists of layers in an nn.ModuleList."
        )
    return network


def network_scores(network: nn.Module, h: Tensor) -> Tensor:
    """The network's scores [n, N] for channels [n, K, N], or a refusal that names what is wrong with them."""
    scores, shape = network(h), [len(h), h.shape[-1]]
    if isinstance(scores, Tensor) and scores.is_floating_point() and list(scores.shape) == shape:
        return scores
    if not isinstance(scores, Tensor):
        found = f"a {type(scores).__name__}"
    else:
        found = f"the shape {list(scores.shape)}" if list(scores.shape) != shape else f"{scores.dtype} values"
    raise InputError(
        f"The network {qualified_name(network)} returned {found} for channels of shape {list(h.shape)}. "
        f"Return real scores of shape {shape}, one for each channel and port."
    )


def check_finite(network: nn.Module, scores: Tensor) -> None:
    if not scores.isfinite().all():
        raise InputError(
            f"The network {qualified_name(network)} returned a score that is not finite (NaN or Inf). Look "
            "for a division by zero or the logarithm of zero in it. If it diverged, lower optimizer.lr."
        )


class DeployedNetwork:
    """A float32 copy of `network` on the CPU, in evaluation mode. Channels [n, K, N] → scores [n, N]."""

    def __init__(self, network: nn.Module) -> None:
        # Tensors that a forward pass has left in attributes cannot be copied while they are part of a graph.
        left_over = [
            value for part in network.modules() for value in vars(part).values() if isinstance(value, Tensor)
        ]
        detached = {id(value): value.detach().clone() for value in left_over if not value.is_leaf}
        self._network = copy.deepcopy(network, detached).cpu().float().eval()

    def __call__(self, channels: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            scores = network_scores(self._network, torch.tensor(channels))  # a copy, which it may write to
        check_finite(self._network, scores)
        return np.ascontiguousarray(scores.float().numpy())


def probe_scores(network: nn.Module, users: int, ports: int) -> Tensor:
    """The scores [N] on one made-up channel. A checkpoint keeps them, to tell whether it was opened right."""
    channel = np.random.default_rng(0).standard_normal((1, users, ports, 2), np.float32).view(np.complex64)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        return torch.tensor(DeployedNetwork(network)(channel[..., 0] * np.float32(0.5**0.5))[0])


def check_probe(origin: str, network: nn.Module, users: int, expected: Tensor) -> None:
    """Weights also fit a network with other arguments or changed code, which would give other masks."""
    found = probe_scores(network, users, len(expected))
    if (found - expected).abs().max() > _PROBE_TOLERANCE * expected.abs().max():
        raise InputError(
            f"{qualified_name(network)} with the weights in {origin} does not give the scores that it gave "
            "in training. Give an instance that is built with the same arguments, from the same code."
        )


def restore_network(
    origin: str, recorded: Mapping[str, Any], model: Any, system: System, seed: int
) -> nn.Module:
    """An empty network for a checkpoint whose `model.*` keys were `recorded`. Only `model` is ever called.

    Args:
        model: what the user gave again: a class, an instance, or a mapping with `_target_` and further keys.
        seed: that of the run. It brings back any random values that the network keeps outside its weights.
    """
    name = str(recorded[TARGET])
    if model is None:
        raise InputError(
            f"{origin} holds the weights of the network {name}, and a class that a file names is never "
            f"imported. Give the class: load_selector(path, model={name.rpartition('.')[2]}) in Python, or "
            f"model.{TARGET}={name} in a command."
        )
    given = dict(model) if isinstance(model, Mapping) else {TARGET: model}
    if given.get(TARGET) is None:
        raise InputError(f"model needs the class of the network in {origin}. Set model.{TARGET}={name}.")
    keys = (
        {} if isinstance(given[TARGET], nn.Module) else {k: v for k, v in recorded.items() if k not in given}
    )
    for key in (key for key, value in keys.items() if names_a_target(value)):
        raise InputError(
            f"The network in {origin} was built with a {TARGET} in model.{key}, which is never imported from "
            f"a file. Give model.{key} again, or build the network yourself and give that as the model."
        )
    network = build_network({**keys, **given}, system, seed)
    names = {
        qualified_name(network),
        given[TARGET] if isinstance(given[TARGET], str) else qualified_name(given[TARGET]),
    }
    if name.rpartition(".")[2] not in {known.rpartition(".")[2] for known in names}:
        message = (
            f"{origin} was trained with the network {name}, and is opened with {qualified_name(network)}."
        )
        warnings.warn(message, ModelMismatchWarning, stacklevel=4)
    return network
