"""What each axis of a stored channel array stands for."""

import itertools
import logging
from typing import NoReturn

from faa_lightning._errors import InputError
from faa_lightning._io.formats.variable import Variable
from faa_lightning.channels._magnitudes import refuse_real
from faa_lightning.channels._settings import FileSource
from faa_lightning.channels._tool_layouts import as_keys, other_readings
from faa_lightning.physics._settings import Array, require_grid

logger = logging.getLogger(__name__)

# With nothing else to go by, a longer axis is more likely realizations or a pool than one group of users.
USUAL_USERS = 64

_DUAL_POLARISATION = (
    "Twice the ports suggests dual polarisation, which is not modelled: save the ports of one polarisation."
)


def axis_roles(
    variable: Variable, source: FileSource, array: Array, origin: str, allow_real: bool
) -> tuple[str, ...]:
    """One role of `data.axes` for each axis of `variable`.

    Args:
        origin: names the variable in messages.
        allow_real: whether values without an imaginary part can be used, as magnitudes.
    """
    if source.port_order != "y_fastest":
        fix = "Drop it, and list the coordinates in the order of the channels' ports."
        require_grid(array, f"data.port_order={source.port_order}", fix)
    shape, is_complex = variable.shape, variable.is_complex()
    subject = f"{origin} has shape {list(shape)}"
    if variable.cell_axes:
        subject += f" (cells of {list(shape[: -variable.cell_axes])})"
    ends_in_parts = not is_complex and shape[-1] == 2 and not variable.cell_axes
    if allow_real and ends_in_parts:  # the axis of 2 may also be two ports, or one that the user has named
        ends_in_parts = len(source.axes) != len(shape) if source.axes else has_ports(shape[:-1], array)
    if not (is_complex or ends_in_parts or allow_real or "complex" in (source.axes or ())):
        refuse_real(subject)
    if source.axes:
        roles = _spread(source.axes, shape, ends_in_parts, subject)
    else:
        roles = _Inference(variable, ends_in_parts, source.users, array, subject).roles()
    if "complex" in roles and (is_complex or shape[roles.index("complex")] != 2):
        raise InputError(
            f"{subject}, and complex in data.axes stands only for an axis of 2 in a real array. Correct it."
        )
    _check_ports(roles, shape, array, subject)
    if "x" in roles and source.port_order != "y_fastest":
        raise InputError(
            f"{subject}, with the ports as a grid, but data.port_order={source.port_order} applies to one "
            "flat port axis. Drop it, and save the grid with x and y both ascending."
        )
    if roles != source.axes:
        logger.info("%s, read as data.axes=[%s]. Set that key if it is wrong.", subject, ",".join(roles))
    return roles


def has_ports(shape: tuple[int, ...], array: Array) -> bool:
    """Whether the ports could lie along one axis of `shape`, or as a grid along two."""
    return array.ports in shape or array.shape in itertools.permutations(shape, 2)


def _spread(
    given: tuple[str, ...], shape: tuple[int, ...], ends_in_parts: bool, subject: str
) -> tuple[str, ...]:
    """`data.axes` may leave out a trailing real/imaginary axis, and all axes of length 1."""
    if ends_in_parts and "complex" not in given:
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


def _check_ports(roles: tuple[str, ...], shape: tuple[int, ...], array: Array, subject: str) -> None:
    expected = {"port": array.ports, "x": array.shape[0], "y": array.shape[1]}
    for role, size in zip(roles, shape, strict=True):
        if size != expected.get(role, size):
            advice = _DUAL_POLARISATION if size == 2 * expected[role] else ""
            raise InputError(
                f"{subject}: its {role} axis has {size} entries, and {array._origin} needs "
                f"{expected[role]}. Correct data.axes or {array._key}. {advice}".rstrip()
            )


