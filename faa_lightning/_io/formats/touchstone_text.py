"""The header and the comments of a Touchstone file, made safe for scikit-rf's parser.

That parser takes the option line by position, reads some free-text comments as data, and scales
version 1 Y-parameters by R instead of 1/R. So it gets a tidy copy that calls every kind of data S.
"""

import codecs
import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from faa_lightning._errors import InputError

logger = logging.getLogger(__name__)

_EXTENSION = re.compile(r"\.(?:[syzgh](\d+|n)p|ts)", re.IGNORECASE)
# HFSS gives port impedances in comments, which go on over lines of bare numbers.
_DATA_COMMENT = re.compile(r"!\s*(port impedance)?([-+.\de\s]*\d[-+.\de\s]*)")
_WAVE_COMMENT = re.compile(r"s-parameter uses the (power|pseudo|traveling) definition")


@dataclass
class Header:
    """What the tidy copy cannot tell. `parameter` is s, y or z."""

    parameter: str | None = None
    version: int = 1
    waves: str | None = None


def is_touchstone(path: Path) -> bool:
    return bool(_EXTENSION.fullmatch(path.suffix))


def check_port_count(found: int, ports: int, origin: object) -> None:
    if found != ports:
        advice = " Twice the ports suggests dual polarisation: export one." if found == 2 * ports else ""
        raise InputError(
            f"{origin} has {found} ports, and the array has {ports}. Set array.shape to the array that the "
            f"impedances belong to.{advice}"
        )


def write_tidy_copy(path: Path, ports: int, copy: TextIO) -> Header:
    """Copy `path` line by line. A wrong number of ports is refused before any data is read."""
    extension = _EXTENSION.fullmatch(path.suffix)
    counted = bool(extension and (extension[1] or "").isdecimal())
    if extension and counted:
        check_port_count(int(extension[1]), ports, path)
    header, in_information = Header(), False
    with path.open(encoding=_encoding(path), errors="replace") as lines:
        for number, raw in enumerate(lines, 1):
            line = raw.strip().lower()
            text = line.partition("!")[0].strip(" \t\x1a")
            if in_information or text.startswith("[begin information]"):
                in_information = not text.startswith("[end information]")
            elif not text:
                copy.write(_comment(line, header))
            elif text.startswith("#"):
                copy.write("" if header.parameter else _option_line(text, header, path))
            elif text == "[end]":
                break
            elif text.startswith("["):
                counted |= text.startswith("[number of ports]")
                copy.write(_keyword(text, header, ports, path))
            elif not header.parameter or not counted:
                lack = "option line, such as # GHz S RI R 50," if counted else "port count"
                raise InputError(
                    f"{path} has no {lack} before line {number}. Export it as Touchstone, named .s{ports}p."
                )
            elif "," in text:
                raise InputError(
                    f"{path} has a comma in line {number}. Export it with decimal points, "
                    "and spaces between numbers."
                )
            else:
                copy.write(text + "\n")
                if raw.endswith(tuple("0123456789.")):
                    logger.warning("%s has no final line end, so its last number may be cut short.", path)
    return header


def _encoding(path: Path) -> str:
    """Numbers and keywords are ASCII, so a wrong guess among 8-bit code pages spoils only comments."""
    with path.open("rb") as stream:
        return "utf-16" if stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"


def _comment(line: str, header: Header) -> str:
    if waves := _WAVE_COMMENT.search(line):
        header.waves = waves[1]
    if data := _DATA_COMMENT.fullmatch(" ".join(line.split())):
        return f"! {data[1] or ''} {data[2]}\n"
    return "!\n" if line else ""


def _option_line(text: str, header: Header, path: Path) -> str:
    """Options may come in any order, and each has a default."""
    unit, header.parameter, form, resistances = "ghz", "s", "ma", []
    for word in text[1:].split():
        if word in ("hz", "khz", "mhz", "ghz"):
            unit = word
        elif word in ("s", "y", "z"):
            header.parameter = word
        elif word in ("ma", "db", "ri"):
            form = word
        elif re.fullmatch(r"\(?[-+.\d][-+.\dej]*\)?", word):
            resistances.append(word)
        elif word != "r":
            raise InputError(
                f"{path} has {word.upper()!r} in its option line. Export S, Y or Z parameters, with a line "
                "such as # GHz S RI R 50."
            )
    return f"# {unit} s {form} r {' '.join(resistances) or 50}\n"


def _keyword(text: str, header: Header, ports: int, path: Path) -> str:
    keyword, _, value = text.partition("]")
    if keyword == "[version":
        header.version = int(float(value))
        value = "2.0" if header.version > 1 else "1.0"
    elif keyword == "[number of ports":
        check_port_count(int(value), ports, path)
    elif keyword == "[mixed-mode order":
        raise InputError(
            f"{path} holds mixed-mode parameters. Export one single-ended port for each antenna."
        )
    elif keyword == "[two-port data order":
        # Reciprocity makes the order immaterial, and the parser garbles a triangle under the other one.
        value = "12_21"
    return f"{keyword}] {value}\n"
