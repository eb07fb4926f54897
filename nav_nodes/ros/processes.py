"""Starts one process for each node of a mission, where launch_ros is not installed."""

import ctypes
import logging
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from nav_nodes import memory
from nav_nodes.errors import InputError, NavigationError
from nav_nodes.missions.table import Site
from nav_nodes.ros.interfaces import load_interfaces
from nav_nodes.ros.live import LiveOptions, node_processes, prepare

if TYPE_CHECKING:
    from nav_nodes.ros.forking import ForkedNode

_GRACE = 10.0  # s
_PR_SET_PDEATHSIG = 1
_WRONG_INPUT = 2
_MAIN = "nav_nodes.ros.main"
_log = logging.getLogger(__name__)


class Processes:
    """Use it in a `with`. None of them outlives us, even if we are killed."""

    def __init__(self, ros_arguments: Sequence[str] = (), may_fork: bool = False) -> None:
        """With `may_fork` they start sooner, as `ForkedNode` explains."""
        self._may_fork = may_fork and sys.platform == "linux"
        self._ros_arguments, self._folder = list(ros_arguments), tempfile.TemporaryDirectory()
        self.scratch = Path(self._folder.name)
        self._running: dict[str, subprocess.Popen[bytes] | ForkedNode] = {}
        self._respawned: dict[str, list[str]] = {}

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._running.values():
            process.terminate()
        for process in self._running.values():
            try:
                process.wait(_GRACE)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self._folder.cleanup()

    def start(self, name: str, arguments: Sequence[str], module: str = _MAIN) -> None:
        arguments = [*arguments, "--ros-args", *self._ros_arguments]
        linux = sys.platform == "linux"
        die_with_parent = partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGTERM) if linux else None
        if self._may_fork and die_with_parent and module == _MAIN:
            from nav_nodes.ros.forking import ForkedNode  # it needs the messages, which a launcher builds first

            self._running[name] = ForkedNode(arguments, die_with_parent)
        else:
            command = [sys.executable, "-m", module, *arguments]
            self._running[name] = subprocess.Popen(command, stdin=subprocess.DEVNULL, preexec_fn=die_with_parent)

    def start_nodes(self, site: Site, respawn: bool, composed: bool = False) -> None:
        for name, (stages, file) in node_processes(site, composed, self.scratch).items():
            self.start(name, arguments := [*stages, "--ros-args", "--params-file", file])
            if respawn:
                self._respawned[name] = arguments

    def start_graph(self, site: Site, options: LiveOptions, with_stages: bool = True) -> None:
        """A live graph's nodes, which are started again if they end, and its recorder and player."""
        site, helpers = prepare(site, options, self.scratch)
        load_interfaces()
        if with_stages:
            self.start_nodes(site, respawn=True, composed=options.composed)
        for name, arguments in helpers.items():
            self.start(name, arguments)

    def check(self, last: str = "") -> int | None:
        """The status of the process `last` once it has ended. Raises if another has failed for good."""
        for name, process in list(self._running.items()):
            status = process.poll()
            if status is None or (name == last and status != _WRONG_INPUT):
                continue
            if name in self._respawned and status != _WRONG_INPUT:
                _log.warning("the %s node ended with status %s, and is started again", name, status)
                self.start(name, self._respawned[name])
            elif status or name not in ("simulator", "player"):
                error = InputError if status == _WRONG_INPUT else NavigationError
                raise error(f"the {name} node ended with status {status}")
        return self._running[last].poll() if last in self._running else None

    @property
    def nodes_memory_mb(self) -> float:
        """Of a live graph's nodes, without its helpers."""
        return sum(memory.family_mb(self._running[name].pid) for name in self._respawned)

    def wait_for(self, last: str, meanwhile: Callable[[], None] = lambda: None) -> int:
        """Until the process `last` ends, or Ctrl-C or SIGTERM comes."""
        while (status := self.check(last)) is None:
            meanwhile()
            time.sleep(0.2)
        return status


def launch_live(site: Site, options: LiveOptions) -> None:
    """Runs in the user's own ROS domain until Ctrl-C, or the end of the bag that it plays."""
    with suppress(KeyboardInterrupt), Processes(options.with_topics_of(site).ros_arguments) as processes:
        processes.start_graph(site, options)
        _log.info("running %s; Ctrl-C stops them", ", ".join(entry.name for entry in site.mission.stages))
        if status := processes.wait_for("player"):
            raise NavigationError(f"the player ended with status {status}")