class _Inference:
    """The rules for a file without `data.axes`. Each either settles an axis or stops."""

    def __init__(
        self, variable: Variable, ends_in_parts: bool, users: int | None, array: Array, subject: str
    ) -> None:
        self.parts = ("complex",) if ends_in_parts else ()
        self.shape = variable.shape[:-1] if ends_in_parts else variable.shape
        self.cell_axes = list(range(len(self.shape) - variable.cell_axes, len(self.shape)))
        # The axes of more than one entry, inside a cell if there are cells.
        self.long_axes = [a for a, size in enumerate(self.shape) if size > 1 and a not in self.cell_axes]
        self.users, self.array, self.subject = users, array, subject

    def roles(self) -> tuple[str, ...]:
        """The reading that the shape settles, unless a known tool means something else by that shape."""
        ports = self._ports()
        try:
            roles = self._usual_roles(ports)
        except InputError as error:
            if offers := self._tools_offers(ports, None):
                raise InputError(f"{error} {offers}") from None
            raise
        if offers := self._tools_offers(ports, roles):
            raise InputError(
                f"{self.subject}, which can be read in more than one way. If it holds only users, ports and "
                f"realizations, set {as_keys(roles, self.shape)}, or name them in their order. {offers}"
            )
        if roles == ("realization", "port", "user") and not self.cell_axes:
            logger.warning(
                "%s, and its last axis is read as users. If it holds subcarriers or paths, set %s or %s.",
                self.subject,
                *(as_keys(("user", "port", last), self.shape) for last in ("subcarrier", "path")),
            )
        return (*roles, *self.parts)

    def _tools_offers(self, ports: dict[int, str], roles: tuple[str, ...] | None) -> str:
        if len(ports) > 1:  # no tool stores the ports as a grid
            return ""
        return other_readings(self.shape, min(ports), len(self.cell_axes), roles, pooled=bool(self.users))

    def _usual_roles(self, ports: dict[int, str]) -> tuple[str, ...]:
        """The reading if there is nothing but realizations, users and ports."""
        roles = dict(ports)
        others = [axis for axis in self.long_axes if axis not in roles] + self.cell_axes
        if len(others) > 2:
            doubled = any(self.shape[axis] == 2 for axis in others)
            self._stop(
                "which is more axes than realizations, users and ports",
                "[realization,user,port,subcarrier] data.subcarrier=0",
                "If the axis of 2 is dual polarisation, save one polarisation." if doubled else "",
            )
        if len(others) == 2:
            user = (
                self._user_axis_of_cells(others, ports)
                if self.cell_axes
                else self._user_axis(others, min(roles))
            )
            roles |= {axis: "user" if axis == user else "realization" for axis in others}
        elif self.cell_axes and not self.users:
            self._stop_between(ports, {others[0]: "user"}, {others[0]: "realization"})
        elif self.cell_axes:
            roles[others[0]] = "user"
        elif others:
            roles[others[0]] = self._lone_role(others[0], len(roles))
        if any(self.shape[axis] == 2 * self.array.ports for axis in others):
            logger.warning(
                "%s. Check that its long axis is not the ports under dual polarisation.", self.subject
            )
        return self._in_order(roles)

    def _in_order(self, roles: dict[int, str]) -> tuple[str, ...]:
        return tuple(roles.get(axis, "_") for axis in range(len(self.shape)))

    def _stop(self, reason: str, example: str, advice: str = "") -> NoReturn:
        raise InputError(
            f"{self.subject}, {reason}. Name the axes in order, as in data.axes={example}. {advice}".rstrip()
        )

    def _stop_between(self, ports: dict[int, str], *readings: dict[int, str]) -> NoReturn:
        offers = " or ".join(as_keys(self._in_order(ports | roles), self.shape) for roles in readings)
        raise InputError(f"{self.subject}, and the cells could be users or realizations. Set {offers}.")

    def _ports(self) -> dict[int, str]:
        ports, grid, origin, key = self.array.ports, self.array.shape, self.array._origin, self.array._key
        flat = [axis for axis in self.long_axes if self.shape[axis] == ports]
        if len(flat) > 1:
            self._stop(f"so more than one axis could be the {ports} ports", "[realization,user,port]")
        if flat:
            return {flat[0]: "port"}
        if 2 * ports in self.shape:
            raise InputError(
                f"{self.subject}, and {origin} has {ports} ports. {_DUAL_POLARISATION} "
                f"If the array is another, set {key}."
            )
        pairs = [
            (x, y)
            for x, y in itertools.permutations(self.long_axes, 2)
            if (self.shape[x], self.shape[y]) == grid
        ]
        if not pairs:
            raise InputError(
                f"{self.subject}, with no axis for the {ports} ports of {origin}. "
                f"Set {key} to the array that the channels belong to."
            )
        x, y = pairs[0]
        if len(pairs) > 1 or abs(x - y) > 1:
            self._stop(
                f"with no axis of {ports} ports, and it does not tell which axes would be x and y of a grid",
                "[x,y,user,realization]",
                f"If the ports are not a grid, set {key} to the array that the channels belong to.",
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

    def _user_axis_of_cells(self, others: list[int], ports: dict[int, str]) -> int:
        """A cell that holds a matrix is one realization, unless the sizes speak against it."""
        first, second = others
        matching = [axis for axis in others if self.shape[axis] == self.users]
        if first in self.cell_axes:
            if len(matching) == 1:
                return matching[0]
        elif first in matching or (not matching and self.shape[first] <= USUAL_USERS):
            return first
        self._stop_between(
            ports, {first: "user", second: "realization"}, {first: "realization", second: "user"}
        )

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
                f"so for the {self.array.ports} ports of {self.array._key} either {size[others[0]]} or "
                f"{size[others[1]]} could be the users",
                f"[{example}]",
            )
        return settled[0]
