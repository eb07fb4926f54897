"""Runs a rig where launch_ros is not installed."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from nav_nodes.hil.config import Rig
from nav_nodes.hil.preparation import prepare_rig
from nav_nodes.ros.interfaces import load_interfaces
from nav_nodes.ros.live import LiveOptions, prepare
from nav_nodes.ros.processes import Processes


def run_rig(rig: Rig, options: LiveOptions, navigation: Mapping[str, Any], navigate: bool) -> bool:
    """Whether every limit was met. Without `navigate`, another computer runs the graph."""
    site = prepare_rig(rig, navigation)
    load_interfaces()
    with suppress(KeyboardInterrupt), Processes(options.with_topics_of(site).ros_arguments) as processes:
        site, helpers = prepare(site, options, processes.scratch)
        if navigate:
            processes.start_nodes(site, respawn=True)
        for name, arguments in helpers.items():
            processes.start(name, arguments)
        for name in ("monitor", "simulator"):
            processes.start(name, [name, rig.to_json()], "nav_nodes.hil.main")
        return processes.wait_for("monitor") == 0
    return False
