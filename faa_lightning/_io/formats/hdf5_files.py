"""HDF5, and MATLAB v7.3, which is HDF5 with the axes reversed."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._io.formats.matlab_files import NUMERIC_CLASSES
from faa_lightning._io.formats.variable import Index, Variable, holds_complex, is_numeric, plain_copy


def hdf5_variables(path: Path, resources: ExitStack) -> Iterator[Variable]:
    import h5py

    with path.open("rb") as stream:
        mat_file = stream.read(6) == b"MATLAB"
    file = resources.enter_context(h5py.File(path, "r"))
    names: list[str] = []
    file.visit(names.append)
    for name in names:
        if name.startswith(("#refs#", "#subsystem#")):  # the insides of MATLAB's cells and objects
            continue
        node = file[name]
        if isinstance(node, h5py.Dataset) and _holds_numbers(node):
            yield _variable(name.replace("/", "."), node, mat_file or "MATLAB_class" in node.attrs)


def _holds_numbers(dataset: Any) -> bool:
    """MATLAB also stores text, flags, objects, sparse indices and the shapes of empty arrays as integers."""
    matlab_class = dataset.attrs.get("MATLAB_class", "double")
    return (
        bool(dataset.shape)
        and is_numeric(dataset.dtype)
        and (matlab_class.decode() if isinstance(matlab_class, bytes) else matlab_class) in NUMERIC_CLASSES
        and not dataset.attrs.get("MATLAB_empty", 0)
        and "MATLAB_sparse" not in dataset.parent.attrs
    )


def _variable(name: str, dataset: Any, matlab: bool) -> Variable:
    direction = -1 if matlab else 1

    def read(index: Index) -> np.ndarray:
        values = plain_copy(dataset[index[::direction]])
        return values.T if matlab else values

    chunks = dataset.chunks and dataset.chunks[::direction]
    return Variable(
        name, dataset.shape[::direction], read, lambda: holds_complex(dataset.dtype), matlab, chunks
    )
