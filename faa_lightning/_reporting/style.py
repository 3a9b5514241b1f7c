"""The look of all figures, and of each selector in them."""

import dataclasses
import functools
import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.textpath import TextToPath

from faa_lightning._errors import InputError
from faa_lightning._reporting.titles import titles

# Inches: one and two columns of an IEEE page.
COLUMN, PAGE = 3.5, 7.16
RATE_AXIS = r"Sum rate $R_{\mathrm{EM}}$ (bit/s/Hz)"
GUIDE = "#555555"

_FONT = "DejaVu Sans"  # comes with matplotlib
_LEGEND_POINTS = 7
_SETTINGS = {
    "font.family": _FONT,
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": _LEGEND_POINTS,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "savefig.dpi": 250,
    "figure.constrained_layout.use": True,
}
# The paper's selectors have colours of Okabe and Ito. The others fill the widest gaps that those leave.
_BUILT_IN = {
    "ia_zpa": ("#D55E00", "o"),
    "em_zpa": ("#EE3377", "d"),
    "policy": ("#BB0022", "o"),
    "greedy": ("#0072B2", "s"),
    "logdet": ("#BB66FF", "v"),
    "local_search": ("#885577", "D"),
    "uniform": ("#009E73", "D"),
    "triangular": ("#006600", "^"),
    "conventional": ("#663333", "8"),
    "random": ("#8C8C8C", "X"),
    "gain": ("#E69F00", "v"),
    "psll_cga": ("#FF99BB", "^"),
    "psll_iga": ("#56B4E9", "<"),
    "full": ("#000000", "P"),
    "designed": ("#332288", "h"),
    "adaptive": ("#990099", "*"),
    "swap_scorer": ("#004455", ">"),
    "search": ("#88AA00", "p"),
    "exhaustive": ("#886600", "H"),
    "movable": ("#55D433", "X"),
}
_OWN_COLOURS = (
    *("#4488FF", "#11BBBB", "#6644DD", "#CCBB22", "#FF8866", "#446666"),
    *("#BB66AA", "#660066", "#333300", "#99CC99", "#BBAAFF", "#FF66DD"),
)
_OWN_MARKERS = "osD^v><phdPX"
DASHES: tuple[Any, ...] = ("-", "--", "-.", (0, (1, 1)), (0, (4, 1, 1, 1, 1, 1)), (0, (8, 2)))
# Fixed masks often lie on each other, so these are dashed whatever their colours.
_FIRST_DASHES = {"uniform": 1, "psll_cga": 2, "psll_iga": 3, "full": 3}
# The distance in Oklab, where black to white is 1, from which two thin lines are easy to tell apart.
_APART = 0.18
# Björn Ottosson's matrices, from linear sRGB to the cones' responses, and from their cube roots to Oklab.
_TO_CONES = np.array([[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]])
_TO_OKLAB = np.array([[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]])
_LONGEST_LABEL = 26


