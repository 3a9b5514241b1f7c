"""Channels from the user's own generator, called batch by batch and checked."""

from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._batches import Request, Waves, draw_in_batches, paths_in_batches
from faa_lightning.channels._checked import is_tensor
from faa_lightning.channels._magnitudes import check_magnitudes
from faa_lightning.channels._paths import Paths
from faa_lightning.channels._settings import CustomSource
from faa_lightning.physics._geometry import array_centre, port_positions


def draw_custom(source: CustomSource, request: Request) -> np.ndarray:
    """Whatever `generator(rng, count, users, positions)` gives, at its own scale unless normalised."""
    ports = port_positions(request.array)

    def draw_batch(seed: np.random.SeedSequence) -> np.ndarray:
        result = _call(source, seed, ports)
        if isinstance(result, np.ndarray) and request.beside is None:
            return result
        positions = request.positions + array_centre(request.array)
        return _as_paths(source, result).channel(positions).numpy(force=True)

    channels = draw_in_batches(source, request, source.batch, draw_batch)
    if len(channels):
        check_magnitudes(channels[..., : len(ports)], False, request.array, f"The result of {source.target}")
    return channels


def custom_waves(source: CustomSource, request: Request) -> Waves:
    """The paths that the generator returns."""

    def draw_batch(seed: np.random.SeedSequence) -> Waves:
        paths = _as_paths(source, _call(source, seed, port_positions(request.array)))
        waves = Waves(paths.gains.numpy(force=True), paths.directions.numpy(force=True))
        return waves.seen_from(array_centre(request.array))

    return paths_in_batches(source, request, source.batch, draw_batch)


def _as_paths(source: CustomSource, result: np.ndarray | Paths) -> Paths:
    if not isinstance(result, Paths):
        raise InputError(
            f"{source.title} gives only the channels at the ports, and conventional and movable need the "
            "propagation paths. Return channels.Paths(gains, directions) from it, or leave those selectors "
            "out."
        )
    return result


def _call(source: CustomSource, seed: np.random.SeedSequence, positions: np.ndarray) -> np.ndarray | Paths:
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
    if not isinstance(result, Paths):
        result = _as_array(result, (source.batch, source.users, len(positions)), source.title)
    elif result.gains.shape[:2] != (source.batch, source.users):
        raise InputError(
            f"{source.title} gave Paths with the gains {list(result.gains.shape)}. Give "
            f"[count, users, paths], here [{source.batch}, {source.users}, any]."
        )
    if rng.bit_generator.state == before and not seed.n_children_spawned:
        raise InputError(
            f"{source.title} did not use its argument rng, so data.seed would not fix its channels, and the "
            "test channels could repeat the training ones. Draw from rng, or seed your own library with "
            "int(rng.integers(2**32)) in every call."
        )
    return result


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
