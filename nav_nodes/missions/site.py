"""Site files: ROS 2 parameter files, laid over the mission's config."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from nav_nodes import parameters
from nav_nodes.errors import InputError
from nav_nodes.missions import MISSION_NAMES, mission_named
from nav_nodes.missions.table import Mission, StageEntry
from nav_nodes.share import share_directory

_EVERY_NODE = "/**"
_ROS_OWN = ("use_sim_time",)


@dataclass(frozen=True)
class Site:
    mission: Mission
    parameters: Any

    @property
    def values(self) -> dict[str, Any]:
        """Every effective parameter, under dotted keys and with absolute paths."""
        return parameters.plain_values(self.parameters)

    def values_for(self, entry: StageEntry) -> dict[str, Any]:
        values = self.values
        return {item.key: values[item.key] for item in parameters.declarations(self.mission.schema_for(entry))}


def load_site(path: Path, overrides: Mapping[str, Any] | None = None) -> Site:
    """Paths in `overrides` are relative to the working directory."""
    by_node, overrides = _read(path), dict(overrides or {})
    named = [values["mission"] for values in (*by_node.values(), overrides) if "mission" in values]
    if not named:
        raise InputError(f"{path}: mission is missing; set it to one of {', '.join(MISSION_NAMES)}")
    try:
        mission = mission_named(named[-1])
        config = share_directory() / "config" / f"{mission.name}.yaml"
        values = _resolve(mission, _merge(mission, _read(config)), config.parent)
        values |= _resolve(mission, _merge(mission, by_node), path.parent) | _resolve(mission, overrides, Path.cwd())
        built: Any = parameters.build(mission.parameters, values)
        return Site(mission.chosen_by(built), built)
    except InputError as error:
        raise InputError(f"{path}{' with its overrides' if overrides else ''}: {error}") from None


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE texts, each value read as YAML."""
    values = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting!r} must have the form KEY=VALUE, such as tracking.features=200")
        try:
            values.update(parameters.flatten({key.strip(): yaml.safe_load(text)}))
        except (yaml.YAMLError, ValueError):
            raise InputError(f"--set {setting!r}: the value is not valid YAML; quote it") from None
    return values


def site_text(values: Mapping[str, Any]) -> str:
    """A site file that holds these dotted keys."""
    tree: dict[str, Any] = {}
    for key, value in values.items():
        *sections, name = key.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[name] = value
    document = {_EVERY_NODE: {"ros__parameters": tree}}
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)


def _read(path: Path) -> dict[str, dict[str, Any]]:
    """The file's dotted keys, by the node that they stand under."""
    try:
        document = yaml.safe_load(path.read_bytes())
        if not isinstance(document, dict) or not all(
            isinstance(block, dict)
            and list(block) == ["ros__parameters"]
            and isinstance(block["ros__parameters"], dict)
            for block in document.values()
        ):
            raise InputError(f"{path} is not a ROS 2 parameter file; put every key under '/**:' and 'ros__parameters:'")
        return {str(node): parameters.flatten(block["ros__parameters"]) for node, block in document.items()}
    except OSError as error:
        raise InputError(f"cannot read the site file {path}: {error.strerror}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None


def _merge(mission: Mission, by_node: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """One value for each key. Keys under a node's name outrank those for every node."""
    merged = dict(by_node.get(_EVERY_NODE, {}))
    for node, values in by_node.items():
        if node == _EVERY_NODE:
            continue
        entry = mission.stage_named(node.rsplit("/", 1)[-1])
        for key in values:
            if key.split(".")[0] not in (*entry.sections, *_ROS_OWN, "mission"):
                raise InputError(f"node {node!r} does not read {key!r}; put it under '/**'")
        merged.update(values)
    return {key: value for key, value in merged.items() if key not in _ROS_OWN}


def _resolve(mission: Mission, values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    paths = {item.key for item in parameters.declarations(mission.parameters) if item.kind is Path}
    return {
        key: (folder / Path(value).expanduser()).resolve()
        if key in paths and value and isinstance(value, str | Path)
        else value
        for key, value in values.items()
    }
