"""Our entry in a Lightning checkpoint: what is written, and how it is read without running any code."""

import contextlib
import functools
import inspect
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning._errors import InputError, ModelMismatchWarning
from faa_lightning._io.archive import stamp
from faa_lightning._io.checkpoint import ENTRY
from faa_lightning._settings import merged
from faa_lightning._targets import TARGET, check_call, names_a_target, qualified_name
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._system import (
    System,
    describe_system,
    geometry_differences,
    model_differences,
    restore_system,
)
from faa_lightning.selectors._compatibility import mismatch_message
from faa_lightning.selectors._design_files import check_stored_mask, same_function
from faa_lightning.selectors._loading import needs_class
from faa_lightning.selectors._network import network_name
from faa_lightning.training._own_entries import as_plain
from faa_lightning.training._settings import KEYS, reusable_keys

_Module = TypeVar("_Module")

# Of the largest score. It is far above the rounding differences between machines.
_PROBE_TOLERANCE = 1e-2
# What `torch.compile` puts into the names of the weights that it wraps.
_COMPILED = "_orig_mod."
# Where `WeightAveraging` keeps the weights that training goes on from. `state_dict` then holds the average.
_UNAVERAGED = "current_model_state"
# The weights of these parts are loaded only if the user gives those parts again.
_OPTIONAL = ("terms.", "precoder.")
# The arguments of `SelectorModule` itself.
_RESERVED = {*KEYS, "system", "network"}


def built_in_class(method: type) -> Any:
    """The built-in method that `method` is or derives from, or None."""
    ours = [base for base in method.__mro__ if base.__module__.startswith(f"{__package__}.")]
    return ours[0] if len(ours) > 1 else None  # the last is `SelectorModule` itself


def added_arguments(method: Any, args: tuple[Any, ...], keys: Mapping[str, Any]) -> dict[str, Any]:
    """By name, the arguments of a call of `method` that `SelectorModule` itself does not take."""
    named = dict(keys)
    with contextlib.suppress(TypeError):  # which the constructor will raise in its usual words
        named |= list(inspect.signature(method.__init__).bind_partial(None, *args).arguments.items())[2:]
    return {name: value for name, value in named.items() if name not in _RESERVED}


def checkpoint_entry(
    method: Any, arguments: Mapping[str, Any], system: System, settings: dict[str, Any], seen: np.ndarray
) -> dict[str, Any]:
    """Plain containers and real tensors, which load with `weights_only=True`.

    A subclass that changes only how a built-in method learns is stored as that method, and opens without it.

    Args:
        method, arguments: the module's class, and the arguments that its constructor adds.
        settings: the run's, laid out like the config.
        seen: `fingerprints` of the training and validation channels.
    """
    base, (description, impedance) = built_in_class(method), describe_system(system)
    is_needed = base is None or any(
        getattr(method, hook) is not getattr(base, hook) for hook in ("forward", "make_selector", "selector")
    )
    entry = {
        **stamp("checkpoint"),
        "kind": (method if is_needed else base)._method,
        "system": description,
        "impedance": None if impedance is None else torch.view_as_real(torch.tensor(impedance)),
        "settings": settings,
        "fingerprints": torch.tensor(seen),
    }
    if method is not base:
        entry["method"] = {
            "name": qualified_name(method),
            "keys": as_plain(arguments),
            "is_needed": is_needed,
        }
    return entry


def complete(checkpoint: dict[str, Any], module: nn.Module) -> None:
    """Mend what Lightning has put into `checkpoint`, so that it is whole and opens without pickles."""
    if "hyper_parameters" in checkpoint:
        checkpoint["hyper_parameters"] = as_plain(checkpoint["hyper_parameters"])
    if _UNAVERAGED in checkpoint:  # the averaged copy never learns of state that is no weight or buffer
        named = (
            module.named_parameters(remove_duplicate=False),
            module.named_buffers(remove_duplicate=False),
        )
        averaged = {name for name, _ in itertools.chain(*named)}
        checkpoint["state_dict"] |= {k: v for k, v in checkpoint[_UNAVERAGED].items() if k not in averaged}


def suit(checkpoint: dict[str, Any], module: nn.Module, *, trains: bool) -> None:
    """Prepare `checkpoint` and `module` for each other, before Lightning loads the weights."""
    state = checkpoint["state_dict"] = under_names_of(module, checkpoint["state_dict"])
    if _UNAVERAGED in checkpoint:  # the callback would load these even for a test
        checkpoint[_UNAVERAGED] = under_names_of(module, checkpoint[_UNAVERAGED]) if trains else state
    weights = [state[name] for name, _ in module.named_parameters() if name in state]
    if weights and all(weight.dtype != torch.float32 for weight in weights):
        module.double()  # Lightning would convert only after loading, and so round the weights


