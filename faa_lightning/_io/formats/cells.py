"""MATLAB's and Octave's cell and struct arrays, each read as one array with further axes at its end."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from faa_lightning._io.formats.variable import Entry, Index, Skipped, Variable

# What the objects that stand for one cell take, whatever it holds.
CELL_BYTES = 1024


def stack_cells(name: str, shape: Sequence[int], cells: Iterable[Iterable[Entry]]) -> Iterator[Entry]:
    """Join what all cells have in common, as `cat` would along new axes.

    A 1 × 20 cell of 8 × 3 matrices gives the shape [8, 3, 20]. Structs in the cells give one variable for
    each field. Cells that differ in size give a `Skipped`.

    Args:
        shape: of the cell array. Its axes of length 1 are dropped.
        cells: the entries of each cell in column-major order, named as if that cell alone were `name`.
    """
    contents = [{entry.name: entry for entry in cell} for cell in cells]
    axes = tuple(int(size) for size in shape if size > 1)
    for field in dict.fromkeys(itertools.chain.from_iterable(contents)):
        entries = [content.get(field) for content in contents]
        members = [entry for entry in entries if isinstance(entry, Variable)]
        if len(members) == len(entries) and len({member.shape for member in members}) == 1:
            yield _stacked(members, axes) if axes else members[0]
        else:
            yield _uneven(field, entries)


def _stacked(members: list[Variable], axes: tuple[int, ...]) -> Variable:
    first = members[0]
    places = np.arange(len(members)).reshape(axes, order="F")
    inner = len(first.shape)

    def read(index: Index) -> np.ndarray:
        chosen = places[index[inner:]]
        values = np.stack([members[place].read(index[:inner]) for place in chosen.flat], axis=-1)
        return values.reshape(*values.shape[:-1], *chosen.shape)

    return Variable(
        first.name,
        first.shape + axes,
        read,
        # MATLAB stores a cell as real if its imaginary part is zero, as it is for a blocked user.
        lambda: any(member.is_complex() for member in members),
        column_major=True,
        cell_axes=first.cell_axes + len(axes),
    )


def _uneven(name: str, entries: list[Entry | None]) -> Skipped:
    members = [entry for entry in entries if isinstance(entry, Variable)]
    if skipped := [entry for entry in entries if isinstance(entry, Skipped)]:
        if not all(entry.contents for entry in skipped):
            return Skipped(name, skipped[0].reason)
        return Skipped(name, skipped[0].reason, (*members, *(v for e in skipped for v in e.contents)))
    sizes = [str(list(entry.shape)) if isinstance(entry, Variable) else "no such array" for entry in entries]
    other = next(place for place, size in enumerate(sizes) if size != sizes[0])
    reason = (
        f"its cells differ in size (cell 1 holds {sizes[0]}, and cell {other + 1} holds {sizes[other]}). "
        "Give them one size, for example by summing each channel's paths or by dropping empty cells"
    )
    return Skipped(name, reason, tuple(members))
