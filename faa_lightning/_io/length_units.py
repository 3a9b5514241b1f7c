"""The unit that a file gives its coordinates in, and how many wavelengths that is."""

import logging
import re
import unicodedata
from pathlib import Path

from faa_lightning._errors import InputError
from faa_lightning._io.frequencies import SPEED_OF_LIGHT

logger = logging.getLogger(__name__)

_PREFIXES = {"": 1.0, "kilo": 1e3, "deci": 0.1, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_METRES = {
    **{prefix + stem: size for prefix, size in _PREFIXES.items() for stem in ("metre", "meter")},
    **{"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "nm": 1e-9},
    **{"micron": 1e-6, "mil": 25.4e-6, "thou": 25.4e-6, "yd": 0.9144, "yard": 0.9144},
    **dict.fromkeys(("in", "inch", "inche", "zoll"), 0.0254),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}
# Units that say nothing of a length, such as those of a drawing or of a grid.
_NO_LENGTHS = {"px", "pixel", "pt", "deg", "degree", "rad", "radian", "cell", "step", "pitch", "half"}
_WAVELENGTH = re.compile(r"wave ?length|wellenl|lambda|λ|(?<![a-z])(wl|wvl|lam)(?![a-z])")
_PART_OF_WAVELENGTH = re.compile(
    r"half|quarter|guide|(?:lambda|λ)_?(?:g\b|0?\s*/\s*\d)|[\d½¼][ *×·]*(?:wave|lambda|λ)"
)
# Words that may stand beside an axis without saying anything of its unit.
_NEUTRAL = re.compile(
    r"[xyz]|[xyz]?(pos|coord|loc)\w*|port|elem\w*|ant\w*|axis|cent(er|re)|offset|rel\w*|abs\w*|norm\w*|"
    r"horiz\w*|vert\w*|global|local|value|unit|of|the|from|to|origin|east|north|up|right|width|height|"
    r"dimensionless|unitless"
)
# A title that declares the unit, as opposed to one that mentions a substrate of 1.6 mm.
_DECLARATION = re.compile(
    r"(?:units?|coordinates|positions|dimensions|lengths|values)\s*(?:are\s+)?(?:given\s+)?"
    r"(?:in\s+(?=\w)|[:=(\[,;]\s*)(?:in\s+(?=\w))?([^\W\d]+)"
)
# Between the words of xMm or posInches, but not within mM.
_CAMEL_CASE = r"(?<=[a-z]{3})(?=[A-Z])|(?<=[xyz])(?=[A-Z])"
_CONVERT = "Set array.frequency_hz to have them converted, or give them in wavelengths."


def _plain(text: str) -> str:
    spaced = re.sub(_CAMEL_CASE, " ", text).replace("″", " inch").replace("°", " deg")
    return unicodedata.normalize("NFKC", spaced).lower()


def _words(text: str) -> list[str]:
    """In the singular, and without an `in` that is a preposition."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<![a-z])in[ _]+(?=[^\W_]|[(\[])", " ", text))
    return [word.removesuffix("s") if word[:-1] in _METRES.keys() | _NO_LENGTHS else word for word in words]


def mentioned_length(text: str) -> str | None:
    """The first unit of length in a title or a name. A lone `in` is more likely a word there."""
    return next((word for word in _words(_plain(text)) if word in _METRES and word != "in"), None)


def declared_unit(title: str) -> str | None:
    """The unit in a title such as `[mm]`, `units: mm` or `coordinates in inches`."""
    text = _plain(title)
    words = {word for word in re.findall(r"[^\W_]+", text) if word not in ("unit", "units")}
    found = [*(words if len(words) == 1 else ()), *(match[1] for match in _DECLARATION.finditer(text))]
    return next(
        (word for word in found if mentioned_length(word) or word == "in" or _WAVELENGTH.search(word)), None
    )


def unit_in(label: str, path: Path) -> str | None:
    """A unit of length, "wavelengths", or None if a column's `label` gives no unit. Any other is refused."""
    text = re.sub(r"(?:lambda|λ|wavelength)\w*\s*=\s*[\d.,]+\s*\w*", " ", _plain(label))
    words = _words(text)
    lengths = {word for word in words if word in _METRES}
    if _WAVELENGTH.search(text):
        is_index = lengths == {"m"} and re.match(r"\s*[xy]_m\b", text)  # as in x_m [λ]
        if (is_index or not lengths) and not _PART_OF_WAVELENGTH.search(text):
            return "wavelengths"
    elif len(lengths) == 1 and not re.search(r"[(\[/]\s*[x×]?\d", text):  # as in x [0.1 mm]
        return lengths.pop()
    elif not lengths:
        unknown = [word for word in words if not _NEUTRAL.fullmatch(word)]
        marked = "".join(re.findall(r"(?:[(\[{/]|(?<![a-z])in[ _]).*", text))
        is_unit = any(word in _NO_LENGTHS or word in _words(marked) for word in unknown)
        if not is_unit and not re.search(r"[\"'%′]|\d\.|\d\d", marked):
            if unknown:
                logger.warning("%s: the column %r is read in wavelengths.", path, label.strip())
            return None
    raise InputError(
        f"{path} gives its coordinates as {' '.join(label.split())!r}, and that unit is not known. Give them "
        "in wavelengths, or in a length such as x [mm] and set array.frequency_hz."
    )


def wavelengths_in(unit: str | None, frequency_hz: float | None, path: Path) -> float:
    """What a coordinate in `unit`, from `unit_in`, is multiplied by."""
    if unit is None or unit not in _METRES:
        return 1.0
    name = "inches" if _METRES[unit] == _METRES["inch"] else unit
    if frequency_hz is None:
        raise InputError(f"{path} gives its coordinates in {name}. {_CONVERT}")
    logger.info("%s: converting %s to wavelengths at %.9g Hz.", path, name, frequency_hz)
    return _METRES[unit] * frequency_hz / SPEED_OF_LIGHT
