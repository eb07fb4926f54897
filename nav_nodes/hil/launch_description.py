"""A rig as a launch description. Like a mission's, it may import nothing that a ROS distribution lacks."""

from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import ExecuteProcess, OpaqueFunction

from nav_nodes.errors import NavigationError
from nav_nodes.ros.launch_description import GRAPH_ARGUMENTS, declared, flag, graph, planned, stop_all, texts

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
    flags = {name: flag(context, name) for name in ("commanded", "navigation")}
    nodes = graph(context, plan := planned(context, "nav_nodes.hil.plan", {**texts(context, _ARGUMENTS), **flags}))
    for name in ("monitor", "simulator"):
        command = [plan["python"], "-m", "nav_nodes.hil.main", name, *plan["rig"]]
        nodes.append(ExecuteProcess(cmd=command, name=name, output="screen", on_exit=_ended))
    return nodes


def _ended(event: Any, context: LaunchContext) -> Action | None:
    """Only an exception makes `ros2 launch` end with a status of 1."""
    if event.returncode and not context.is_shutdown:
        raise NavigationError(f"the rig failed: {event.process_name} ended with status {event.returncode}")
    return stop_all(event, context) if event.process_name.startswith("monitor") else None
