"""Runs a rig where launch_ros is not installed."""

import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from nav_nodes.hil.config import Rig
from nav_nodes.hil.preparation import MEMORY_FILE, prepare_rig
from nav_nodes.ros.live import LiveOptions
from nav_nodes.ros.processes import Processes

_MEMORY_PERIOD = 5.0  # s


class _MemoryLog:
    """Writes the navigation nodes' memory to a table, every few seconds."""

    def __init__(self, path: Path, processes: Processes) -> None:
        self._path, self._processes, self._began, self._rows = path, processes, time.monotonic(), 0
        path.write_text("seconds,memory_mb\n", "utf-8")

    def __call__(self) -> None:
        if (seconds := time.monotonic() - self._began) >= (self._rows + 1) * _MEMORY_PERIOD:
            self._rows = int(seconds / _MEMORY_PERIOD)
            if megabytes := self._processes.nodes_memory_mb:
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(f"{seconds:.0f},{megabytes:.1f}\n")


def run_rig(rig: Rig, options: LiveOptions, navigation: Mapping[str, Any], navigate: bool) -> bool:
    """Whether every limit was met. Without `navigate`, another computer runs the graph."""
    site = prepare_rig(rig, navigation)
    with suppress(KeyboardInterrupt), Processes(options.with_topics_of(site).ros_arguments) as processes:
        processes.start_graph(site, options, with_stages=navigate)
        for name in ("monitor", "simulator"):
            processes.start(name, [name, rig.to_json()], "nav_nodes.hil.main")
        return processes.wait_for("monitor", _MemoryLog(Path(rig.out, MEMORY_FILE), processes)) == 0
    return False
