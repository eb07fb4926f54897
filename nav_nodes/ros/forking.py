"""Starts a node as a copy of this process, which has its libraries loaded. A new one takes ten times as long."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
from functools import cache
from importlib import import_module

from nav_nodes.process import end_with_parent, use_spare_cores
from nav_nodes.ros.main import main


class ForkedNode:
    """It has the methods of `subprocess.Popen` that `Processes` uses.

    Make it only in a process with one thread. Merely importing rclpy starts two more, for tracing.
    """

    def __init__(self, arguments: list[str]) -> None:
        _load_messages()
        context = multiprocessing.get_context("fork")
        self._process = context.Process(target=_run, args=(arguments, os.getpid()), daemon=True)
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
def _load_messages() -> None:
    """ROS loads a message's libraries when it is first used, which each copy would otherwise do for itself."""
    import_module("nav_nodes.ros.codecs")
    for name, module in list(sys.modules.items()):
        for kind in vars(module).values() if name.endswith((".msg", ".srv")) else ():
            if load := getattr(type(kind), "__import_type_support__", None):
                load()


def _run(arguments: list[str], parent: int) -> None:
    end_with_parent(parent, signal.SIGKILL)
    use_spare_cores()
    sys.argv = ["stage_node", *arguments]
    try:
        main()
    finally:
        gc.collect()  # a fork skips Python's own clean-up, and Fast DDS would leave its files in /dev/shm
