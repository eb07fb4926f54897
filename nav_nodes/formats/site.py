"""Site files: ROS 2 parameter files, laid over the mission's config."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from nav_nodes import parameters
from nav_nodes.errors import InputError
from nav_nodes.files.documents import Dumper, parse_yaml, read_yaml
from nav_nodes.missions import MISSION_NAMES, mission_for
from nav_nodes.missions.table import Mission, Site
from nav_nodes.runtime.installation import Installation
from nav_nodes.runtime.remapping import remapped
from nav_nodes.share import share_directory

_EVERY_NODE = "/**"
_ROS_OWN = ("use_sim_time",)


def load_site(path: Path, overrides: Mapping[str, Any] | None = None, remap: Iterable[str] = ()) -> Site:
    return build_site(path, *site_values(path, overrides, remap))


def site_values(
    path: Path, overrides: Mapping[str, Any] | None = None, remap: Iterable[str] = ()
) -> tuple[Mission, dict[str, Any]]:
    """What the file and the call set, unchecked. Paths in `overrides` are relative to the working directory."""
    by_node, overrides = _read(path), dict(overrides or {})
    named = [values["mission"] for values in (*by_node.values(), overrides) if "mission" in values]
    if not named:
        raise InputError(f"{path}: mission is missing; set it to one of {', '.join(MISSION_NAMES)}")
    try:
        given = {key: value for block in (*by_node.values(), overrides) for key, value in block.items()}
        mission = mission_for(named[-1], given)
        values = located_values(mission, _merge(mission, by_node), path.parent) | located_values(
            mission, overrides, Path.cwd()
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return mission, values | remapped(mission, remap)


def build_site(path: Path, mission: Mission, values: Mapping[str, Any]) -> Site:
    """Over the mission's config, and over what calibration files say. `path` is for messages."""
    config = share_directory() / "config" / f"{mission.name}.yaml"
    try:
        parameters.check_given(mission.parameters, values, mission.needs_one_of)
        defaults = located_values(mission, _merge(mission, _read(config)), config.parent) | mission.implied(values)
        built: Any = parameters.build(mission.parameters, defaults | dict(values))
        if from_files := Installation.of(built).site_values:
            given = {key: value for key, value in values.items() if value != "" or key not in from_files}
            built = parameters.build(mission.parameters, defaults | from_files | given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Site(mission.chosen_by(built), built)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE texts, each value read as YAML."""
    values = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting!r} must have the form KEY=VALUE, such as tracking.features=200")
        try:
            values.update(parameters.flatten({key.strip(): parse_yaml(text)}))
        except ValueError:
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
    return yaml.dump(document, Dumper=Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)


def _read(path: Path) -> dict[str, dict[str, Any]]:
    """The file's dotted keys, by the node that they stand under."""
    document = read_yaml(path)
    if not isinstance(document, dict) or not all(
        isinstance(block, dict) and list(block) == ["ros__parameters"] and isinstance(block["ros__parameters"], dict)
        for block in document.values()
    ):
        raise InputError(f"{path} is not a ROS 2 parameter file; put every key under '/**:' and 'ros__parameters:'")
    try:
        return {str(node): parameters.flatten(block["ros__parameters"]) for node, block in document.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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


def located_values(mission: Mission, values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    paths = {item.key for item in parameters.declarations(mission.parameters) if item.kind is Path}
    return {
        key: _located(key, folder, value) if key in paths and value and isinstance(value, str | Path) else value
        for key, value in values.items()
    }


def _located(key: str, folder: Path, name: str | Path) -> Path:
    """A path that was typed on Windows serves too."""
    try:
        path, as_posix = (folder / Path(text).expanduser() for text in (str(name), str(name).replace("\\", "/")))
        return (as_posix if as_posix.exists() and not path.exists() else path).resolve()
    except (OSError, RuntimeError, ValueError):
        raise InputError(f"{key} is {name!r}, which cannot be a path") from None
