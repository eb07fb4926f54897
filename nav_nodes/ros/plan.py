"""What `ros2 launch` is to start, worked out under the Python that has our dependencies.

python -m nav_nodes.ros.plan ARGUMENTS_AS_JSON FILE
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from nav_nodes.errors import InputError
from nav_nodes.formats.site import load_site
from nav_nodes.missions.table import Site
from nav_nodes.ros.live import LiveOptions, node_processes, prepare
from nav_nodes.share import share_directory

Arguments = dict[str, Any]
Plan = dict[str, Any]


def write_plan(make: Callable[[Arguments, Path], Plan]) -> None:
    """`make` gets the launch arguments, and a folder that lasts as long as the launch."""
    file = Path(sys.argv[2])
    try:
        plan = make(json.loads(sys.argv[1]), file.parent)
    except InputError as error:
        plan = {"error": str(error)}
    file.write_text(json.dumps(plan), "utf-8")


def path(arguments: Arguments, name: str) -> Path | None:
    return Path(arguments[name]).expanduser() if arguments[name] else None


def number(arguments: Arguments, name: str) -> float:
    try:
        return float(arguments[name])
    except ValueError:
        raise InputError(f"{name}:={arguments[name]} must be a number") from None


def plan_graph(site: Site, options: LiveOptions, scratch: Path) -> Plan:
    remappings = options.with_topics_of(site).remappings
    site, helpers = prepare(site, options, scratch)
    return {
        "namespace": options.namespace,
        "use_sim_time": options.use_sim_time or bool(options.bag),
        "remappings": remappings,
        "stages": node_processes(site, options.composed, scratch),
        "composed": options.composed,
        "helpers": helpers,
        "layout": str(_write_layout(site, scratch)),
    }


def _write_layout(site: Site, scratch: Path) -> Path:
    """The mission's RViz layout, with this vehicle's frames, and without the map's displays if it has no map."""
    frames, name = site.parameters.frames, f"{site.mission.name}.rviz"
    layout = yaml.safe_load((share_directory() / "rviz" / name).read_text("utf-8"))
    manager = layout["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"], view = frames.display_frame, manager["Views"]["Current"]
    if not any(entry.name == "phase_correlation" for entry in site.mission.stages):
        manager["Displays"] = [
            each for each in manager["Displays"] if not each["Topic"]["Value"].startswith("terrain/")
        ]
    if "Target Frame" in view:
        view["Target Frame"] = frames.base_frame
    (scratch / name).write_text(yaml.safe_dump(layout, sort_keys=False), "utf-8")
    return scratch / name


def _plan_mission(arguments: Arguments, scratch: Path) -> Plan:
    site = load_site(Path(arguments["site"]).expanduser())
    if site.mission.name != arguments["mission"]:
        raise InputError(f"the site file is for the {site.mission.name} mission; use {site.mission.name}.launch.py")
    options = LiveOptions(
        arguments["namespace"],
        arguments["frame_prefix"],
        arguments["use_sim_time"],
        record=path(arguments, "record"),
        bag=path(arguments, "bag"),
        rate=number(arguments, "rate"),
        composed=arguments["composed"],
    )
    return plan_graph(site, options, scratch)


if __name__ == "__main__":
    write_plan(_plan_mission)
