"""The files that `array.pattern_file` names, when a solver has exported one for each port."""

import glob
import itertools
import logging
import re
from pathlib import Path

from faa_lightning._errors import InputError
from faa_lightning._io.formats.reading import existing_file

logger = logging.getLogger(__name__)

_SETTING = "array.pattern_file"
_EXPORT_SUFFIXES = (".ffd", ".ffs")


def pattern_files(path: str | Path) -> list[Path]:
    """The one file at `path`, the exports in that folder, or the matches of that glob, in port order.

    The order is the natural one, in which `port2` comes before `port10`.
    """
    place = Path(path).expanduser()
    if place.is_dir():
        files = [file for file in place.iterdir() if file.suffix.lower() in _EXPORT_SUFFIXES]
        lack = "is a folder with no .ffd or .ffs file in it"
    elif not place.exists() and re.search(r"[*?[]", str(place)):
        # Path.glob takes no absolute pattern.
        files = [Path(match) for match in glob.glob(str(place))]  # noqa: PTH207
        lack = "matches no file"
    else:
        return [existing_file(str(path), _SETTING)]
    # macOS leaves a hidden twin of each file on foreign disks.
    files = [file for file in files if file.is_file() and not file.name.startswith(".")]
    if not files:
        raise InputError(f"{_SETTING}={path} {lack} (looked for {place.absolute()}). Check the path.")
    return [existing_file(str(file), _SETTING) for file in sorted(files, key=_natural_key)]


def report_port_order(files: list[Path], origin: str) -> None:
    """Say which file is which port, with a warning unless one number in their names simply counts up."""
    share_a_folder = len({file.parent for file in files}) == 1
    names = [file.name if share_a_folder else str(file) for file in files]
    shown = ", ".join(names if len(names) <= 5 else [*names[:3], "...", names[-1]])
    if doubt := _doubt_about_order(files):
        logger.warning(
            "%s: the order of the ports is in doubt, because %s. They are read as %s. Check that this is "
            "the order of the array's ports, which on a grid is n = i·Ny + j.",
            *(origin, doubt, shown),
        )
    else:
        logger.info("%s: the ports are read in the order %s.", origin, shown)


def _doubt_about_order(files: list[Path]) -> str | None:
    keys = [_natural_key(file)[0] for file in files]
    if len({tuple(key[::2]) for key in keys}) > 1:
        return "the files' names differ in more than a number"
    numbers = {column for column in zip(*(key[1::2] for key in keys), strict=True) if len(set(column)) > 1}
    if len(numbers) > 1:
        return "several numbers change in the files' names, and the last is taken to run fastest"
    if len({tuple(key) for key in keys}) < len(keys):
        return "two files have the same number"
    for column in numbers:
        for before, after in itertools.pairwise(map(int, column)):
            if after != before + 1:
                return f"the files' numbers jump from {before} to {after}"
    return None


def _natural_key(file: Path) -> tuple[list[str | int], str]:
    pieces = re.split(r"(\d+)", str(file).lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], str(file)
