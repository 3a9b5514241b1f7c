"""Channels from a user's file."""

import logging
import math
from typing import Any, NamedTuple

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.numeric_file import open_numeric
from faa_lightning._io.formats.parts import join_axis
from faa_lightning._io.formats.variable import Variable
from faa_lightning._limits import MAX_USERS
from faa_lightning.channels._grouping import group_users
from faa_lightning.channels._layout import axis_roles
from faa_lightning.channels._normalise import normalise
from faa_lightning.channels._port_order import stored_ports
from faa_lightning.channels._settings import FileSource
from faa_lightning.channels._size import empty_channels
from faa_lightning.physics._settings import Array

logger = logging.getLogger(__name__)

_SAMPLE_ROLES = ("subcarrier", "time")


class FileChannels(NamedTuple):
    """What a file gave, and how it was read."""

    channels: np.ndarray  # complex64 [n, K, N]
    samples: int  # how many channels in a row are subcarriers or time steps of the same users
    reading: dict[str, Any]  # see `Splits.reading`


def read_channels(source: FileSource, array: Array) -> np.ndarray:
    """C-contiguous complex64 [n, K, N] in file order, at unit mean power per user."""
    return read_file(source, array).channels


def read_file(source: FileSource, array: Array) -> FileChannels:
    """The channels of `read_channels`, with a record of how the file was understood."""

    def could_be_channels(variable: Variable) -> bool:
        has_parts = 2 in variable.shape and len(variable.shape) > 2
        return variable.size >= array.ports and (has_parts or variable.is_complex())

    with open_numeric(source.path, "data.path") as file:
        variable = file.choose(source.key, "data.key", could_be_channels)
        origin = file.origin(variable)
        roles = axis_roles(variable.shape, variable.is_complex(), source, array, origin)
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
        channels, status = _read_normalised(variable, roles, source, array, origin)
    channels = group_users(channels, status, source, origin)
    _check_phases(channels, origin)
    logger.info(
        "%s: %d realizations, %d users, %d ports in the order %s.", origin, *channels.shape, source.port_order
    )
    return FileChannels(channels, status.shape[-1], reading)


def _read_normalised(
    variable: Variable, roles: tuple[str, ...], source: FileSource, array: Array, origin: str
) -> tuple[np.ndarray, np.ndarray]:
    """Channels [realization, user, sample, N] and their status, filled block by block."""

    def axes(*names: str) -> list[int]:
        return [axis for name in names for axis, role in enumerate(roles) if role == name]

    picks = _picks(variable.shape, roles, source, origin)
    sizes = [1 if axis in picks else size for axis, size in enumerate(variable.shape)]
    groups = axes("realization", "_"), axes("user"), axes(*_SAMPLE_ROLES)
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
    for index in variable.blocks(inner, picks):
        block = variable.read(index).transpose(outer + inner)
        block = block.reshape(*block.shape[: len(outer)], -1, array.ports)
        with np.errstate(all="ignore"):  # NaN and Inf are reported from the status
            block = block.sum(axis=-2, dtype=np.complex128) if block.shape[-2] > 1 else block[..., 0, :]
        target = tuple(slice(None) if axis in picks else index[axis] for axis in outer)
        channels[target], status[target] = normalise(block.take(ports, axis=-1))
    return channels.reshape(*counts, array.ports), status.reshape(counts)


def _picks(shape: tuple[int, ...], roles: tuple[str, ...], source: FileSource, origin: str) -> dict[int, int]:
    """The one index to read on each subcarrier or time axis that is not used whole."""
    picks = {}
    for role in _SAMPLE_ROLES:
        pick = getattr(source, role)
        size = shape[roles.index(role)] if role in roles else 1
        if pick == "all" or (size == 1 and not pick):
            continue
        if pick is None or pick >= size:
            raise InputError(
                f"{origin} has {size} entries on its {role} axis. Choose one with data.{role}=INDEX, from 0 "
                f"to {size - 1}, or make each a realization with data.{role}=all."
            )
        picks[roles.index(role)] = pick
    return picks


def _check_phases(channels: np.ndarray, origin: str) -> None:
    """Magnitudes that were cast to a complex type. Equal entries are a wave from broadside, and pass."""
    if any(h.imag.any() or h.real.min() < 0 for h in channels):
        return
    if any(np.ptp(h.real, axis=-1).any() for h in channels):
        raise InputError(
            f"{origin} holds magnitudes only: every phase is zero. Precoding needs the complex channels."
        )
