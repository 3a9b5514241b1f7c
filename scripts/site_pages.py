"""MkDocs hooks that let one set of pages serve both a Git host and the site.

The README becomes the home page. A link to a file outside docs/ that stands alone in its paragraph becomes
that file's content, and for a package's `__init__.py` the reference of the names in its `__all__`.
"""

import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
_LONE_LINK = re.compile(r"(?<=\n\n)\[[^\]\n]+\]\((\.\./[^)\n]+\.(?:py|yaml))\)$", re.MULTILINE)
# Only HTML can size a picture on a Git host, and MkDocs checks only Markdown's pictures.
_PICTURE = re.compile(r'<img src="([^"]+)" width="(\d+)"\s+alt="([^"]+)">')
# The parts of a config file that set no key of ours.
_HYDRAS_OWN = re.compile(r"^(?:# @package .*\n|(?:defaults|hydra):\n(?: .*\n)+\n?)", re.MULTILINE)
_PRIVATE_NAME = re.compile(r">(_[A-Za-z]\w*[^_\W])<")
_LOADED_FROM_ELSEWHERE = re.compile(r'<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)="(?:\w+:)?//[^"]*')


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=re.sub(r'(\]\(|src=")docs/', r"\1", readme)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    return expand(markdown, (ROOT / "docs" / page.file.src_uri).parent)


def on_post_page(output: str, page: Page, **_: object) -> str:
    if found := _LOADED_FROM_ELSEWHERE.search(output):
        raise PluginError(f"{page.file.src_uri} loads from another host: {found[0]}. Put that file in docs/.")
    if page.file.src_uri.startswith("reference/python/") and (found := _PRIVATE_NAME.search(output)):
        raise PluginError(f"{page.file.src_uri} shows the private {found[1]}. Use a public name there.")
    return output


def expand(markdown: str, folder: Path) -> str:
    """The text of a page in `folder`, as the site shows it."""
    markdown = _PICTURE.sub(r'![\3](\1){ width="\2" }', markdown)
    return _LONE_LINK.sub(lambda link: _content((folder / link[1]).resolve()), markdown)


def _content(path: Path) -> str:
    if not path.is_file():
        raise PluginError(f"A page includes {path}, which does not exist.")
    name = path.relative_to(ROOT)
    if path.name == "__init__.py":
        return _reference(".".join(name.parent.parts))
    text = path.read_text("utf-8")
    if path.suffix == ".yaml":
        text = _HYDRAS_OWN.sub("", text)
    return f'```{path.suffix[1:]} title="{name.as_posix()}"\n{text.strip()}\n```'


def _reference(package: str) -> str:
    """An entry for each public name. The top package only links to those that it takes from another."""
    names = import_module(package).__all__
    links: dict[str, str] = {}
    entries = []
    for name in names:
        if (ROOT / package / name).is_dir():
            offered = import_module(f"{package}.{name}").__all__
            links |= {own: f"{package}.{name}.{own}" for own in names if own in offered}
        else:
            entries.append(name)
    listed = "\n".join(f"- [`faa.{name}`][{target}]" for name, target in links.items())
    return "\n\n".join([listed, *(f"::: {package}.{name}" for name in entries if name not in links)])
