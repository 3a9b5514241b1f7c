"""One YAML file of settings, read as people save it, with the line of each key."""

import dataclasses
import functools
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from faa_lightning._errors import InputError
from faa_lightning._io.text import read_text
from faa_lightning._io.yaml_size import compose_yaml, yaml_entries

TOP_LEVEL = "_global_"

_HEADER = re.compile(r"^[ \t]*#+[ \t]*@package[ \t:]+([\w./]+)[ \t]*(?:#.*)?$", re.MULTILINE)
# A space that YAML takes for a letter, in the indentation or after a key.
_SPECIAL_SPACE = re.compile(r"^ *(?:[\w.]+: *)?[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", re.MULTILINE)
# Each fix goes with words of the parser's own description of the fault.
_FIXES = {
    "character '\\t'": "Indent with spaces, not tabs.",
    "escape": "Put a Windows path in single quotes, or write it with forward slashes.",
    "duplicate key": "Only one of the two could count, so join them.",
    "another document": "Remove the --- line: a file holds one set of keys.",
    "mapping values": "Check the indentation, put a space after each colon, and quote text that has a colon.",
}


@dataclasses.dataclass(frozen=True)
class ConfigFile:
    """The content of a YAML file.

    Attributes:
        package: where its `# @package` comment puts its keys, if it has one.
        lines: the line of each dotted key, counted from 1.
        anchors: the dotted keys whose values the file uses again, as `*name`.
    """

    path: Path
    content: dict[str, Any]
    package: str | None
    lines: dict[str, int]
    anchors: frozenset[str]


def read_config_file(path: Path) -> ConfigFile:
    """The file at `path`, or one line that says where and why it cannot be read."""
    return _read_once(path, path.read_bytes())


@functools.cache
def _read_once(path: Path, _content: bytes) -> ConfigFile:
    """Hydra asks for a file several times in each job, and a warning about its encoding should come once."""
    text = read_text(path)

    def refusal(line: int, cause: str) -> InputError:
        return InputError(f"{path}, line {line}: {cause}")

    def line_at(position: int) -> int:
        return text.count("\n", 0, position) + 1

    if space := _SPECIAL_SPACE.search(text):
        cause = "it has a special space, as text copied from a web page does. Type plain spaces."
        raise refusal(line_at(space.start()), cause)
    headers = list(_HEADER.finditer(text))
    if other := next((header for header in headers if header[1] != headers[0][1]), None):
        raise refusal(line_at(other.start()), "this is a second @package comment. Keep one.")
    entries: list[tuple[str, int, yaml.Node]] = []
    try:
        root = compose_yaml(text, path)
        if isinstance(root, yaml.MappingNode):
            entries = list(yaml_entries(root))
        elif root is not None and root.value:
            cause = "the file holds no keys. Write each as `key: value`, with a space after the colon."
            raise refusal(root.start_mark.line + 1, cause)
        config = OmegaConf.load(io.StringIO(text)) if entries else OmegaConf.create()
    except yaml.MarkedYAMLError as error:
        raise refusal(*_syntax_fault(error)) from None
    except yaml.reader.ReaderError as error:
        cause = f"the character U+{error.character:04X} is not allowed in YAML. Save the file as UTF-8 text."
        raise refusal(line_at(error.position), cause) from None
    except OmegaConfBaseException as error:
        key = str(error.full_key).partition("[")[0]
        line = next((line for name, line, _ in entries if name == key), 1)
        cause = f"{key or 'a key'} cannot be read ({str(error).splitlines()[0]}). Refer to a key as ${{key}}."
        raise refusal(line, cause) from None
    except RecursionError:
        raise InputError(f"{path} has a *name inside the value that it stands for. Remove it.") from None
    uses = Counter(map(id, _nodes(root)))
    return ConfigFile(
        path,
        cast(dict[str, Any], OmegaConf.to_container(config)),
        headers[0][1] if headers else None,
        {key: line for key, line, _ in entries},
        frozenset(key for key, _, value in entries if uses[id(value)] > 1),
    )


def _syntax_fault(error: yaml.MarkedYAMLError) -> tuple[int, str]:
    """The line, and the cause with its fix."""
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    cause = str(error.problem).removeprefix("but ")
    fix = next((fix for words, fix in _FIXES.items() if words in cause), None)
    if fix is None and error.context_mark and error.context_mark.line + 1 != line:
        cause += f", {error.context} that starts on line {error.context_mark.line + 1}"
    return line, f"{cause}. {fix or 'Check the indentation, colons, brackets and quotes.'}"


def _nodes(node: yaml.Node | None) -> Iterator[yaml.Node | None]:
    """Every value, once for each place where it stands."""
    yield node
    if isinstance(node, yaml.CollectionNode):
        for entry in node.value:
            yield from _nodes(entry[1] if isinstance(node, yaml.MappingNode) else entry)
