"""What each axis of a stored channel array stands for."""

import itertools
import logging
from typing import NoReturn

from faa_lightning._errors import InputError
from faa_lightning.channels._settings import FileSource
from faa_lightning.physics._settings import Array

logger = logging.getLogger(__name__)

# With nothing else to go by, a longer axis is more likely realizations or a pool than one group of users.
USUAL_USERS = 64

_DUAL_POLARISATION = (
    "Twice the ports suggests dual polarisation, which is not modelled: save the ports of one polarisation."
)


def axis_roles(
    shape: tuple[int, ...], is_complex: bool, source: FileSource, array: Array, origin: str
) -> tuple[str, ...]:
    """One role of `data.axes` for each axis of `shape`. `origin` names the variable in messages."""
    subject = f"{origin} has shape {list(shape)}"
    if source.axes:
        roles = _spread(source.axes, shape, is_complex, subject)
    else:
        roles = _Inference(shape, is_complex, source.users, array, subject).roles()
    _check_parts(roles, shape, is_complex, subject)
    _check_ports(roles, shape, array, subject)
    if "x" in roles and source.port_order != "y_fastest":
        raise InputError(
            f"{subject}, with the ports as a grid, but data.port_order={source.port_order} applies to one "
            "flat port axis. Drop it, and save the grid with x and y both ascending."
        )
    if roles != source.axes:
        logger.info("%s, read as data.axes=[%s]. Set that key if it is wrong.", subject, ",".join(roles))
    return roles


def _spread(
    given: tuple[str, ...], shape: tuple[int, ...], is_complex: bool, subject: str
) -> tuple[str, ...]:
    """`data.axes` may leave out a trailing real/imaginary axis, and all axes of length 1."""
    if not is_complex and "complex" not in given and shape[-1] == 2:
        given = (*given, "complex")
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    if len(given) == len(shape):
        roles = given
    elif len(given) == len(long_axes):
        roles = tuple(given[long_axes.index(axis)] if size > 1 else "_" for axis, size in enumerate(shape))
    elif len(given) > len(shape) and not {"port", "x", "y", "complex"} & {*given[len(shape) :]}:
        roles = given[: len(shape)]  # MATLAB drops trailing axes of length 1
    else:
        raise InputError(
            f"{subject}, but data.axes=[{','.join(given)}] names {len(given)} axes. Name each once."
        )
    if any(role == "_" and size > 1 for role, size in zip(roles, shape, strict=True)):
        raise InputError(
            f"{subject}, and _ in data.axes stands only for an axis of length 1. Name that axis."
        )
    return roles


def _check_parts(roles: tuple[str, ...], shape: tuple[int, ...], is_complex: bool, subject: str) -> None:
    if "complex" in roles:
        if is_complex or shape[roles.index("complex")] != 2:
            raise InputError(
                f"{subject}, and complex in data.axes stands only for an axis of 2 in a real array. "
                "Correct it."
            )
    elif not is_complex:
        _refuse_real(subject)


def _refuse_real(subject: str) -> NoReturn:
    raise InputError(
        f"{subject} and real values, but precoding needs the phases as well as the magnitudes. Save complex "
        "channels, name both parts with data.key=REAL+IMAG, or mark an axis of 2 as complex in data.axes."
    )


def _check_ports(roles: tuple[str, ...], shape: tuple[int, ...], array: Array, subject: str) -> None:
    expected = {"port": array.ports, "x": array.shape[0], "y": array.shape[1]}
    for role, size in zip(roles, shape, strict=True):
        if size != expected.get(role, size):
            advice = _DUAL_POLARISATION if size == 2 * expected[role] else ""
            raise InputError(
                f"{subject}: its {role} axis has {size} entries, and array.shape={list(array.shape)} needs "
                f"{expected[role]}. Correct data.axes or array.shape. {advice}".rstrip()
            )


