"""Octave's own formats: the text that a plain `save` writes, and `save -hdf5`.

Both give each value a type, such as "complex matrix" or "cell". Axes are named as Octave shows them.
"""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._io.formats.cells import stack_cells
from faa_lightning._io.formats.variable import (
    Entry,
    Variable,
    check_declared,
    dataset_variable,
    loaded_variable,
)
from faa_lightning._io.text import is_text, text_lines

_NUMERIC_TYPE = re.compile(r"(float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)")
_RANGE_TYPES = ("range", "double_range")
_TEXT_HEADER = re.compile(rb"^[#%] name: (.*?) *\n[#%] type: (?:global )?(.*?) *\n", re.MULTILINE)
_TEXT_KEYWORD = re.compile(rb"[#%] (\w+): (\d+) *\n")
_BRACKETS_TO_SPACES = bytes.maketrans(b"(,)", b"   ")


def is_octave_text(path: Path) -> bool:
    """Whether a file is in Octave's text format: among its first lines is the header of a variable."""
    if not is_text(path):
        return False
    return _TEXT_HEADER.search("".join(itertools.islice(text_lines(path), 20)).encode()) is not None


def is_octave_hdf5(file: Any) -> bool:
    """Whether Octave wrote this open HDF5 file. It marks the group of every variable."""
    first = file.get(next(iter(file), "/"))
    return first is not None and "OCTAVE_NEW_FORMAT" in first.attrs


def octave_hdf5_entries(name: str, group: Any) -> Iterator[Entry]:
    """The arrays inside one variable's group, which has the members `type` and `value`."""
    kind, value = group["type"][()].decode(), group.get("value")
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:  # then `value` holds the shape
        return
    if kind == "cell":
        # The cells are named _0, _1, …, and the shape is stored in reverse, like that of every array.
        places = sorted((key for key in value if key != "dims"), key=lambda key: int(key[1:]))
        cells = (octave_hdf5_entries(name, value[place]) for place in places)
        yield from stack_cells(name, value["dims"][()][::-1], cells)
    elif kind in ("struct", "scalar struct"):  # each field of a struct array is a cell array
        for field in value:
            yield from octave_hdf5_entries(f"{name}.{field}", value[field])
    elif kind in _RANGE_TYPES:
        yield _range(name, *value[()].item())
    elif _NUMERIC_TYPE.fullmatch(kind):
        if value.shape:
            yield dataset_variable(name, value, reverse_axes=True)
        else:
            yield loaded_variable(name, np.reshape(value[()], (1, 1)))


def octave_text_variables(path: Path, resources: ExitStack) -> Iterator[Entry]:
    text = _TextFile("".join(text_lines(path)).encode())
    while text.has_more():
        yield from text.next_value()


def _range(name: str, base: float, limit: float, step: float) -> Variable:
    """`base:step:limit`, which Octave stores as these three numbers."""
    steps = (limit - base) / step if step else -1
    count = max(0, math.floor(steps + 1e-9) + 1) if math.isfinite(steps) else 0
    return Variable(name, (1, count), lambda index: base + step * np.array([range(count)[index[1]]]), bool)


class _TextFile:
    """Reads the values of a text file in turn. A cell or struct is followed by the values inside it."""

    def __init__(self, content: bytes) -> None:
        if not content.endswith(b"\n"):
            raise EOFError("it ends inside a line")
        self._content, self._place = content, 0

    def has_more(self) -> bool:
        return _TEXT_HEADER.search(self._content, self._place) is not None

    def next_value(self, name: str | None = None, prefix: str = "") -> list[Entry]:
        """The arrays inside the next value, which is called `name`, or else `prefix` and its own name."""
        header = _TEXT_HEADER.search(self._content, self._place)
        if header is None:
            raise EOFError("it ends inside a cell or struct")
        name, kind = name or prefix + header[1].decode(), header[2].decode()
        self._place = header.end()
        sizes = self._keywords()
        shape = self._shape(sizes)
        if kind == "cell":
            return list(stack_cells(name, shape, [self.next_value(name) for _ in range(math.prod(shape))]))
        if kind in ("struct", "scalar struct"):
            fields = (sizes | self._keywords())["length"]
            return [entry for _ in range(fields) for entry in self.next_value(prefix=f"{name}.")]
        if kind.endswith("string"):
            self._skip_characters(sizes, shape)
            return []
        body = self._body()
        if kind in _RANGE_TYPES:
            return [_range(name, *map(float, body.split(b"\n")[1].split()[:3]))]
        if _NUMERIC_TYPE.fullmatch(kind):
            return [loaded_variable(name, _numbers(name, body, kind, shape, by_columns="ndims" in sizes))]
        # An object or an anonymous function is followed by the values that it holds.
        held = re.search(rb"^[#%] length: (\d+)", body, re.MULTILINE)
        for _ in range(int(held[1]) if held else sizes.get("length", 0)):
            self.next_value()
        return []

    def _keywords(self) -> dict[str, int]:
        """The next lines of the form `# rows: 12`."""
        found = {}
        while line := _TEXT_KEYWORD.match(self._content, self._place):
            found[line[1].decode()], self._place = int(line[2]), line.end()
        return found

    def _shape(self, sizes: dict[str, int]) -> tuple[int, ...]:
        if "ndims" not in sizes:
            return sizes.get("rows", 1), sizes.get("columns", 1)
        start, self._place = self._place, self._content.index(b"\n", self._place) + 1
        return tuple(map(int, self._content[start : self._place].split()))

    def _skip_characters(self, sizes: dict[str, int], shape: tuple[int, ...]) -> None:
        """Text is skipped by its length, because it may itself look like a header."""
        if "ndims" in sizes:
            self._place += math.prod(shape)
        for row in range(sizes.get("elements", 0)):
            length = (self._keywords() if row else sizes)["length"]
            self._place = self._content.index(b"\n", self._place + length) + 1

    def _body(self) -> bytes:
        following = _TEXT_HEADER.search(self._content, self._place)
        start, self._place = self._place, following.start() if following else len(self._content)
        return self._content[start : self._place]


def _numbers(name: str, body: bytes, kind: str, shape: tuple[int, ...], by_columns: bool) -> np.ndarray:
    """A matrix is written row by row, and an array with `ndims` column by column."""
    # With `save -append`, the comment that starts a file also stands between its variables.
    text = re.split(rb"[#%]", body, maxsplit=1)[0].translate(_BRACKETS_TO_SPACES).replace(b"NA", b"NaN")
    values = np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    count = min(shape) if "diagonal" in kind else math.prod(shape)
    if len(values) != count * (2 if "complex" in kind else 1):
        raise EOFError(f"{name} does not have the {count} values that its header announces")
    if "complex" in kind:
        values = values.view(complex)
    if "diagonal" in kind:
        check_declared(name, shape)
        return np.pad(np.diag(values), [(0, size - count) for size in shape])
    return values.reshape(shape, order="F" if by_columns else "C")
