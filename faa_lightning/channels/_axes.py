"""The names that `data.axes` takes."""

import re
from typing import Any

# Each role, and its other spellings. Case is ignored, except in n and N.
_SPELLINGS = {
    "realization": "n r b realisation batch sample drop",
    "user": "k u ue ut rx",
    "port": "N p antenna ant element tx",
    "x": "nx port_x",
    "y": "ny port_y",
    "subcarrier": "f sc freq frequency frequencies",
    "time": "t symbol slot snapshot",
    "path": "l tap cluster",
    "complex": "ri reim re_im real_imag",
    "_": "1 singleton",
}
_ROLES = {name: role for role, others in _SPELLINGS.items() for name in (role, *others.split())}


def _role(name: str) -> str | None:
    folded = name.lower()
    singular = folded.removesuffix("s") if len(folded) > 2 else folded
    return _ROLES.get(name) or _ROLES.get(folded) or _ROLES.get(singular)


def parse_axes(value: Any) -> tuple[str, ...] | None:
    """Roles from [port,user,realization], "port, user, realization", "N,K,n" or "NKn"."""
    if value is None:
        return None
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    names = re.findall(r"[^\s,;×*()\[\]'\"]+", text)
    if len(names) == 1 and not _role(names[0]) and all(map(_role, names[0])):
        names = list(names[0])
    roles = []
    for name in names:
        if (role := _role(name)) is None:
            raise ValueError(f"the axis {name!r} is unknown; choose from {', '.join(_SPELLINGS)}")
        roles.append(role)
    if sorted(role for role in roles if role in ("port", "x", "y")) not in (["port"], ["x", "y"]):
        raise ValueError("name one port axis, or x and y (in short forms, N is ports and n realizations)")
    for role in ("subcarrier", "time", "complex"):
        if roles.count(role) > 1:
            raise ValueError(f"only one axis can be {role}")
    return tuple(roles)
