"""Starts a node as a copy of this process, which has its libraries loaded. A new one takes ten times as long."""

import gc
import logging
import multiprocessing
import subprocess
import sys
from collections.abc import Callable
from functools import cache

from nav_nodes.process import use_spare_cores, without_opencv_threads
from nav_nodes.ros import node  # noqa: F401  # loaded here once, and not in each copy
from nav_nodes.ros.main import main


class ForkedNode:
    """It has the methods of `subprocess.Popen` that `Processes` uses.

    Make it only in a program with no threads of its own, so before `rclpy.init`.
    """

    def __init__(self, arguments: list[str], prepare: Callable[[], object]) -> None:
        _load_type_support()
        with without_opencv_threads():
            context = multiprocessing.get_context("fork")
            self._process = context.Process(target=_run, args=(arguments, [prepare, use_spare_cores]))
            self._process.start()
        self.pid, self.terminate, self.kill = self._process.pid or 0, self._process.terminate, self._process.kill

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if self._process.exitcode is None:
            raise subprocess.TimeoutExpired("stage_node", timeout or 0)
        return self._process.exitcode


@cache
def _load_type_support() -> None:
    """ROS loads a message's libraries when it is first used, which each copy would otherwise do for itself."""
    for name, module in list(sys.modules.items()):
        for kind in vars(module).values() if name.endswith((".msg", ".srv")) else ():
            if load := getattr(type(kind), "__import_type_support__", None):
                load()


def _run(arguments: list[str], first: list[Callable[[], object]]) -> None:
    for step in first:
        step()
    sys.argv, logging.getLogger("nav_nodes").handlers = ["stage_node", *arguments], []
    try:
        main()
    finally:
        gc.collect()  # a fork skips Python's own clean-up, and Fast DDS would leave its files in /dev/shm
