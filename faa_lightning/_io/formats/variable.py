"""A stored array whose shape is known before any of its values is read."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._limits import MAX_ARRAY_BYTES, check_size

Index = tuple[slice, ...]

# Values in one read: few enough that a block and its temporaries are small beside the result.
BLOCK_VALUES = 2**19


@dataclass(frozen=True)
class Variable:
    """Shapes and indices are in the order in which the file's author saw the axes.

    Attributes:
        name: dotted inside a struct, group or dict.
        read: the values at one slice per axis.
        is_complex: a function, because MATLAB v5 tells only on loading.
        column_major: the first axis is the fastest on disk.
        chunks: the shape of the pieces that are compressed together, if any.
        cell_axes: how many of the last axes count the cells of a cell or struct array.
    """

    name: str
    shape: tuple[int, ...]
    read: Callable[[Index], np.ndarray]
    is_complex: Callable[[], bool]
    column_major: bool = False
    chunks: tuple[int, ...] | None = None
    cell_axes: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read_all(self) -> np.ndarray:
        return self.read((slice(None),) * len(self.shape))

    def blocks(self, whole: Collection[int], picks: dict[int, int] | None = None) -> Iterator[Index]:
        """Indices that tile the array in disk order, never cut along `whole` and fixed at `picks`."""
        picks = picks or {}
        axes = range(len(self.shape))
        spans = [range(picks[a], picks[a] + 1) if a in picks else range(self.shape[a]) for a in axes]
        least = self.chunks or (1,) * len(axes)
        steps = [len(spans[a]) if a in whole else min(least[a], len(spans[a])) for a in axes]
        for a in axes if self.column_major else reversed(axes):
            steps[a] = min(len(spans[a]), steps[a] * max(1, BLOCK_VALUES // math.prod(steps)))
        starts = [span[::step] for span, step in zip(spans, steps, strict=True)]
        # Counted through, since a header may declare more blocks than a list can hold.
        for number in range(math.prod(map(len, starts))):
            index = [slice(0)] * len(axes)
            for a in axes if self.column_major else reversed(axes):
                number, place = divmod(number, len(starts[a]))
                index[a] = slice(starts[a][place], min(starts[a][place] + steps[a], spans[a].stop))
            yield tuple(index)

    def __str__(self) -> str:
        return f"{self.name} {list(self.shape)}"


@dataclass(frozen=True)
class Skipped:
    """Something in a file that cannot be read as one array, and may yet be what the user means.

    Attributes:
        reason: why not, and what to do, without the closing full stop.
        contents: the arrays inside it, or none if they cannot be seen.
    """

    name: str
    reason: str
    contents: tuple[Variable, ...] = ()

    def __str__(self) -> str:
        return f"{self.name} cannot be read: {self.reason}."


Entry = Variable | Skipped


def check_declared(origin: str, shape: Iterable[int], item_bytes: int = 8) -> None:
    """Refuse to read an array of this `shape` at once, if it passes the limit."""
    size = item_bytes * math.prod(max(int(length), 1) for length in shape)
    remedy = "If the file is not damaged, save a part of it."
    check_size(f"{origin} declares an array of", size, MAX_ARRAY_BYTES, remedy)


def bounded_read(variable: Variable, path: Path) -> Callable[[Index], np.ndarray]:
    """`variable.read`, which refuses an index that spans too many values."""

    def read(index: Index) -> np.ndarray:
        spans = (len(range(size)[part]) for size, part in zip(variable.shape, index, strict=True))
        check_declared(f"{variable} in {path}", spans)
        return variable.read(index)

    return read


def loaded_variable(name: str, values: np.ndarray) -> Variable:
    """An array from MATLAB or Octave that is already in memory."""
    return Variable(
        name, values.shape, lambda index: plain_copy(values[index]), lambda: holds_complex(values.dtype), True
    )


def dataset_variable(name: str, dataset: Any, reverse_axes: bool) -> Variable:
    """An HDF5 dataset. MATLAB and Octave store theirs with the axes reversed."""
    direction = -1 if reverse_axes else 1

    def read(index: Index) -> np.ndarray:
        values = plain_copy(dataset[index[::direction]])
        return values.T if reverse_axes else values

    chunks = dataset.chunks and dataset.chunks[::direction]
    return Variable(
        name, dataset.shape[::direction], read, lambda: holds_complex(dataset.dtype), reverse_axes, chunks
    )


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iufc" or part_fields(dtype) is not None


def holds_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or part_fields(dtype) is not None


def part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and imaginary fields, if `dtype` is such a record."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i")):
        if names.keys() == {real, imaginary} and all(dtype[name].kind in "iuf" for name in names.values()):
            return names[real], names[imaginary]
    return None


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """A complex array of the parts' own precision."""
    joined = np.empty(real.shape, np.result_type(real.dtype, imaginary.dtype, np.complex64))
    joined.real, joined.imag = real, imaginary
    return joined


def plain_copy(values: np.ndarray) -> np.ndarray:
    """`values` in memory and in native byte order, with real/imaginary records made complex."""
    if fields := part_fields(values.dtype):
        return join_parts(values[fields[0]], values[fields[1]])
    return np.array(values, values.dtype.newbyteorder("="))
