"""MATLAB v5 (`save -v6` and `-v7`). The format can only be read one whole variable at a time."""

import functools
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from faa_lightning._io.formats.variable import Variable, is_numeric, plain_copy

NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def matlab_variables(path: Path, resources: ExitStack) -> Iterator[Variable]:
    from scipy.io import loadmat, whosmat

    stream = resources.enter_context(path.open("rb"))
    _check_complete(stream, path.stat().st_size)

    @functools.lru_cache(maxsize=2)  # a real and an imaginary part
    def load(name: str) -> np.ndarray:
        return loadmat(stream, variable_names=[name])[name]

    resources.callback(load.cache_clear)
    for name, shape, matlab_class in whosmat(stream):
        if name.startswith("__"):
            continue
        if matlab_class in NUMERIC_CLASSES:
            yield _variable(name, shape, functools.partial(load, name))
        elif matlab_class == "struct":
            yield from _fields(name, load(name))


def _check_complete(stream: IO[bytes], size: int) -> None:
    """SciPy lists a cut file without complaint, and the lost variable may be the one that was meant."""
    byte_order = "<" if stream.read(128).endswith(b"IM") else ">"
    while tag := stream.read(8):
        if stream.seek(struct.unpack(f"{byte_order}II", tag)[1], 1) > size:
            raise EOFError("it ends inside a variable")


def _fields(name: str, value: object) -> Iterator[Variable]:
    if type(value) is not np.ndarray:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif is_numeric(value.dtype):
        yield _variable(name, value.shape, lambda: value)


def _variable(name: str, shape: tuple[int, ...], load: Callable[[], np.ndarray]) -> Variable:
    return Variable(
        name,
        shape,
        lambda index: plain_copy(load()[index]),
        lambda: np.iscomplexobj(load()),
        column_major=True,
    )
