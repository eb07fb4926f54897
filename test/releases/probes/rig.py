"""The `hil` command with a release's example limits, and the graph that another node sees while it runs."""

import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress

import rclpy
from program import SCENARIOS
from rclpy.node import NodeNameNonExistentError


def main(release):
    settings = [f"--set={key}={value}" for key, value in SCENARIOS["aerial"].items()]
    options = ["--out", "rig", "--limits", release / "examples/limits.yaml", "--seed", "1", "--rate", "4"]
    rclpy.init()
    observer, seen = rclpy.create_node("observer"), defaultdict(lambda: {"publishes": {}, "subscribes": {}})
    with subprocess.Popen([sys.executable, "-m", "nav_nodes.cli", "hil", "aerial", *options, *settings]) as rig:
        while rig.poll() is None:
            for name in {"simulator", "monitor"} & set(observer.get_node_names()):
                with suppress(NodeNameNonExistentError):  # it has just ended
                    seen[name]["publishes"].update(observer.get_publisher_names_and_types_by_node(name, "/"))
                    seen[name]["subscribes"].update(observer.get_subscriber_names_and_types_by_node(name, "/"))
            time.sleep(0.2)
    # A busy machine may miss the limit on latency, and then the status is 1.
    assert rig.returncode in (0, 1)
    # The simulator listens to the stages' reports only until all have started, which an observer may miss.
    seen["simulator"]["subscribes"].pop("/nav/stage_reports", None)
    return seen
