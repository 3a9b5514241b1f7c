"""The header and the comments of a Touchstone file, made safe for scikit-rf's parser.

That parser takes the option line by position, reads some free-text comments as data, and scales
version 1 Y-parameters by R instead of 1/R. So it gets a tidy copy that calls every kind of data S.
"""

import itertools
import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from faa_lightning._errors import InputError
from faa_lightning._io.text import text_lines

logger = logging.getLogger(__name__)

_EXTENSION = re.compile(r"\.(?:[syzgh](\d+|n)p|ts)", re.IGNORECASE)
_UNITS, _PARAMETERS, _FORMS = ("hz", "khz", "mhz", "ghz"), ("s", "y", "z"), ("ma", "db", "ri")
_RESISTANCE = re.compile(r"\(?[-+.\d][-+.\dej]*\)?")
_DATA_LINE = re.compile(r"[-+.,\d][-+.,;\de\s]*")
# HFSS gives port impedances in comments, which go on over lines of bare numbers.
_NUMBER_COMMENT = re.compile(r"!\s*(port impedances?[\s:=]*)?([-+.,\de\s]*\d[-+.,\de\s]*)(?:ohms?|ω)?")
_WAVE_COMMENT = re.compile(r"s-parameter uses the (power|pseudo|traveling) definition")


@dataclass
class Header:
    """What the tidy copy cannot tell.

    Attributes:
        parameter: s, y or z, once the option line has been read.
        waves: the definition of the waves, if a comment names it.
        resistances: the option line's, as written.
        remarks: the ohms in comments such as `! Port impedance 50`, which are not data.
    """

    parameter: str | None = None
    version: int = 1
    waves: str | None = None
    resistances: list[str] = field(default_factory=list)
    remarks: set[str] = field(default_factory=set)


def is_touchstone(path: Path) -> bool:
    """Whether a text file has a Touchstone header, or failing that a Touchstone name."""
    for text in itertools.takewhile(lambda text: not _DATA_LINE.fullmatch(text), _statements(path)):
        if text.startswith("[version]") or _is_option_line(text):
            return True
    return bool(_EXTENSION.fullmatch(path.suffix))


def _statement(line: str) -> str:
    return line.partition("!")[0].strip().lower()


def _statements(path: Path) -> Iterator[str]:
    return filter(None, map(_statement, text_lines(path)))


def _is_option_line(text: str) -> bool:
    """A matrix may have a title such as `# Z` or `# 3.5 GHz`, so that much is not enough."""
    words = _with_points(text[1:]).split()
    keywords = [word for word in words if not _RESISTANCE.fullmatch(word)]
    known = {*_UNITS, *_PARAMETERS, *_FORMS, "g", "h", "r"}
    has_stray_number = len(keywords) < len(words) and "r" not in keywords
    return text.startswith("#") and len(keywords) > 1 and known.issuperset(keywords) and not has_stray_number


def _with_points(text: str) -> str:
    """`text` with spaces between its numbers and points in them, as the format asks and not all tools do."""
    if "," in text:
        commas_separate = "." in text or re.search(r",[^\s;]*,|,\D", text)
        text = text.replace(",", " " if commas_separate else ".")
    return text.replace(";", " ")


def check_port_count(found: int, ports: int, origin: object) -> None:
    if found != ports:
        advice = " Twice the ports suggests dual polarisation: export one." if found == 2 * ports else ""
        raise InputError(
            f"{origin} has {found} ports, and the array has {ports}. Set array.shape or array.positions_file "
            f"to the array that the impedances belong to.{advice}"
        )


