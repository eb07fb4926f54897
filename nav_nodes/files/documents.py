"""YAML documents, read within limits and without YAML 1.1's traps."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import yaml

from nav_nodes.errors import InputError
from nav_nodes.files.text import MEGABYTE, read_text

MOST_BYTES, MOST_DEPTH, MOST_VALUES = MEGABYTE, 32, 200_000
_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_FLOAT = re.compile(r"[-+]?((\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?|\.(inf|Inf|INF|nan|NaN|NAN))$")


class _Loader(_Base):
    """Dates stay text, 045 is not octal, 1:30 is not 90, and a key cannot silently replace another."""

    yaml_implicit_resolvers: ClassVar = {
        first: [entry for entry in entries if entry[0] not in (_TAG + "int", _TAG + "float", _TAG + "timestamp")]
        for first, entries in _Base.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        lines: dict[str, int] = {}
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            name, line = str(key.value), key.start_mark.line + 1
            if name in lines and name != "<<":
                raise yaml.YAMLError(f"{name!r} is given twice, on lines {lines[name]} and {line}; keep one")
            lines[name] = line
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(_TAG + "int", re.compile(r"[-+]?\d[\d_]*$"), list("-+0123456789"))
_Loader.add_implicit_resolver(_TAG + "float", _FLOAT, list("-+0123456789."))
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))
_Loader.add_multi_constructor(_TAG + "opencv-", lambda loader, _, node: loader.construct_mapping(node, True))


class Dumper(yaml.SafeDumper):
    """Quotes any text that we, or YAML 1.1, would read as a number."""


Dumper.add_implicit_resolver(_TAG + "float", _FLOAT, list("-+0123456789."))


def parse_yaml(text: str) -> Any:
    """Raises ValueError, with the cause."""
    text = re.sub(r"^%YAML[: ].*", "", text, flags=re.MULTILINE)  # OpenCV's form of it is not YAML
    text = re.sub(
        r"(?<=[:,-])\t+|[ \t]+(?=#|$)",
        lambda gap: gap[0].replace("\t", " "),
        text.replace("\xa0", " "),
        flags=re.MULTILINE,
    )
    if not (tab := re.search(r"^ *\t", text, re.MULTILINE)):
        return _parse(text)
    readings = []
    for width in (2, 4, 8):
        with suppress(ValueError):
            readings.append(_parse("\n".join(line.expandtabs(width) for line in text.split("\n"))))
    if not readings or any(other != readings[0] for other in readings):
        line = text.count("\n", 0, tab.end()) + 1
        raise ValueError(f"the tab on line {line} leaves its nesting unclear; indent with spaces")
    return readings[0]


def _parse(text: str) -> Any:
    try:
        _check_extent(text)
        documents = [each for each in yaml.load_all(text, _Loader) if each is not None]
    except (yaml.YAMLError, TypeError, AttributeError, LookupError) as error:
        raise ValueError(" ".join(str(error).replace('in "<unicode string>", ', "at ").split())) from None
    if len(documents) > 1:
        raise ValueError("it holds more than one document; remove the line of --- between them")
    return documents[0] if documents else None


def read_yaml(path: Path) -> Any:
    try:
        return parse_yaml(read_text(path, MOST_BYTES))
    except ValueError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None


def read_versioned_yaml(path: Path, newest: int) -> dict[str, Any]:
    """The file's mapping without its `format_version`, which defaults to 1 and must not exceed `newest`."""
    if not isinstance(document := read_yaml(path), dict):
        raise InputError(f"{path} must hold keys and their values")
    if (version := document.pop("format_version", 1)) not in range(1, newest + 1):
        raise InputError(f"{path} has format version {version!r}; upgrade planetary-nav to read it")
    return document


def _check_extent(text: str) -> None:
    """Limits depth and size before anything is built. Aliases count as expanded, which stops a YAML bomb."""
    count = 0
    unclosed: list[list[Any]] = []
    anchors: dict[str | None, tuple[int, int]] = {}
    for event in yaml.parse(text, _Loader):
        depth = len(unclosed)
        if isinstance(event, yaml.AliasEvent):
            values, below = anchors.get(event.anchor, (0, 0))
            count, depth = count + values, depth + below
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append([event.anchor, count, depth])
            anchors[event.anchor] = MOST_VALUES, 0  # an alias inside its own anchor would expand for ever
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, deepest = unclosed.pop()
            anchors[anchor], depth = (count - before, deepest - depth + 1), deepest
        count += 1
        if unclosed:
            unclosed[-1][2] = max(unclosed[-1][2], depth)
        if depth > MOST_DEPTH or count > MOST_VALUES:
            raise ValueError(f"it is over the limit of {MOST_DEPTH} levels of nesting or {MOST_VALUES:,} values")
