"""A rig as a launch description."""

import shlex
import sys
from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import ExecuteProcess, OpaqueFunction

from nav_nodes.errors import NavigationError
from nav_nodes.formats.site import parse_settings
from nav_nodes.hil.config import Rig
from nav_nodes.hil.preparation import prepare_rig
from nav_nodes.ros.launch_description import GRAPH_ARGUMENTS, declared, flag, graph, number, path, stop_all, text
from nav_nodes.ros.live import LiveOptions

_ARGUMENTS = {
    "source": ("aerial", "A mission to simulate, or a recording to play"),
    "out": ("out/hil", "For the site file and the results"),
    "seed": ("0", "Of the simulation and its faults"),
    "scenario": ("", "KEY=VALUE settings of the simulation, with spaces between"),
    "sensors": ("", "Those to publish, with commas between; all by default"),
    "faults": ("", "A file of faults"),
    "limits": ("", "A file of limits"),
    "commanded": ("false", "Follow cmd_vel"),
    "rate": ("0", "Run on /clock, this many times faster than the wall clock"),
    "navigation": ("true", "False if another computer runs the graph"),
}


def describe() -> LaunchDescription:
    return LaunchDescription([*declared(_ARGUMENTS | GRAPH_ARGUMENTS), OpaqueFunction(function=_rig)])


def _rig(context: LaunchContext) -> list[Action]:
    rig = Rig(
        source=str(path(context, "source")),
        out=str(path(context, "out")),
        seed=int(number(context, "seed")),
        scenario=parse_settings(shlex.split(text(context, "scenario"))),
        sensors=text(context, "sensors").replace(",", " ").split(),
        faults=str(path(context, "faults") or ""),
        limits=str(path(context, "limits") or ""),
        commanded=flag(context, "commanded"),
        rate=number(context, "rate"),
        frame_prefix=text(context, "frame_prefix"),
    )
    options = LiveOptions(text(context, "namespace"), rig.frame_prefix, bool(rig.rate), record=path(context, "record"))
    nodes = graph(context, site := prepare_rig(rig, {}), options, with_stages=flag(context, "navigation"))
    ros_arguments = options.with_topics_of(site).ros_arguments
    for name in ("monitor", "simulator"):
        command = [sys.executable, "-m", "nav_nodes.hil.main", name, rig.to_json(), "--ros-args", *ros_arguments]
        nodes.append(ExecuteProcess(cmd=command, name=name, output="screen", on_exit=_ended))
    return nodes


def _ended(event: Any, context: LaunchContext) -> Action | None:
    """Only an exception makes `ros2 launch` end with a status of 1."""
    if event.returncode and not context.is_shutdown:
        raise NavigationError(f"the rig failed: {event.process_name} ended with status {event.returncode}")
    return stop_all(event, context) if event.process_name.startswith("monitor") else None