def under_names_of(module: nn.Module, state: Mapping[str, Any]) -> dict[str, Any]:
    """`state` under the names that `module` has, whichever of their parts `torch.compile` has wrapped."""
    names = {name.replace(_COMPILED, ""): name for name in module.state_dict()}
    return {names.get(name.replace(_COMPILED, ""), name): value for name, value in state.items()}


@contextlib.contextmanager
def entries_of(path: Path) -> Iterator[None]:
    """Around the reading of a checkpoint's entries, but never around a user's code."""
    try:
        yield
    except (KeyError, IndexError, TypeError, AttributeError, RuntimeError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"{path} has a missing or damaged entry ({reason}). Copy or train it again."
        ) from error


def stored_system(entry: Mapping[str, Any]) -> System:
    pairs = entry["impedance"]
    return restore_system(entry["system"], None if pairs is None else torch.view_as_complex(pairs).numpy())


def systems(path: Path, entry: Mapping[str, Any], given: System | None) -> tuple[System, System]:
    """The checkpoint's system, and the one to use it on. The first gets the code of the user's precoder."""
    with entries_of(path):
        stored = stored_system(entry)
    if given is None:
        return stored, stored
    if not isinstance(given.backend.precoder, str) and given.backend.precoder == stored.backend.precoder:
        backend = stored.backend.replace(precoder=given.backend.precoder)
        stored = System(stored.array, backend, describe_system(stored)[1])
    return stored, given


def own_objective(entry: Mapping[str, Any], given: Any) -> dict[str, Any]:
    """The user's objective as a keyword, if it is the one that the checkpoint knows by name."""
    stored = entry["settings"].get("objective")
    if given is None or not isinstance(stored, Mapping):
        return {}
    chosen, name = Goal(objective=given).objective, Goal(objective=stored).objective
    return {"objective": chosen} if same_function(chosen, name) else {}


def anchor_of(entry: Mapping[str, Any], system: System, goal: Goal) -> np.ndarray | None:
    """The ports [M] of the stored anchor, if there is one that was made for this geometry and these rules."""
    if "design" not in entry:
        return None
    stored, rules = stored_system(entry), Goal(**entry["design"]["goal"])
    ports = np.array(entry["design"]["ports"], np.int64)
    check_stored_mask(stored, rules, ports, np.zeros((0, 2), np.int64))
    is_same = rules.replace(objective=goal.objective) == goal
    return ports if is_same and not geometry_differences(stored.array, system.array) else None


