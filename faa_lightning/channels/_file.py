"""Channels from a user's file."""

import logging
import math
from typing import Any, NamedTuple

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.numeric_file import NumericFile, open_numeric
from faa_lightning._io.formats.parts import join_axis
from faa_lightning._io.formats.variable import Variable
from faa_lightning._limits import MAX_USERS
from faa_lightning.channels._grouping import group_users
from faa_lightning.channels._layout import axis_roles, has_ports
from faa_lightning.channels._magnitudes import MAGNITUDES_NOTE, check_magnitudes, phases_can_be_missing
from faa_lightning.channels._normalise import BLOCKED
from faa_lightning.channels._null_samples import (
    SAMPLE_ROLES,
    drop_null_samples,
    null_sample_notes,
    refuse_null_pick,
)
from faa_lightning.channels._port_order import stored_ports
from faa_lightning.channels._scale import scaled
from faa_lightning.channels._settings import FileSource
from faa_lightning.channels._size import empty_channels
from faa_lightning.physics._settings import Array

logger = logging.getLogger(__name__)

_KEEP_WHOLE = {
    "subcarrier": "give them one mask with data.subcarrier=joint",
    "time": "keep them in order with data.time=sequence",
}


class FileChannels(NamedTuple):
    """What a file gave, and how it was read."""

    channels: np.ndarray  # complex64 [n, K, N] or [n, T, F, K, N]
    related: int  # how many realizations in a row are subcarriers or time steps of the same users
    reading: dict[str, Any]  # see `Splits.reading`
    notes: list[str]  # what a reader of figures on these channels has to know
    users: np.ndarray  # [n / related, K]: the index of each among all users of the file


def read_channels(source: FileSource, array: Array, *, normalise: bool = True) -> np.ndarray:
    """C-contiguous complex64 [n, K, N] or [n, T, F, K, N] in file order: normalised, or else as stored."""
    found = read_file(source, array, normalise=normalise)
    for note in found.notes:
        logger.warning("%s", note)
    return found.channels


