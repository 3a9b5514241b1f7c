"""The files that `array.pattern_file` names, when a solver has exported one for each port."""

import glob
import re
from pathlib import Path

from faa_lightning._errors import InputError
from faa_lightning._io.formats.reading import existing_file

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


def _natural_key(file: Path) -> tuple[list[str | int], str]:
    pieces = re.split(r"(\d+)", str(file).lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], str(file)