def constructor_keys(
    path: Path, entry: Mapping[str, Any], method: Any, network: Any, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The keywords that rebuild the checkpoint's module as a `method`. Only what is given is ever called.

    Args:
        network: what the user gave again: a class, an instance, or a mapping with `_target_` and its keys.
    """
    with entries_of(path):
        record, base = entry.get("method", {"is_needed": False}), built_in_class(method)
        keys, model = reusable_keys(entry["settings"]), dict(entry["settings"]["model"])
        arguments = {} if method is base else dict(record.get("keys", {}))
        if reserved := arguments.keys() & _RESERVED:  # one of these could name code to call
            raise ValueError(f"its method has the argument {reserved.pop()}")
    if record["is_needed"] and method is base:
        raise needs_class(path, "method", record["name"])
    if not record["is_needed"] and (base is None or base._method != entry["kind"]):
        raise InputError(
            f"{path} holds {entry['kind']}, which {method.__name__} cannot open. Use load_selector."
        )
    if TARGET not in model:
        if network is not None:
            raise InputError(f"{path} holds the built-in network of {entry['kind']}. Leave out model.")
        keys["model"] = model
    elif network is not None:
        again = dict(network) if isinstance(network, Mapping) else {TARGET: network}
        if again.get(TARGET) is None:
            raise InputError(
                f"model needs the class of the network in {path}. Set model.{TARGET}={model[TARGET]}."
            )
        keys["model"] = again if isinstance(again[TARGET], nn.Module) else _with_given(path, model, again)
    elif method is base:  # the user's class may bring its network itself
        raise needs_class(path, "network", model[TARGET])
    return merged(keys, _with_given(path, arguments, given))


def _with_given(path: Path, recorded: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    for key in (key for key, value in recorded.items() if key not in given and names_a_target(value)):
        raise InputError(
            f"The module in {path} was built with an object or a {TARGET} in model.{key}, which is never "
            f"imported from a file. Give model.{key} again, or build the network yourself and give that."
        )
    return {**recorded, **given}


def constructed(method: Callable[..., _Module], system: Any, keys: Mapping[str, Any]) -> _Module:
    """`method(system, **keys)`, or one message if its constructor does not take them."""
    bound = functools.partial(method, system, **keys)
    check_call(bound, "method")
    return bound()


def check_network_class(path: Path, entry: Mapping[str, Any], module: Any, *, has_own: bool) -> None:
    """Refuse a module that lacks the checkpoint's network, and warn of classes with other names."""
    trained = {"network": entry["settings"]["model"].get(TARGET)}
    if trained["network"] and not has_own:
        raise InputError(
            f"{path} also holds the network {trained['network']}. Give both classes, as in "
            f"model={{{TARGET}:module.Method,network:{{{TARGET}:{trained['network']}}}}}."
        )
    opened = {"method": [qualified_name(module)]}
    if has_own:
        given = module.settings.own.model[TARGET]
        opened["network"] = [
            network_name(module.scorer),
            given if isinstance(given, str) else network_name(given),
        ]
    if entry.get("method", {}).get("is_needed"):
        trained["method"] = entry["method"]["name"]
    for what, name in trained.items():
        if name and name.rpartition(".")[2] not in {known.rpartition(".")[2] for known in opened[what]}:
            message = f"{path} was trained with the {what} {name}, and is opened with {opened[what][0]}."
            warnings.warn(message, ModelMismatchWarning, stacklevel=4)


def load_weights(path: Path, content: Mapping[str, Any], module: nn.Module, strict: bool) -> None:
    entry, present = content[ENTRY], module.state_dict()
    state = {k: v for k, v in content["state_dict"].items() if k in present or not k.startswith(_OPTIONAL)}
    state |= {k: v for k, v in present.items() if k not in state and k.startswith(_OPTIONAL)}
    own = entry.get("method", {}).get("name") or entry["settings"]["model"].get(TARGET)
    if own is None:
        with entries_of(path):
            module.load_state_dict(state, strict)
    else:
        try:
            module.load_state_dict(state, strict)
        except RuntimeError as error:
            raise InputError(
                f"The weights in {path} do not fit: {' '.join(str(error).split())} Give the class {own} as "
                "model, with the arguments that it was trained with."
            ) from error
    if not all(weight.isfinite().all() for weight in module.parameters()):
        raise InputError(f"{path} has NaN or Inf among its weights. Use another checkpoint.")


def probe(frozen: nn.Module, users: int, ports: int) -> dict[str, Any]:
    """What `forward` gives on one made-up channel. By it, a checkpoint tells if it was opened right."""
    channel = np.random.default_rng(0).standard_normal((1, users, ports, 2), np.float32).view(np.complex64)
    with torch.random.fork_rng(devices=[]), torch.no_grad(), torch.autocast("cpu", enabled=False):
        torch.default_generator.manual_seed(0)
        found = frozen(torch.tensor(channel[..., 0] * np.float32(0.5**0.5)))
    if isinstance(found, Mapping):
        found = list(found.values())
    parts = found if isinstance(found, list | tuple) else [found]
    tensors = [part.flatten() for part in parts if isinstance(part, Tensor)]
    reals = [torch.view_as_real(part).flatten() if part.is_complex() else part for part in tensors]
    return {
        "users": users,
        "scores": torch.cat([torch.zeros(1)[: not reals], *reals]).float().nan_to_num(0, 0, 0),
    }


def check_probe(path: object, entry: Mapping[str, Any], frozen: nn.Module, system: System) -> tuple[str, ...]:
    """Weights also fit a network with other arguments or changed code, which would give other masks.

    The user's classes are then refused. An edited built-in network gets a warning, whose cause is returned.
    """
    stored, then = stored_system(entry), entry["probe"]["scores"]
    if geometry_differences(stored.array, system.array) or model_differences(stored, system):
        return ()  # on which the scores may rightly differ
    now = probe(frozen, entry["probe"]["users"], system.array.ports)["scores"]
    if then.shape == now.shape and (now - then).abs().max() <= _PROBE_TOLERANCE * then.abs().max():
        return ()
    if "method" in entry or TARGET in entry["settings"]["model"]:
        raise InputError(
            f"{qualified_name(frozen)} with the weights in {path} does not give the scores that it gave in "
            "training. Give your classes as model, built with the same arguments and from the same code. "
            "Whatever training changes, other than weights, must be a buffer to be stored."
        )
    cause = ("its network gave other scores in training, so the code of that network has been edited",)
    warnings.warn(mismatch_message(str(path), cause), ModelMismatchWarning, stacklevel=5)
    return cause


def device_for(path: Path, map_location: Any) -> torch.device:
    """Where `torch.load` would put the weights of the checked file at `path`."""
    if isinstance(map_location, str | int | torch.device):
        return torch.device(map_location)
    state = torch.load(path, map_location=map_location, weights_only=True)["state_dict"]
    return next(value for value in state.values() if isinstance(value, Tensor)).device