def read_file(source: FileSource, array: Array, *, normalise: bool = True) -> FileChannels:
    """The channels of `read_channels`, with a record of how the file was understood."""
    with open_numeric(source.path, "data.path") as file:
        variable = _choose(file, source, array)
        origin = file.origin(variable)
        roles = axis_roles(variable, source, array, origin, allow_real=phases_can_be_missing(array))
        reading = {
            "path": source.path,
            "variable": variable.name,
            "shape": [int(size) for size in variable.shape],
            "axes": list(roles),
            "port_order": source.port_order,
            "subcarrier": source.subcarrier,
            "time": source.time,
        }
        if "complex" in roles:
            variable = join_axis(variable, roles.index("complex"), origin)
            roles = tuple(role for role in roles if role != "complex")
        stored_real = not variable.is_complex()
        channels, status = _read_blocks(variable, roles, source, array, origin, normalise)
    stored_samples = status.shape[2:]
    channels, status, left_out = drop_null_samples(channels, status, source, origin)
    samples = status.shape[-1]
    notes = null_sample_notes(left_out, stored_samples, samples)
    subcarriers = stored_samples[0] - len(left_out["subcarrier"]) if source.subcarrier == "joint" else 1
    steps = stored_samples[1] - len(left_out["time"]) if source.time == "sequence" else 1
    channels, users = group_users(channels, status, subcarriers, source, origin)
    magnitudes_only = check_magnitudes(channels, stored_real, array, origin)
    if magnitudes_only:
        if any(role == "path" and size > 1 for role, size in zip(roles, variable.shape, strict=True)):
            raise InputError(
                f"{origin} holds magnitudes of paths, which cannot be summed without phases. "
                "Save the magnitude of their sum."
            )
        notes.append(MAGNITUDES_NOTE)
    reading |= {
        "null_subcarriers": left_out["subcarrier"],
        "null_time_steps": left_out["time"],
        "magnitudes_only": magnitudes_only,
    }
    if steps * subcarriers > 1:
        channels = channels.reshape(-1, steps, subcarriers, *channels.shape[1:])
    if normalise and source.subcarrier == "joint" and left_out["subcarrier"]:
        # The empty subcarriers counted in each user's mean power.
        channels *= np.float32(math.sqrt(subcarriers / stored_samples[0]))
    within = f" of {steps} time steps" * (steps > 1) + f" on {subcarriers} subcarriers" * (subcarriers > 1)
    logger.info(
        "%s: %d realizations%s, %d users, %d ports in the order %s.",
        *(origin, len(channels), within, *channels.shape[-2:], source.port_order),
    )
    return FileChannels(channels, samples // (steps * subcarriers), reading, notes, users)


def _choose(file: NumericFile, source: FileSource, array: Array) -> Variable:
    """The variable of `data.key`, or else the only one that could be channels."""

    def could_be_channels(variable: Variable) -> bool:
        shape = variable.shape[: len(variable.shape) - variable.cell_axes]
        has_parts = 2 in shape and len(shape) > 2
        return math.prod(shape) >= array.ports and (has_parts or variable.is_complex())

    def could_be_magnitudes(variable: Variable) -> bool:
        return has_ports(variable.shape, array)

    only_real = (
        phases_can_be_missing(array)
        and source.key is None
        and not any(map(could_be_channels, file.variables))
    )
    return file.choose(source.key, "data.key", could_be_magnitudes if only_real else could_be_channels)


def _read_blocks(
    variable: Variable, roles: tuple[str, ...], source: FileSource, array: Array, origin: str, normalise: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Channels [realization, user, subcarrier, time, N] and their status, filled block by block."""

    def axes(*names: str) -> list[int]:
        return [axis for name in names for axis, role in enumerate(roles) if role == name]

    picks = _picks(variable.shape, roles, source, origin)
    sizes = [1 if axis in picks else size for axis, size in enumerate(variable.shape)]
    groups = axes("realization", "_"), axes("user"), axes("subcarrier"), axes("time")
    counts = [math.prod(sizes[axis] for axis in group) for group in groups]
    if counts[1] > MAX_USERS and not source.users:
        raise InputError(
            f"{origin} has {counts[1]} users in a realization, and the limit is {MAX_USERS}. "
            "Set data.users=K to group them, or correct data.axes."
        )
    outer, inner = [axis for group in groups for axis in group], axes("path", "port", "x", "y")
    channels = empty_channels((*(sizes[axis] for axis in outer), array.ports), origin, "Save a part of it.")
    status = np.empty(channels.shape[:-1], np.uint8)
    ports = stored_ports(source.port_order, array.shape)
    band = axes("subcarrier") if normalise and source.subcarrier == "joint" else []
    for index in variable.blocks(inner + band, picks):
        block = variable.read(index).transpose(outer + inner)
        block = block.reshape(*block.shape[: len(outer)], -1, array.ports)
        with np.errstate(all="ignore"):  # NaN and Inf are reported from the status
            block = block.sum(axis=-2, dtype=np.complex128) if block.shape[-2] > 1 else block[..., 0, :]
        target = tuple(slice(None) if axis in picks else index[axis] for axis in outer)
        block = block.take(ports, axis=-1)
        values, status[target] = scaled(block, normalise)
        channels[target] = _normalised_bands(block, outer.index(band[0])) if band else values
    if picks and (status == BLOCKED).all():
        refuse_null_pick(variable, roles, picks, origin)
    return channels.reshape(*counts, array.ports), status.reshape(counts)


def _normalised_bands(block: np.ndarray, axis: int) -> np.ndarray:
    """`block` [..., N] at unit mean power over the ports and the subcarriers along `axis` together."""
    bands = np.moveaxis(block, axis, -2)
    joined, _ = scaled(bands.reshape(*bands.shape[:-2], -1), normalise=True)
    return np.moveaxis(joined.reshape(bands.shape), -2, axis)


def _picks(shape: tuple[int, ...], roles: tuple[str, ...], source: FileSource, origin: str) -> dict[int, int]:
    """The one index to read on each subcarrier or time axis that is not used whole."""
    picks = {}
    for role in SAMPLE_ROLES:
        pick = getattr(source, role)
        size = shape[roles.index(role)] if role in roles else 1
        if isinstance(pick, str) or (size == 1 and not pick):
            continue
        if pick is None or pick >= size:
            raise InputError(
                f"{origin} has {size} entries on its {role} axis. Choose one with data.{role}=INDEX, from 0 "
                f"to {size - 1}, make each a realization with data.{role}=all, or {_KEEP_WHOLE[role]}."
            )
        picks[roles.index(role)] = pick
    return picks