@contextmanager
def paper_style() -> Iterator[None]:
    """Ours in place of the user's matplotlib settings, which come back after. Also a decorator."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


@dataclasses.dataclass(frozen=True)
class Look:
    """`label` is safe to draw. Users' own selectors have hollow markers."""

    label: str
    colour: str
    marker: str
    hollow: bool = False
    dashes: Any = "-"

    @property
    def points(self) -> dict[str, Any]:
        """Keywords for `plot`."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "markersize": {"*": 8.5, "D": 4.5, "s": 4.8}.get(self.marker, 5.5),
            "markerfacecolor": "white" if self.hollow else self.colour,
            "markeredgecolor": self.colour if self.hollow else "white",
            "markeredgewidth": 1.0 if self.hollow else 0.3,
        }

    def handle(self, linestyle: Any = "none") -> Line2D:
        return Line2D([], [], linestyle=linestyle, label=self.label, **self.points)


def looks(names: Iterable[str], beside: Iterable[str] = ()) -> dict[str, Look]:
    """A look for each selector of one figure, whatever their order.

    A built-in selector always has the same colour and marker. A user's takes them from its name, and moves on
    if that is too near another in the figure. Lines whose colours differ little, or only in red and green,
    get different dashes. `beside` are the selectors of other figures, in which these should look the same.
    """
    names = list(names)
    named = titles(dict.fromkeys([*names, *beside]))
    found: dict[str, Look] = {}
    for name in [*(name for name in _BUILT_IN if name in named), *sorted(named.keys() - _BUILT_IN.keys())]:
        label = _shortened(_drawable(named[name]))
        if any(look.label == literal(label) for look in found.values()):
            label += f" ({list(named).index(name) + 1})"
        others = list(found.values())
        colour, marker = _BUILT_IN.get(name) or _free_colour_and_marker(name, others)
        dashes = _free_dashes(colour, _FIRST_DASHES.get(name, 0), others)
        found[name] = Look(literal(label), colour, marker, name not in _BUILT_IN, dashes)
    return {name: found[name] for name in names}


def _free_colour_and_marker(name: str, others: Sequence[Look]) -> tuple[str, str]:
    first_marker, first_colour = divmod(zlib.crc32(name.encode()), len(_OWN_COLOURS))
    colour = max(_from(first_colour, _OWN_COLOURS), key=lambda colour: _room(colour, others))

    def room(marker: str) -> float:
        return _room(colour, [look for look in others if look.marker == marker])

    return colour, max(_from(first_marker, _OWN_MARKERS), key=room)


def _free_dashes(colour: str, first: int, others: Sequence[Look]) -> Any:
    def room(dashes: Any) -> float:
        return _room(colour, [look for look in others if look.dashes == dashes], red_green=0)

    return max(_from(first, DASHES), key=room)


def _from(first: int, choices: Sequence[Any]) -> list[Any]:
    return [choices[(first + step) % len(choices)] for step in range(len(choices))]


def _room(colour: str, others: Sequence[Look], red_green: float = 1) -> float:
    """The distance to the nearest of `others`. All colours that are far enough have the same room."""
    gaps = ((_oklab(colour) - _oklab(look.colour)) * [1, red_green, 1] for look in others)
    return min([_APART, *(float(np.linalg.norm(gap)) for gap in gaps)])


@functools.cache
def _oklab(colour: str) -> np.ndarray:
    """Lightness, green to red, and blue to yellow, on scales where equal steps look equal."""
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return _TO_OKLAB @ np.cbrt(_TO_CONES @ linear)


def add_legend(figure: Figure, handles: list[Line2D]) -> None:
    """Below the axes, where it hides nothing. The figure grows to make room."""
    labels = [str(handle.get_label()) for handle in handles]
    font = FontProperties(size=_LEGEND_POINTS)
    widths = [TextToPath().get_text_width_height_descent(label, font, False)[0] for label in labels]
    entries = [width / 72 + 0.48 for width in sorted(widths, reverse=True)]  # inches, with the handle
    most = max(1, sum(total <= figure.get_figwidth() for total in itertools.accumulate(entries)))
    rows = -(-len(labels) // most)
    legend = figure.legend(
        handles,
        [""] * len(labels),
        loc="outside lower center",
        ncols=-(-len(labels) // rows),
        columnspacing=1.2,
        handlelength=2.8,
        handletextpad=0.4,
    )
    set_labels(legend, handles)
    figure.set_figheight(figure.get_figheight() + 0.16 * rows + 0.1)


def set_labels(legend: Legend, handles: Sequence[Line2D]) -> None:
    """Afterwards, because a new legend drops labels that start with an underscore."""
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(str(handle.get_label()))


def check_axis_label(key: str, text: str) -> None:
    """The user's labels may hold matplotlib's mathematics, whose errors must not come in mid-report."""
    try:
        with paper_style():
            Figure().text(0, 0, text).get_window_extent()
    except ValueError as error:
        reason = str(error).strip().splitlines()[-1]
        raise InputError(rf"{key}={text} cannot be drawn ({reason}). Write a dollar sign as \$.") from None


def _drawable(text: str) -> str:
    glyphs = get_font(findfont(FontProperties(family=[_FONT]))).get_charmap()
    return "".join(char if ord(char) in glyphs else f"(U+{ord(char):04X})" for char in text)


def _shortened(text: str) -> str:
    """Both ends stay, since labels often differ only in their tails."""
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def literal(text: str) -> str:
    """`text` as it reads, where matplotlib would take it for mathematics."""
    return text.replace("$", r"\$")
