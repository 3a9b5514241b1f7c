"""Tables as LaTeX, in plain ASCII that needs only booktabs."""

import re
import textwrap
import unicodedata

from faa_lightning._reporting.table import MISSING, Table

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_CHARACTERS = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    # At the start of a row these would be read as arguments of the \\ before them.
    **{char: f"{{{char}}}" for char in "[]*"},
    **{chr(code): f"$\\{name}$" for code, name in enumerate(_GREEK.split(), ord("α")) if name != "-"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
    "Δ": r"$\Delta$",
    "Ω": r"$\Omega$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "°": r"$^\circ$",
    "²": r"$^2$",
    "−": "$-$",
    "–": r"\textendash{}",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030a\u030c\u0327", "`'^~=.\"rvc", strict=True)
)
# In characters. Longer text wraps, and a longer word may break.
_LONGEST_LINE, _LONGEST_WORD = 32, 16


def latex_text(table: Table) -> str:
    """A `tabular` to \\input. Its title and caption are comments, for the author to word."""
    layout = "".join("r" if column.style else "l" for column in table.columns)
    heads = [[escaped(column.title).replace(r"R\_EM", r"$R_{\mathrm{EM}}$") for column in table.columns]]
    if any(column.unit for column in table.columns):
        heads.append([f"({escaped(column.unit)})" if column.unit else "" for column in table.columns])
    body = [
        [
            _number(text) if column.style else _text(text)
            for column, text in zip(table.columns, row, strict=True)
        ]
        for row in table.titled_cells()
    ]
    comment = textwrap.wrap(escaped(f"{table.title}. {table.caption}"), 100)
    lines = [
        *(f"% {line}" for line in (*comment, r"Needs \usepackage{booktabs}.")),
        rf"\begin{{tabular}}{{{layout}}}",
        r"\toprule",
        *(" & ".join(row) + r" \\" for row in heads),
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in body),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    """`text` as it reads. A character that pdfLaTeX has no glyph for becomes its code point."""
    return re.sub("-(?=-)", "-{}", "".join(map(_character, unicodedata.normalize("NFC", text))))


def _character(char: str) -> str:
    if char in _CHARACTERS:
        return _CHARACTERS[char]
    if char.isspace():
        return " "
    if char.isascii() and char.isprintable():
        return char
    parts = unicodedata.normalize("NFD", char)
    base, mark = parts[0], parts[1:]
    if base.isascii() and base.isalpha() and mark in _ACCENTS:
        return f"\\{_ACCENTS[mark]}{{{base}}}"
    return f"(U+{ord(char):04X})"


def _text(text: str) -> str:
    if len(text) <= _LONGEST_LINE:
        return escaped(text)
    pieces = re.findall(rf"\S{{1,{_LONGEST_WORD}}}\s*|\s+", unicodedata.normalize("NFC", text))
    breakable = "".join(
        escaped(piece) + ("" if piece[-1].isspace() else r"\allowbreak{}") for piece in pieces
    )
    return rf"\parbox[t]{{0.25\linewidth}}{{\raggedright {breakable}\strut}}"


def _number(text: str) -> str:
    return "--" if text == MISSING else "$" + text.replace("±", r"\pm") + "$"
