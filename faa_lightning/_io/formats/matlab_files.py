"""MATLAB v5 (`save -v6` and `-v7`). The format can only be read one whole variable at a time."""

import functools
import io
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from faa_lightning._io.formats.cells import CELL_BYTES, stack_cells
from faa_lightning._io.formats.variable import (
    Entry,
    Skipped,
    Variable,
    check_declared,
    is_numeric,
    loaded_variable,
    plain_copy,
)

NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# Objects that may hold channels. Others, such as strings and dates, are passed over without a word.
_CONTAINER_CLASSES = {"qd_channel", "table", "timetable", "containers.Map", "dictionary", "gpuArray"}
# Enough of a variable to hold its name, class and shape, even if it is compressed.
_EXCERPT_BYTES = 2**17


def matlab_variables(path: Path, resources: ExitStack) -> Iterator[Entry]:
    from scipy.io import loadmat, whosmat

    stream = resources.enter_context(path.open("rb"))

    @functools.lru_cache(maxsize=2)  # a real and an imaginary part
    def load(name: str) -> np.ndarray:
        return loadmat(stream, variable_names=[name])[name]

    resources.callback(load.cache_clear)
    for excerpt in _excerpts(stream, path.stat().st_size):
        try:
            ((name, shape, matlab_class),) = whosmat(excerpt)
        except TypeError:  # SciPy cannot list an object, but it can load the short record that stands for it
            for name, value in loadmat(excerpt).items():
                yield from _entries("" if name == "None" else name, value)
            continue
        if name.startswith("__"):
            continue
        # Whatever is read of a variable, all of it is loaded.
        if matlab_class in NUMERIC_CLASSES:
            check_declared(f"{name} in {path}", shape, item_bytes=1)
            yield _variable(name, shape, functools.partial(load, name))
        elif matlab_class in ("struct", "cell", "object"):
            check_declared(f"{name} in {path}", shape, CELL_BYTES)
            yield from _entries(name, load(name))


def skipped_object(name: str, matlab_class: str) -> Iterator[Skipped]:
    """A record of an object, if its class is one that may hold channels."""
    if matlab_class in _CONTAINER_CLASSES:
        yield Skipped(name, f"it is a MATLAB object of class {matlab_class}. Save its numbers as an array")


def _excerpts(stream: IO[bytes], size: int) -> Iterator[io.BytesIO]:
    """For each variable, a file with the start of that variable alone."""
    header, start = stream.read(128), 128
    byte_order = "<" if header.endswith(b"IM") else ">"
    while start < size:
        stream.seek(start)
        tag = stream.read(8)
        length = struct.unpack(f"{byte_order}II", tag)[1]
        start += 8 + length
        if start > size:  # SciPy would list it without complaint
            raise EOFError("it ends inside a variable")
        yield io.BytesIO(header + tag + stream.read(min(length, _EXCERPT_BYTES)))


def _entries(name: str, value: Any) -> Iterator[Entry]:
    """The arrays inside a value that SciPy has loaded."""
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque):
        texts = [part.decode() if isinstance(part, bytes) else part for part in value.flat[0]]
        texts = [text for text in texts if isinstance(text, str)]  # the name comes first, and the class last
        yield from skipped_object(name or texts[0], texts[-1])
    elif isinstance(value, MatlabObject):
        yield from skipped_object(name, value.classname)
    elif type(value) is not np.ndarray or not value.size:
        return
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _entries(f"{name}.{field}", value[field])
    elif value.dtype == object:
        yield from stack_cells(name, value.shape, (_entries(name, cell) for cell in value.ravel("F")))
    elif is_numeric(value.dtype):
        yield loaded_variable(name, value)


def _variable(name: str, shape: tuple[int, ...], load: Callable[[], np.ndarray]) -> Variable:
    return Variable(
        name,
        shape,
        lambda index: plain_copy(load()[index]),
        lambda: np.iscomplexobj(load()),
        column_major=True,
    )
