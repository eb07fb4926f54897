"""Runs a rig where launch_ros is not installed."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from nav_nodes.hil.config import Rig
from nav_nodes.hil.preparation import prepare_rig
from nav_nodes.ros.live import LiveOptions
from nav_nodes.ros.processes import Processes


def run_rig(rig: Rig, options: LiveOptions, navigation: Mapping[str, Any], navigate: bool) -> bool:
    """Whether every limit was met. Without `navigate`, another computer runs the graph."""
    site = prepare_rig(rig, navigation)
    with suppress(KeyboardInterrupt), Processes(options.with_topics_of(site).ros_arguments) as processes:
        processes.start_graph(site, options, with_stages=navigate)
        for name in ("monitor", "simulator"):
            processes.start(name, [name, rig.to_json()], "nav_nodes.hil.main")
        return processes.wait_for("monitor") == 0
    return False
