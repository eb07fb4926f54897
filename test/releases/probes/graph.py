"""Each mission's nodes on ROS, in this one process, playing the recordings that a release wrote.

Without checkpoints to resume from, they play the first half and leave one. With them, they play the second half.
"""

import json
import shutil
import time
from contextlib import closing
from importlib import import_module
from pathlib import Path

import rclpy
import yaml
from nav_msgs.msg import Odometry
from program import RUNS
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosbags.rosbag2 import Reader

from nav_nodes.missions import mission_named
from nav_nodes.parameters import flatten
from nav_nodes.ros.node import StageNode

SAVING_TIME = 0.5  # s in which an estimator saves its newest estimate


def main(stored, checkpoints=None):
    rclpy.init()
    Path("checkpoints").mkdir(exist_ok=True)
    found = {}
    for name, (mission, _) in RUNS.items():
        checkpoint, recording = Path("checkpoints", f"{name}.json").resolve(), stored / "recordings" / mission
        values = flatten(yaml.safe_load(Path("runs", name, "parameters.yaml").read_text())["/**"]["ros__parameters"])
        values |= {"live.real_time": False, "recovery.checkpoint": str(checkpoint)}
        if "live.listen_to_tf" in values:  # by default, an estimator that resumes from a checkpoint leaves /tf at once
            values["live.listen_to_tf"] = "always"
        false_start = 500 + 50 * values["initial.position_sigma"]  # m; only a checkpoint can undo it
        if checkpoints:
            shutil.copy(checkpoints / checkpoint.name, checkpoint)
            values["initial.position"][0] += false_start
        stages = json.loads(Path("runs", name, "summary.json").read_text())["stages"]
        with closing(Graph(mission, stages, values)) as graph:
            found[name] = {"nodes": {node.get_name(): interfaces(node) for node in graph.nodes}}
            graph.play(recording / "bag", second_half=bool(checkpoints))
            graph.wait_for_estimate(checkpoint)
            found[name] |= {"first": graph.positions[0], "false_start": false_start}
    return found


def interfaces(node):
    def topics(entities):
        return {each.topic_name: type_name(each.msg_type) for each in entities}

    def parameter(key):
        descriptor = node.describe_parameter(key)
        ranges = [
            [each.from_value, each.to_value] for each in (*descriptor.floating_point_range, *descriptor.integer_range)
        ]
        return {
            "type": node.get_parameter(key).type_.name,
            "read_only": descriptor.read_only,
            "any_type": descriptor.dynamic_typing,
            "range": ranges[0] if ranges else [-float("inf"), float("inf")],
        }

    return {
        "publishes": topics(node.publishers),
        "subscribes": topics(node.subscriptions),
        "serves": {each.service_name: type_name(each.srv_type) for each in node.services},
        "parameters": {key: parameter(key) for key in node.get_parameters_by_prefix("")},
    }


def type_name(kind):
    return f"{kind.__module__.partition('.')[0]}/{kind.__name__}"


class Graph:
    def __init__(self, mission, stages, values):
        overrides, table = [Parameter(key, value=value) for key, value in values.items()], mission_named(mission)
        self.nodes = [StageNode(table, table.stage_named(stage), parameter_overrides=overrides) for stage in stages]
        self.positions = []
        """The stamp in seconds, x, y and z of each estimate."""
        self._player, self._executor = rclpy.create_node("player"), SingleThreadedExecutor()
        self._player.create_subscription(Odometry, "nav/odometry", self._note, 1000)
        for node in (*self.nodes, self._player):
            self._executor.add_node(node)

    def close(self):
        self._executor.shutdown()
        for node in (*self.nodes, self._player):
            node.destroy_node()

    def play(self, bag, second_half):
        with Reader(bag) as reader:
            publishers = {each.topic: self._publisher(each) for each in reader.connections}
            middle = (reader.start_time + reader.end_time) // 2
            for connection, stamp, data in reader.messages():
                if connection.topic == "/tf_static" or (stamp > middle) == second_half:
                    publishers[connection.topic].publish(bytes(data))
                    # Each spin handles one message, and an image causes several in every node.
                    for _ in range(10 * len(self.nodes) if "image" in connection.topic else 4):
                        self._executor.spin_once(timeout_sec=0)

    def wait_for_estimate(self, checkpoint):
        deadline = time.monotonic() + 60
        while not (self.positions and checkpoint.exists()):
            assert time.monotonic() < deadline, f"no estimate came, or {checkpoint} was not written"
            self._executor.spin_once(timeout_sec=0.02)
        saved = time.monotonic() + SAVING_TIME
        while time.monotonic() < saved:
            self._executor.spin_once(timeout_sec=0.1)

    def _publisher(self, connection):
        package, _, name = connection.msgtype.split("/")
        profile = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        return self._player.create_publisher(getattr(import_module(f"{package}.msg"), name), connection.topic, profile)

    def _note(self, odometry):
        stamp, position = odometry.header.stamp, odometry.pose.pose.position
        self.positions.append([stamp.sec + stamp.nanosec / 1e9, position.x, position.y, position.z])
