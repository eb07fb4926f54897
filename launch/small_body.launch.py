"""ros2 launch planetary_nav small_body.launch.py site:=site.yaml"""

from launch import LaunchDescription

from nav_nodes.ros.launch_description import describe


def generate_launch_description() -> LaunchDescription:
    return describe("small_body")
