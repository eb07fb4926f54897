"""Writes config/MISSION.yaml and the reference pages from the declarations: `make generated`."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from pathlib import Path

from nav_nodes.missions import MISSION_NAMES, mission_named
from nav_nodes.missions.table import Mission
from nav_nodes.parameters import Declaration, declarations, plain
from nav_nodes.ros.interfaces import load_interfaces

_NOTE = "Generated from the declarations by `make generated`."


def generated_files() -> dict[Path, str]:
    load_interfaces()
    files = {}
    for mission in map(mission_named, MISSION_NAMES):
        files[Path("config", f"{mission.name}.yaml")] = "\n".join(_config(mission)) + "\n"
        files[Path("docs", "reference", f"{mission.name}.md")] = "\n".join(_page(mission)) + "\n"
    return files


def _config(mission: Mission) -> Iterator[str]:
    yield f"# The {mission.name} mission's defaults. A site file is laid over them."
    yield from (f"# {_NOTE}", "/**:", "  ros__parameters:", f"    mission: {mission.name}")
    optional = (item for item in declarations(mission.parameters) if not item.required)
    for section, items in itertools.groupby(optional, key=lambda item: item.key.rpartition(".")[0]):
        if section:
            yield f"    {section}:"
        for item in items:
            unit = f" ({item.unit})" if item.unit else ""
            yield f"    {'  ' * bool(section)}{item.key.rpartition('.')[2]}: {_default(item)}  # {item.help}{unit}"


def _page(mission: Mission) -> Iterator[str]:
    from nav_nodes.ros.channels import message_name

    yield from (f"# Reference: {mission.name}", "", _NOTE, "", "## Topics", "")
    yield "These join the nodes. [Live outputs](../ros.md#outputs) are the same for every mission."
    rows = []
    for topic in mission.inputs + mission.outputs:
        makers = " or ".join(entry.name for entry in mission.stages if topic in entry.outputs)
        source = makers or "input" + ", optional" * topic.optional
        readers = ", ".join(entry.name for entry in mission.stages if topic in entry.inputs)
        rows.append((f"`{topic.name}`", message_name(topic), source, readers, topic.help))
    yield from _table(("Topic", "Type", "From", "To", "Content"), rows)
    yield from ("", "## Parameters", "", "For the site file, and for `run --set`.")
    yield from _parameter_table(mission.parameters)
    yield from ("", "## Simulation", "", f"For `simulate {mission.name} --set` and `demo {mission.name} --set`.")
    yield from _parameter_table(import_module(f"nav_nodes.simulation.{mission.name}.scenario").Scenario)


def _parameter_table(schema: type) -> Iterator[str]:
    rows = [
        (f"`{item.key}`", "required" if item.required else f"`{_default(item)}`", item.unit, item.allowed, item.help)
        for item in declarations(schema)
    ]
    return _table(("Key", "Default", "Unit", "Allowed", "Meaning"), rows)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    yield ""
    for cells in (heads, ["---"] * len(heads), *rows):
        yield "| " + " | ".join(cells) + " |"


def _default(item: Declaration) -> str:
    text = json.dumps(plain(item.default))
    return text.replace("e", ".0e") if isinstance(item.default, float) and "." not in text else text  # for YAML 1.1


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
