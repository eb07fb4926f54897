"""A mission's table as a launch description."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from nav_nodes.errors import InputError
from nav_nodes.missions.site import load_site
from nav_nodes.share import share_directory


def describe(mission: str) -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("site", description=f"The site file, laid over config/{mission}.yaml"),
            DeclareLaunchArgument("rviz", default_value="false", description="Also open RViz"),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock"),
            DeclareLaunchArgument("namespace", default_value="", description="For the nodes and their topics"),
            OpaqueFunction(function=_nodes, args=[mission]),
        ]
    )


def _nodes(context: LaunchContext, mission: str) -> list[Node]:
    site = load_site(Path(LaunchConfiguration("site").perform(context)).expanduser())
    if site.mission.name != mission:
        raise InputError(f"the site file is for the {site.mission.name} mission; use {site.mission.name}.launch.py")
    namespace = LaunchConfiguration("namespace").perform(context) or None
    clock = {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}
    stages = [
        Node(
            package="planetary_nav",
            executable="stage_node",
            name=entry.name,
            exec_name=entry.name,
            namespace=namespace,
            arguments=[mission, entry.name],
            parameters=[site.values_for(entry), clock],
            output="screen",
        )
        for entry in site.mission.stages
    ]
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", str(share_directory() / "rviz" / f"{mission}.rviz"), "-f", site.parameters.frames.display],
        parameters=[clock],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return [*stages, rviz]
