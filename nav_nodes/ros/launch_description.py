"""A mission's graph as a launch description.

`ros2 launch` runs this under the distribution's Python, so it may import nothing that a distribution lacks. What needs
our dependencies is done by `nav_nodes.ros.plan`, under the Python that has them.
"""

import atexit
import json
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import LifecycleNode, Node

from nav_nodes.errors import InputError, NavigationError
from nav_nodes.ros.interpreter import find_python

_RESPAWN_DELAY = 0.5  # s
GRAPH_ARGUMENTS = {
    "rviz": ("false", "Also open RViz"),
    "namespace": ("", "For the nodes and their topics"),
    "frame_prefix": ("", "Put before the vehicle's frames"),
    "record": ("", "Record inputs and outputs into this folder"),
    "autostart": ("true", "False leaves activation to a manager"),
    "composed": ("false", "Run all the nodes in one process"),
    "python": ("", "The Python that has the dependencies; by default the active environment's"),
}
_ARGUMENTS = {
    "use_sim_time": ("false", "Follow /clock"),
    "bag": ("", "Replay this recording or bag, then stop"),
    "rate": ("1", "How many times faster to replay it"),
}


def describe(mission: str) -> LaunchDescription:
    site = DeclareLaunchArgument("site", description=f"The site file, laid over config/{mission}.yaml")
    start = OpaqueFunction(function=_mission, args=[mission])
    return LaunchDescription([site, *declared(_ARGUMENTS | GRAPH_ARGUMENTS), start])


def declared(table: dict[str, tuple[str, str]]) -> list[DeclareLaunchArgument]:
    """From each argument's default and description."""
    return [
        DeclareLaunchArgument(name, default_value=value, description=about) for name, (value, about) in table.items()
    ]


def texts(context: LaunchContext, names: Iterable[str]) -> dict[str, str]:
    return {name: str(LaunchConfiguration(name).perform(context)) for name in names}


def flag(context: LaunchContext, name: str) -> bool:
    return bool(IfCondition(LaunchConfiguration(name)).evaluate(context))


def stop_all(_: object, context: LaunchContext) -> Shutdown | None:
    """A second shutdown would make `ros2 launch` fail."""
    return None if context.is_shutdown else Shutdown()


def planned(context: LaunchContext, module: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """The plan that `module` makes from those arguments and the graph's."""
    arguments = {**texts(context, GRAPH_ARGUMENTS), "composed": flag(context, "composed"), **arguments}
    python, scratch = find_python(arguments["python"]), Path(tempfile.mkdtemp(prefix="planetary_nav-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    file = scratch / "plan.json"
    if status := subprocess.run([python, "-m", module, json.dumps(arguments), file], check=False).returncode:
        raise NavigationError(f"{python} could not prepare the graph, and ended with status {status}")
    if "error" in (plan := json.loads(file.read_text("utf-8"))):
        raise InputError(plan["error"])
    return dict(plan, python=python)


def graph(context: LaunchContext, plan: dict[str, Any]) -> list[Action]:
    clock = {"use_sim_time": plan["use_sim_time"]}
    common = {
        "package": "planetary_nav",
        "executable": "stage_node",
        "prefix": shlex.quote(plan["python"]),
        "namespace": plan["namespace"],
        "output": "screen",
        "remappings": [tuple(rule.split(":=")) for rule in plan["remappings"]],
    }
    # Each node activates itself, so that it does so again after a respawn.
    stages = [
        (Node if plan["composed"] else partial(LifecycleNode, name=name))(
            exec_name=name,
            arguments=arguments,
            parameters=[file, clock | {"autostart": flag(context, "autostart")}],
            respawn=True,
            respawn_delay=_RESPAWN_DELAY,
            **common,
        )
        for name, (arguments, file) in plan["stages"].items()
    ]
    others = [
        Node(exec_name=name, arguments=arguments, parameters=[clock], on_exit=stop_all, **common)
        for name, arguments in plan["helpers"].items()
    ]
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=plan["namespace"],
        arguments=["-d", plan["layout"]],
        parameters=[clock],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return [*stages, *others, rviz]


def _mission(context: LaunchContext, mission: str) -> list[Action]:
    arguments = {
        **texts(context, ("site", *_ARGUMENTS)),
        "mission": mission,
        "use_sim_time": flag(context, "use_sim_time"),
    }
    return graph(context, planned(context, "nav_nodes.ros.plan", arguments))
