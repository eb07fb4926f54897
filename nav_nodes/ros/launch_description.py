"""A mission's table as a launch description."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import LifecycleNode, Node

from nav_nodes.errors import InputError
from nav_nodes.formats.site import load_site
from nav_nodes.missions.table import Site
from nav_nodes.ros.live import LiveOptions, prepare
from nav_nodes.share import share_directory

_RESPAWN_DELAY = 0.5  # s
GRAPH_ARGUMENTS = {
    "rviz": ("false", "Also open RViz"),
    "namespace": ("", "For the nodes and their topics"),
    "frame_prefix": ("", "Put before the vehicle's frames"),
    "record": ("", "Record inputs and outputs into this folder"),
    "autostart": ("true", "False leaves activation to a manager"),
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


def text(context: LaunchContext, name: str) -> str:
    return str(LaunchConfiguration(name).perform(context))


def path(context: LaunchContext, name: str) -> Path | None:
    return Path(value).expanduser() if (value := text(context, name)) else None


def flag(context: LaunchContext, name: str) -> bool:
    return bool(IfCondition(LaunchConfiguration(name)).evaluate(context))


def number(context: LaunchContext, name: str) -> float:
    try:
        return float(text(context, name))
    except ValueError:
        raise InputError(f"{name}:={text(context, name)} must be a number") from None


def stop_all(_: object, context: LaunchContext) -> Shutdown | None:
    """A second shutdown would make `ros2 launch` fail."""
    return None if context.is_shutdown else Shutdown()


def graph(context: LaunchContext, site: Site, options: LiveOptions, with_stages: bool = True) -> list[Action]:
    scratch = Path(tempfile.mkdtemp(prefix="planetary_nav-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    rules = [tuple(rule.split(":=")) for rule in options.with_topics_of(site).remappings]
    (site, helpers), mission = prepare(site, options, scratch), site.mission.name
    clock = {"use_sim_time": options.use_sim_time or bool(options.bag)}
    common = {
        "package": "planetary_nav",
        "executable": "stage_node",
        "namespace": options.namespace,
        "output": "screen",
        "remappings": rules,
    }
    # Each node activates itself, so that it does so again after a respawn.
    stages = [
        LifecycleNode(
            name=entry.name,
            exec_name=entry.name,
            arguments=[mission, entry.name],
            parameters=[site.values_for(entry), clock | {"autostart": flag(context, "autostart")}],
            respawn=True,
            respawn_delay=_RESPAWN_DELAY,
            **common,
        )
        for entry in site.mission.stages
        if with_stages
    ]
    others = [
        Node(exec_name=name, arguments=arguments, parameters=[clock], on_exit=stop_all, **common)
        for name, arguments in helpers.items()
    ]
    layout = share_directory() / "rviz" / f"{mission}.rviz"
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=options.namespace,
        arguments=["-d", str(layout), "-f", site.parameters.frames.display_frame],
        parameters=[clock],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return [*stages, *others, rviz]


def _mission(context: LaunchContext, mission: str) -> list[Action]:
    site = load_site(Path(text(context, "site")).expanduser())
    if site.mission.name != mission:
        raise InputError(f"the site file is for the {site.mission.name} mission; use {site.mission.name}.launch.py")
    options = LiveOptions(
        text(context, "namespace"),
        text(context, "frame_prefix"),
        flag(context, "use_sim_time"),
        record=path(context, "record"),
        bag=path(context, "bag"),
        rate=number(context, "rate"),
    )
    return graph(context, site, options)
