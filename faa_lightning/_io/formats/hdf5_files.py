"""HDF5, and MATLAB v7.3, which is HDF5 with the axes reversed."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from faa_lightning._io.formats.cells import CELL_BYTES, stack_cells
from faa_lightning._io.formats.matlab_files import NUMERIC_CLASSES, skipped_object
from faa_lightning._io.formats.octave_files import is_octave_hdf5, octave_hdf5_entries
from faa_lightning._io.formats.variable import Entry, check_declared, dataset_variable, is_numeric


def hdf5_variables(path: Path, resources: ExitStack) -> Iterator[Entry]:
    import h5py

    with path.open("rb") as stream:
        mat_file = stream.read(6) == b"MATLAB"
    file = resources.enter_context(h5py.File(path, "r"))
    if is_octave_hdf5(file):
        for name in file:
            yield from octave_hdf5_entries(name, file[name])
    else:
        yield from _entries("", file, mat_file)


def _entries(name: str, node: Any, mat_file: bool) -> Iterator[Entry]:
    """The arrays in a dataset, or anywhere below a group."""
    import h5py

    if isinstance(node, h5py.Group):
        members: list[str] = []
        node.visit(members.append)
        for member in members:
            # MATLAB keeps the contents of cells and objects in these two groups.
            if not member.startswith(("#refs#", "#subsystem#")) and isinstance(node[member], h5py.Dataset):
                dotted = member.replace("/", ".")
                yield from _entries(f"{name}.{dotted}" if name else dotted, node[member], mat_file)
        return
    stored_class = node.attrs.get("MATLAB_class")
    matlab = mat_file or stored_class is not None
    matlab_class = stored_class.decode() if isinstance(stored_class, bytes) else stored_class or "double"
    if not node.shape or node.attrs.get("MATLAB_empty", 0):  # an empty array is stored as its shape
        return
    if matlab and h5py.check_ref_dtype(node.dtype):  # a cell array, or one field of a struct array
        file = node.file
        check_declared(f"{name} in {file.filename}", node.shape, CELL_BYTES)
        cells = (_entries(name, file[reference], True) for reference in node[()].flat)
        yield from stack_cells(name, node.shape[::-1], cells)
    elif matlab_class not in NUMERIC_CLASSES:  # text, flags and objects are also stored as integers
        yield from skipped_object(name, matlab_class)
    elif is_numeric(node.dtype) and (stored_class is not None or "MATLAB_sparse" not in node.parent.attrs):
        yield dataset_variable(name, node, reverse_axes=matlab)