def write_tidy_copy(path: Path, ports: int, copy: TextIO) -> Header:
    """Copy `path` line by line. A wrong number of ports is refused before the data is parsed."""
    check_port_count(_count_ports(path, ports), ports, path)
    header, in_information = Header(), False
    comments: list[str] = []
    for number, line in enumerate(text_lines(path), 1):
        text = _statement(line)
        if not text:
            if line.strip():
                comments.append(line.strip().lower())
            continue
        if comments:
            copy.write(_port_impedances(comments, header, ports))
            comments = []
        if in_information or text.startswith("[begin information]"):
            in_information = not text.startswith("[end information]")
        elif text.startswith("#"):
            copy.write("" if header.parameter else _option_line(text, header, ports, path))
        elif text == "[end]":
            break
        elif text.startswith("["):
            copy.write(_keyword(text, header, ports, path))
        elif header.parameter:
            copy.write(_with_points(text) + "\n")
            if line.endswith(tuple("0123456789.")):
                logger.warning("%s has no final line end, so its last number may be cut short.", path)
        elif _DATA_LINE.fullmatch(text):  # anything else above the option line is a title
            raise InputError(
                f"{path} has no option line, such as # GHz S RI R 50, before line {number}. "
                "Export it as Touchstone."
            )
    copy.write(_port_impedances(comments, header, ports))
    _warn_of_remarks(header, path)
    return header


def _count_ports(path: Path, expected: int) -> int:
    """From the name if that suits the array, and otherwise from the content."""
    extension = _EXTENSION.fullmatch(path.suffix)
    named = int(extension[1]) if extension and (extension[1] or "").isdecimal() else None
    if named == expected:
        return expected
    # A frequency and its N² pairs make an odd count of numbers, and each line that carries on an even one.
    numbers = 0
    for text in _statements(path):
        if stated := re.fullmatch(r"\[number of ports\]\s*(\d+)", text):
            return int(stated[1])
        if _DATA_LINE.fullmatch(text):
            count = len(_with_points(text).split())
            if numbers and count % 2:
                break
            numbers += count
    ports = math.isqrt(numbers // 2)
    if ports and numbers == 1 + 2 * ports**2:
        return ports
    if named is None:
        raise InputError(
            f"{path} has {numbers} numbers for its first frequency, and {expected} ports need "
            f"{1 + 2 * expected**2}. Export it again, named .s{expected}p."
        )
    return named


def _port_impedances(comments: list[str], header: Header, ports: int) -> str:
    """What the parser should see of a run of comment lines: the port impedances of HFSS, and no other."""
    lists: list[list[str]] = []
    is_open = False
    for comment in comments:
        if waves := _WAVE_COMMENT.search(comment):
            header.waves = waves[1]
        match = _NUMBER_COMMENT.fullmatch(" ".join(comment.split()))
        numbers = _with_points(match[2]).split() if match else []
        if match and match[1]:
            lists.append(numbers)
            is_open = len(numbers) > 1
        elif numbers and is_open:
            lists[-1] += numbers
        else:
            is_open = False
    kept = ""
    for numbers in lists:
        # HFSS writes a complex number for each port. A person writes one value, or one for each port.
        if len(numbers) in (1, ports) or (ports > 1 and numbers[1:] == ["0"]):
            header.remarks.update(number for number in numbers if number != "0")
        else:
            kept += f"! port impedance {' '.join(numbers)}\n!\n"
    return kept


def _warn_of_remarks(header: Header, path: Path) -> None:
    def ohms(text: str) -> complex | str:
        try:
            return complex(text)
        except ValueError:
            return text

    stated = {ohms(text) for text in header.resistances}
    if others := sorted(text for text in header.remarks if ohms(text) not in stated):
        logger.warning(
            "%s has a comment with a port impedance of %s ohm, but its option line says R %s. The comment is "
            "ignored; if it is right, correct the option line.",
            *(path, others[0], " ".join(header.resistances)),
        )


def _option_line(text: str, header: Header, ports: int, path: Path) -> str:
    """Options may come in any order, and each has a default."""
    unit, header.parameter, form, resistances = "ghz", "s", "ma", []
    for word in _with_points(text[1:]).split():
        if word in _UNITS:
            unit = word
        elif word in _PARAMETERS:
            header.parameter = word
        elif word in _FORMS:
            form = word
        elif _RESISTANCE.fullmatch(word):
            resistances.append(word)
        elif word != "r":
            raise InputError(
                f"{path} has {word.upper()!r} in its option line. Export S, Y or Z parameters, with a line "
                "such as # GHz S RI R 50."
            )
    header.resistances = resistances or ["50"]
    if len(header.resistances) not in (1, ports):
        raise InputError(
            f"{path} has {len(resistances)} reference impedances in its option line. Give one, or one for "
            f"each of the {ports} ports."
        )
    return f"# {unit} s {form} r {' '.join(header.resistances)}\n"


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
