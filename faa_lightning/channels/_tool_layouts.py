"""The layouts in which known tools save channels, so that their subcarriers and paths are not misread."""

from collections.abc import Iterator

# A longer first axis of three is not the receive antennas of one link.
_MOST_RECEIVE_ANTENNAS = 64

# Each receive antenna counts as a user, and each further base station as a realization.
_SIONNA_LINKS = ("user user realization port", "realization port user user")  # downlink and uplink
_LAYOUTS = {
    "DeepMIMO's subcarriers": ["user user port subcarrier", "user port subcarrier"],
    "DeepMIMO's paths": ["user user port path"],
    "QuaDRiGa's paths": ["user port path", "user port path time", "port user path time"],
    "Sionna's paths": [
        *(f"{batch} {link} path time" for batch in ("realization", "") for link in _SIONNA_LINKS),
        *(f"{link} path" for link in _SIONNA_LINKS),
    ],
    "Sionna's subcarriers": [
        f"{batch} {link} time subcarrier" for batch in ("realization", "") for link in _SIONNA_LINKS
    ],
}


def as_keys(roles: tuple[str, ...], shape: tuple[int, ...]) -> str:
    """The keys that read `shape` with `roles`, ready to be pasted into a command."""
    shown = [role if size > 1 else "_" for role, size in zip(roles, shape, strict=True)]
    picks = "".join(f" data.{role}=0" for role in ("subcarrier", "time") if role in shown)
    return f"data.axes=[{','.join(shown)}]{picks}"


def other_readings(
    shape: tuple[int, ...], port: int, cell_axes: int, usual: tuple[str, ...] | None, pooled: bool
) -> str:
    """A sentence for each tool that would mean something other than `usual` by this shape, or "".

    Args:
        port: the axis of the ports.
        cell_axes: how many of the last axes count cells. The tools keep one link in each cell.
        usual: the roles that the shape suggests by itself, or None if it suggests none.
        pooled: whether `data.users` regroups the users, so that only their order matters.
    """
    offers: dict[str, list[str]] = {}
    for tool, layout in _fitting(shape[: len(shape) - cell_axes], port, in_cells=cell_axes > 0):
        roles = layout + ("user",) * cell_axes
        if usual is None or _meaning(roles, shape, pooled) != _meaning(usual, shape, pooled):
            offers.setdefault(as_keys(roles, shape), []).append(tool)
    return " ".join(f"For {' or '.join(tools)}, set {keys}." for keys, tools in offers.items())


def _fitting(shape: tuple[int, ...], port: int, in_cells: bool) -> Iterator[tuple[str, tuple[str, ...]]]:
    if len(shape) == 3 and shape[0] > _MOST_RECEIVE_ANTENNAS and not in_cells:
        return
    for tool, layouts in _LAYOUTS.items():
        for layout in layouts:
            roles = tuple(layout.split())
            if len(roles) == len(shape) and roles[port] == "port":
                yield tool, roles


def _meaning(roles: tuple[str, ...], shape: tuple[int, ...], pooled: bool) -> list[list[int]]:
    """The long axes that count realizations and users. Two readings with the same give the same channels."""
    realizations, users = (
        [axis for axis, role in enumerate(roles) if role == name and shape[axis] > 1]
        for name in ("realization", "user")
    )
    return [realizations + users] if pooled else [realizations, users]
