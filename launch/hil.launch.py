"""ros2 launch planetary_nav hil.launch.py source:=aerial faults:=faults.yaml limits:=limits.yaml"""

from launch import LaunchDescription

from nav_nodes.hil.launch_description import describe


def generate_launch_description() -> LaunchDescription:
    return describe()
