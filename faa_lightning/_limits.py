"""Sizes past which input is refused before any large allocation, and the one check of them."""

from collections.abc import Callable, Iterable
from typing import Any

from faa_lightning._errors import InputError

MAX_PORTS = 8192
MAX_USERS = 1024
# Wavelengths. The PSLL grid grows with the aperture.
MAX_APERTURE = 128.0
# Of any setting that counts something.
MAX_COUNT = 10**8
# Of one array in memory, or of all arrays of a stored file.
MAX_ARRAY_BYTES = 16 * 2**30
# Of a text file that is parsed whole, which takes a few times as much memory.
MAX_TEXT_BYTES = 2**30
# That aliases and references add to a YAML file. It is enough to repeat the positions of the largest array.
MAX_REPEATED_VALUES = 30_000


def check_size(claim: str, size: int, limit: int, remedy: str, unit: str = "bytes") -> None:
    """Refuse a `size` above `limit`. The message reads `claim`, the size, the limit, and then `remedy`."""
    if size <= limit:
        return
    size = min(size, 10**30)  # a damaged header may declare more than a float holds
    if unit == "bytes":
        found, most = f"{size / 2**30:,.1f} GiB", f"{limit / 2**30:g} GiB"
    else:
        found, most = f"{size:,} {unit}", f"{limit:,}"
    raise InputError(f"{claim} {found}, and the limit is {most}. {remedy}")


def unfolded_size(
    root: Any, parts: Callable[[Any], Iterable[Any]], weight: Callable[[Any], int] = lambda _: 1
) -> int:
    """The summed `weight` of a nested value, in which a shared part counts for every place where it stands.

    Each part is visited only once, so this is quick however large the result.
    """
    sizes: dict[int, int] = {}

    def size(value: Any) -> int:
        if id(value) not in sizes:
            sizes[id(value)] = weight(value)  # all that it counts for inside itself
            sizes[id(value)] = sizes[id(value)] + sum(map(size, parts(value)))
        return sizes[id(value)]

    return size(root)
