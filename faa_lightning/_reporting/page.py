"""report.html, and the files of the tables and figures on it."""

import base64
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from faa_lightning._io.atomic import atomic_file, write_text
from faa_lightning._reporting.curve_figure import curve_figure
from faa_lightning._reporting.curves import Curves
from faa_lightning._reporting.html import rendered
from faa_lightning._reporting.latex_table import latex_text
from faa_lightning._reporting.style import paper_style
from faa_lightning._reporting.table import Table, csv_text, value_text
from faa_lightning._settings import dotted

_FILE_ON_PAGE = re.compile(r'<code class="file">((?:tables|figures)/\w+\.(?:csv|tex|png|pdf))</code>')
_PIXELS_PER_INCH = 140


class Page:
    """Blocks appear in the order of the calls. `write` ends the page."""

    def __init__(self, folder: Path, title: str, lead: str, notes: Iterable[str] = ()) -> None:
        self._folder = folder
        self._head: dict[str, Any] = {"title": title, "lead": lead, "notes": list(notes)}
        self._head |= {"verdict": [], "picture": None}
        self._blocks: list[dict[str, Any]] = []

    def verdict(self, paragraphs: Iterable[str]) -> None:
        """Open the page with `paragraphs`, and with the figure that was added last, if there is one."""
        figures = [index for index, block in enumerate(self._blocks) if block["kind"] == "figure"]
        self._head["verdict"] = list(paragraphs)
        self._head["picture"] = self._blocks.pop(figures[-1]) if figures else None

    def part(self, title: str, text: str) -> None:
        """A heading above those of the sections."""
        self._blocks.append({"kind": "part", "title": title, "text": text})

    def section(self, title: str) -> None:
        self._blocks.append({"kind": "section", "title": title})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def table(self, table: Table, folded: bool = False) -> None:
        """A table without rows is left out."""
        if not table.rows:
            return
        contents = {
            f"tables/{table.name}.csv": csv_text(table),
            f"tables/{table.name}.tex": latex_text(table),
        }
        for name, content in contents.items():
            write_text(self._folder / name, content)
        self._blocks.append({"kind": "table", "table": table, "folded": folded, "files": list(contents)})

    @paper_style()
    def figure(self, name: str, figure: Figure, caption: str) -> None:
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png")
        figure.set_layout_engine("none")  # keep the layout just found
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        contents = {f"figures/{name}.png": png, f"figures/{name}.pdf": pdf}
        for path, content in contents.items():
            with atomic_file(self._folder / path) as stream:
                stream.write(content.getvalue())
        self._blocks.append(
            {
                "kind": "figure",
                "png": base64.b64encode(png.getvalue()).decode(),
                "width": round(_PIXELS_PER_INCH * figure.get_figwidth()),
                "caption": caption,
                "files": list(contents),
            }
        )

    def curves(self, curves: Curves, caption: str, wide: bool = False, folded: bool = False) -> None:
        """The figure, and then its table."""
        self.figure(curves.table.name, curve_figure(curves, wide), caption)
        self.table(curves.table, folded)

    def settings(self, title: str, settings: Mapping[str, Any]) -> None:
        entries = {key: value_text(value) for key, value in dotted(settings)}
        self._blocks.append({"kind": "settings", "title": title, "entries": entries})

    def write(self) -> None:
        text, path = rendered("page", **self._head, blocks=self._blocks), self._folder / "report.html"
        # What an earlier report in this folder wrote, and this one does not, would pass for current.
        earlier = path.read_text("utf-8", errors="replace") if path.is_file() else ""
        for name in set(_FILE_ON_PAGE.findall(earlier)) - set(_FILE_ON_PAGE.findall(text)):
            (self._folder / name).unlink(missing_ok=True)
        write_text(path, text)
