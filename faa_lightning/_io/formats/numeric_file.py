"""One way into every format: open a file, list its numeric variables, and choose one."""

import logging
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from faa_lightning._errors import InputError
from faa_lightning._io.formats.hdf5_files import hdf5_variables
from faa_lightning._io.formats.matlab_files import matlab_variables
from faa_lightning._io.formats.numpy_files import npy_variables, npz_variables
from faa_lightning._io.formats.octave_files import is_octave_text, octave_text_variables
from faa_lightning._io.formats.parts import can_pair, checked_pair, named_pairs, pair
from faa_lightning._io.formats.reading import existing_file, reporting_damage
from faa_lightning._io.formats.torch_files import torch_variables
from faa_lightning._io.formats.variable import Entry, Skipped, Variable, bounded_read

logger = logging.getLogger(__name__)

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OLD_TORCH_SIGNATURE = 0x1950A86A20F9469CFC6C.to_bytes(10, "little")


class NumericFile:
    """The numeric variables of an open file, with real and imaginary parts paired by their names."""

    def __init__(self, path: Path, stored: list[Variable], skipped: Sequence[Skipped] = ()) -> None:
        self.path, self._skipped = path, skipped
        self._by_name = {variable.name: variable for variable in stored}
        listed = dict(self._by_name)
        for stem, real, imaginary in named_pairs(stored):
            joined = listed[real.name] = pair(real, imaginary)
            listed.pop(imaginary.name, None)
            self._by_name.setdefault(stem, joined)
        self.variables = list(listed.values())

    def find(self, key: str) -> Variable | None:
        """The variable of that name: `H`, `run.H`, `/run/H`, or `A+B` for real and imaginary parts."""
        name = key.strip().strip("/").replace("/", ".")
        if name in self._by_name:
            return self._by_name[name]
        if "+" in name:
            real, imaginary = (self.find(part) for part in name.split("+", 1))
            if real and imaginary and not can_pair(real, imaginary):
                raise InputError(
                    f"{real} and {imaginary} in {self.path} are not real arrays of one shape. "
                    "Name a real and an imaginary part, or one complex variable."
                )
            return checked_pair(real, imaginary, self.path) if real and imaginary else None
        nested = [variable for full, variable in self._by_name.items() if full.endswith(f".{name}")]
        if not nested and ".value" in name:  # the name under which HDF5 tools show an Octave variable
            return self._by_name.get(".".join(part for part in name.split(".") if part != "value"))
        return nested[0] if len(nested) == 1 else None

    def choose(self, key: str | None, setting: str, suits: Callable[[Variable], bool]) -> Variable:
        """The variable named by `key` (the value of `setting`), or else the only one that `suits`."""
        if key is not None:
            if variable := self.find(key):
                return variable
            for entry in self._skipped:
                if f".{entry.name}".endswith("." + key.strip().strip("/").replace("/", ".")):
                    raise InputError(f"In {self.path}, {entry}")
            raise InputError(
                f"{setting}={key} does not name one numeric variable in {self.path}. "
                f"Choose from: {listing(self.variables)}."
            )
        arrays = [variable for variable in self.variables if variable.size > 1] or self.variables
        # With none that suits, the caller can best say what is wrong with the only one there is.
        candidates = [variable for variable in arrays if suits(variable)] or arrays
        for entry in self._skipped:
            if not entry.contents or any(map(suits, entry.contents)):
                raise InputError(
                    f"In {self.path}, {entry} If you mean another variable, name it with {setting}=NAME. "
                    f"Choose from: {listing(candidates)}."
                )
        if len(candidates) > 1:
            raise InputError(
                f"{self.path} holds several variables: {listing(candidates)}. Name one with {setting}=NAME, "
                f"or a real and an imaginary part with {setting}=NAME+NAME."
            )
        if len(self._by_name) > 1:
            logger.info("%s: reading the variable %s. %s names another.", self.path, candidates[0], setting)
        return candidates[0]

    def origin(self, variable: Variable) -> str:
        """How a message refers to `variable`."""
        return f"{variable.name} in {self.path}" if len(self._by_name) > 1 else str(self.path)


def listing(variables: list[Variable], most: int = 12) -> str:
    rest = f" and {len(variables) - most} more" if len(variables) > most else ""
    return ", ".join(map(str, variables[:most])) + rest


@contextmanager
def open_numeric(text: str, setting: str, also_reads: str = "") -> Iterator[NumericFile]:
    """Open the file that the key `setting` names. Its variables can be read inside the block.

    Args:
        also_reads: further formats that the caller reads for this key, such as "Touchstone and CSV".
            They are named if the format is unknown.
    """
    path = existing_file(text, setting)
    with ExitStack() as resources:
        with reporting_damage(path):
            reader = _reader(path)
            if reader is None:
                raise _unknown_format(path, setting, also_reads)
            found = list(reader(path, resources))
        guard = reporting_damage(path)
        stored = [
            replace(variable, read=guard(bounded_read(variable, path)), is_complex=guard(variable.is_complex))
            for variable in found
            if isinstance(variable, Variable) and variable.shape and variable.size
        ]
        skipped = [entry for entry in found if isinstance(entry, Skipped)]
        if skipped and not stored:
            raise InputError(f"In {path}, {skipped[0]}")
        if not stored:
            raise InputError(
                f"{path} holds no numeric array with values in it. Text, sparse matrices, MATLAB objects "
                "and pickled objects are not read: save the numbers as a plain array."
            )
        yield NumericFile(path, stored, skipped)


def _reader(path: Path) -> Callable[[Path, ExitStack], Iterator[Entry]] | None:
    """By content: `.mat` stands for two formats, and extensions come in any spelling."""
    with path.open("rb") as stream:
        head = stream.read(4096 + len(_HDF5_SIGNATURE))
    if head.startswith(b"\x93NUMPY"):
        return npy_variables
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            from_torch = any(name.endswith("/data.pkl") for name in archive.namelist())
        return torch_variables if from_torch else npz_variables
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return matlab_variables
    if head.startswith(b"MATLAB") or any(
        head.startswith(_HDF5_SIGNATURE, start) for start in (0, 512, 1024, 2048, 4096)
    ):
        return hdf5_variables
    if _OLD_TORCH_SIGNATURE in head[:32]:
        return torch_variables
    if is_octave_text(path):
        return octave_text_variables
    return None


def _unknown_format(path: Path, setting: str, also_reads: str) -> InputError:
    further = f" It also reads {also_reads}." if also_reads else ""
    return InputError(
        f"{path} is not a NumPy, MATLAB (v5 or v7.3), Octave (text or HDF5), HDF5 or PyTorch file, which "
        f"{setting} reads.{further} Save it with np.save, with torch.save, or with save -v7 in MATLAB or "
        "Octave."
    )