class _Inference:
    """The rules for a file without `data.axes`. Each either settles an axis or stops."""

    def __init__(
        self, shape: tuple[int, ...], is_complex: bool, users: int | None, array: Array, subject: str
    ) -> None:
        if not is_complex and shape[-1] != 2:
            _refuse_real(subject)
        self.parts = () if is_complex else ("complex",)
        self.shape = shape if is_complex else shape[:-1]
        self.long_axes = [axis for axis, size in enumerate(self.shape) if size > 1]
        self.users, self.array, self.subject = users, array, subject

    def roles(self) -> tuple[str, ...]:
        roles = self._ports()
        others = [axis for axis in self.long_axes if axis not in roles]
        if len(others) > 2:
            doubled = any(self.shape[axis] == 2 for axis in others)
            self._stop(
                "which is more axes than realizations, users and ports",
                "[realization,user,port,subcarrier] data.subcarrier=0",
                "If the axis of 2 is dual polarisation, save one polarisation." if doubled else "",
            )
        if len(others) == 2:
            user = self._user_axis(others, min(roles))
            roles |= {axis: "user" if axis == user else "realization" for axis in others}
        elif others:
            roles[others[0]] = self._lone_role(others[0], len(roles))
        if any(self.shape[axis] == 2 * self.array.ports for axis in others):
            logger.warning(
                "%s. Check that its long axis is not the ports under dual polarisation.", self.subject
            )
        return (*(roles.get(axis, "_") for axis in range(len(self.shape))), *self.parts)

    def _stop(self, reason: str, example: str, advice: str = "") -> NoReturn:
        raise InputError(
            f"{self.subject}, {reason}. Name the axes in order, as in data.axes={example}. {advice}".rstrip()
        )

    def _ports(self) -> dict[int, str]:
        ports, grid = self.array.ports, self.array.shape
        flat = [axis for axis in self.long_axes if self.shape[axis] == ports]
        if len(flat) > 1:
            self._stop(f"so more than one axis could be the {ports} ports", "[realization,user,port]")
        if flat:
            return {flat[0]: "port"}
        if 2 * ports in self.shape:
            raise InputError(
                f"{self.subject}, and array.shape={list(grid)} has {ports} ports. {_DUAL_POLARISATION} "
                "If the array is another, set array.shape."
            )
        pairs = [
            (x, y)
            for x, y in itertools.permutations(self.long_axes, 2)
            if (self.shape[x], self.shape[y]) == grid
        ]
        if not pairs:
            raise InputError(
                f"{self.subject}, with no axis for the {ports} ports of array.shape={list(grid)}. "
                "Set array.shape to the array that the channels belong to."
            )
        x, y = pairs[0]
        if len(pairs) > 1 or abs(x - y) > 1:
            self._stop(
                f"with no axis of {ports} ports, and it does not tell which axes would be x and y of a grid",
                "[x,y,user,realization]",
                "If the ports are not a grid, set array.shape to the array that the channels belong to.",
            )
        return {x: "x", y: "y"}

    def _lone_role(self, axis: int, port_axes: int) -> str:
        if port_axes == 1 and len(self.shape) == 3 and self.shape[1] == 1:
            return "realization"  # [n, 1, N] or [N, 1, n]: a standard layout with one user
        if self.shape[axis] > USUAL_USERS and not self.users:
            raise InputError(
                f"{self.subject}, which looks like a pool of {self.shape[axis]} users. "
                "Set data.users=K to group them, or name the axes in data.axes."
            )
        return "user"

    def _user_axis(self, others: list[int], port: int) -> int:
        """Users lie next to the ports in both standard layouts, [n, K, N] and [N, K, n]."""
        size = self.shape
        matching = [axis for axis in others if size[axis] == self.users]
        small = [axis for axis in others if size[axis] <= USUAL_USERS]
        if others[0] < port < others[1]:
            # With few ports, this could also be a standard layout of another array.
            settled = matching or (small if self.array.ports > USUAL_USERS else [])
        else:
            middle, outer = others if port < others[0] else others[::-1]
            if middle in matching or middle in small or size[middle] <= size[outer]:
                settled = [] if matching == [outer] else [middle]
            else:
                too_many = size[middle] > self.array.ports and not self.users
                settled = matching or (small if too_many else [])
        if len(settled) != 1:
            guess = {others[0]: "user", others[1]: "realization", port: "port"}
            flat = size[port] == self.array.ports
            example = ",".join(guess[axis] for axis in sorted(guess)) if flat else "x,y,user,realization"
            self._stop(
                f"so for the {self.array.ports} ports of array.shape either {size[others[0]]} or "
                f"{size[others[1]]} could be the users",
                f"[{example}]",
            )
        return settled[0]
