"""The look of all figures, and of each selector in them."""

import dataclasses
import itertools
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.textpath import TextToPath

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
# Colours are from the colour-blind safe palettes of Okabe and Ito, and of Paul Tol.
_BUILT_IN = {
    "ia_zpa": ("#D55E00", "o"),
    "em_zpa": ("#EE3377", "d"),
    "greedy": ("#0072B2", "s"),
    "uniform": ("#009E73", "D"),
    "triangular": ("#117733", "^"),
    "conventional": ("#663333", "8"),
    "random": ("#8C8C8C", "X"),
    "gain": ("#E69F00", "v"),
    "psll_cga": ("#CC79A7", "^"),
    "psll_iga": ("#56B4E9", "<"),
    "full": ("#000000", "P"),
    "designed": ("#332288", "h"),
    "adaptive": ("#882255", "*"),
    "swap_scorer": ("#225555", ">"),
    "search": ("#999933", "p"),
    "exhaustive": ("#AA3377", "H"),
}
_OWN_COLOURS = ("#44AA99", "#CC6677", "#117733", "#AA4499", "#997700", "#6699CC", "#663333", "#004488")
_OWN_MARKERS = "osD^v><phdPX"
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


def looks(names: Iterable[str]) -> dict[str, Look]:
    """A colour depends on the name alone. A marker moves on only where two would look the same."""
    named = titles(names)
    found: dict[str, Look] = {}
    for name in sorted(named):
        label = _shortened(_drawable(named[name]))
        if any(look.label == _literal(label) for look in found.values()):
            label += f" ({list(named).index(name) + 1})"
        if name in _BUILT_IN:
            found[name] = Look(_literal(label), *_BUILT_IN[name])
            continue
        start, index = divmod(zlib.crc32(name.encode()), len(_OWN_COLOURS))
        colour = _OWN_COLOURS[index]
        markers = [_OWN_MARKERS[(start + step) % len(_OWN_MARKERS)] for step in range(len(_OWN_MARKERS))]
        taken = {look.marker for look in found.values() if look.colour == colour}
        marker = next((marker for marker in markers if marker not in taken), markers[0])
        found[name] = Look(_literal(label), colour, marker, hollow=True)
    return {name: found[name] for name in named}


def add_legend(figure: Figure, handles: list[Line2D]) -> None:
    """Below the axes, where it hides nothing. The figure grows to make room."""
    labels = [str(handle.get_label()) for handle in handles]
    font = FontProperties(size=_LEGEND_POINTS)
    widths = [TextToPath().get_text_width_height_descent(label, font, False)[0] for label in labels]
    entries = [width / 72 + 0.4 for width in sorted(widths, reverse=True)]  # inches, with the handle
    most = max(1, sum(total <= figure.get_figwidth() for total in itertools.accumulate(entries)))
    rows = -(-len(labels) // most)
    legend = figure.legend(
        handles,
        [""] * len(labels),
        loc="outside lower center",
        ncols=-(-len(labels) // rows),
        columnspacing=1.2,
        handletextpad=0.4,
    )
    # Set afterwards, because a legend drops labels that start with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    figure.set_figheight(figure.get_figheight() + 0.16 * rows + 0.1)


def _drawable(text: str) -> str:
    glyphs = get_font(findfont(FontProperties(family=[_FONT]))).get_charmap()
    return "".join(char if ord(char) in glyphs else f"(U+{ord(char):04X})" for char in text)


def _shortened(text: str) -> str:
    """Both ends stay, since labels often differ only in their tails."""
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def _literal(text: str) -> str:
    return text.replace("$", r"\$")
