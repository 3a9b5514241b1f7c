"""Channels from the user's own generator, called batch by batch and checked."""

from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._batches import Request, draw_in_batches
from faa_lightning.channels._checked import is_tensor
from faa_lightning.channels._magnitudes import check_magnitudes
from faa_lightning.channels._settings import CustomSource
from faa_lightning.physics._geometry import port_positions


def draw_custom(source: CustomSource, request: Request) -> np.ndarray:
    """Whatever `generator(rng, count, users, positions)` gives, at its own scale unless normalised."""
    own = port_positions(request.array)
    channels = draw_in_batches(source, request, source.batch, lambda seed: _call(source, seed, own))
    if len(channels):
        check_magnitudes(channels, False, request.array, f"The result of {source.target}")
    return channels


def _call(source: CustomSource, seed: np.random.SeedSequence, positions: np.ndarray) -> np.ndarray:
    if source.code is None:
        raise InputError(
            f"These settings only name the generator {source.target}, and code is never imported for a "
            f"stored name. If you trust it, give data=custom data._target_={source.target} again, "
            "with its keys."
        )
    seed = np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)  # a copy that has spawned nothing
    rng = np.random.default_rng(seed)
    before = rng.bit_generator.state
    try:
        result = source.code(rng, source.batch, source.users, positions.copy())
    except Exception as error:
        error.add_note(f"Raised by the channel generator {source.target}.")
        raise
    channels = _as_array(result, (source.batch, source.users, len(positions)), source.title)
    if rng.bit_generator.state == before and not seed.n_children_spawned:
        raise InputError(
            f"{source.title} did not use its argument rng, so data.seed would not fix its channels, and the "
            "test channels could repeat the training ones. Draw from rng, or seed your own library with "
            "int(rng.integers(2**32)) in every call."
        )
    return channels


def _as_array(result: Any, shape: tuple[int, int, int], title: str) -> np.ndarray:
    wanted = f"Return complex numbers of shape [count, users, ports], here {list(shape)}."
    try:
        values = result.numpy(force=True) if is_tensor(result) else np.asarray(result)
    except (TypeError, ValueError):
        values = np.asarray(None)
    if values.dtype.kind not in "cfiu":
        raise InputError(f"{title} gave a {type(result).__name__} that is no array of numbers. {wanted}")
    if values.shape != shape:
        raise InputError(f"{title} gave the shape {list(values.shape)}. {wanted}")
    if values.dtype.kind != "c" and values.min() < 0:
        raise InputError(f"{title} gave real numbers of both signs, so the imaginary part is lost. {wanted}")
    return values
