"""YAML that is a few lines long, and would unfold to billions of values."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from faa_lightning._limits import MAX_REPEATED_VALUES, check_size, unfolded_size

_REFERENCE = re.compile(r"\$\{([\w.]+)\}")


def yaml_entries(mapping: yaml.MappingNode, prefix: str = "") -> Iterator[tuple[str, int, yaml.Node]]:
    """The dotted key, the line and the value of every section and setting."""
    for key, value in mapping.value:
        yield f"{prefix}{key.value}", key.start_mark.line + 1, value
        if isinstance(value, yaml.MappingNode):
            yield from yaml_entries(value, f"{prefix}{key.value}.")


def compose_yaml(text: str, path: Path) -> yaml.Node | None:
    """The nodes of `text`, unless its `*name` aliases or `${key}` references repeat too much."""
    root = yaml.compose(text, yaml.SafeLoader)
    named: dict[str, yaml.Node] = {}
    written: set[int] = set()

    def parts(node: yaml.Node) -> list[yaml.Node]:
        written.add(id(node))
        if isinstance(node, yaml.MappingNode):
            return [part for entry in node.value for part in entry]
        if isinstance(node, yaml.SequenceNode):
            return list(node.value)
        return [named[key] for key in _REFERENCE.findall(node.value) if key in named]

    def check() -> None:
        repeated = unfolded_size(root, parts) - len(written)
        remedy = "Nest fewer *name aliases and ${key} references."
        check_size(f"{path} repeats", repeated, MAX_REPEATED_VALUES, remedy, unit="values")

    if root is not None:
        check()  # the aliases alone come first, since listing the keys unfolds them
    if isinstance(root, yaml.MappingNode) and "${" in text:
        named.update((key, value) for key, _, value in yaml_entries(root))
        check()
    return root


def load_yaml(path: Path) -> Any:
    """The plain content of a file that a command wrote, and that anyone may have edited since."""
    text = path.read_text("utf-8")
    compose_yaml(text, path)
    return OmegaConf.to_container(OmegaConf.load(io.StringIO(text)))
