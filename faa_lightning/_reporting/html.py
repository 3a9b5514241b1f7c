"""HTML from this folder's templates, which escape all that they are given."""

from typing import Any

import jinja2
from markupsafe import Markup, escape

from faa_lightning._reporting.conditions import Summary
from faa_lightning._reporting.main_table import main_tables
from faa_lightning._reporting.terminal import results_heading


def rendered(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["symbols"] = _symbols
    return environment.get_template(f"{template}.jinja").render(**values)


def results_html(summary: Summary) -> str:
    """What a command prints, for a notebook."""
    table = next(main_tables(summary))
    return rendered("notebook", heading=results_heading(summary), table=table, notes=summary["notes"])


def _symbols(text: str) -> Markup:
    return escape(text).replace("R_EM", Markup("<i>R</i><sub>EM</sub>"))
