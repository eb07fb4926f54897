"""Starts one process for each node of a mission, where launch_ros is not installed."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path

from nav_nodes import memory
from nav_nodes.errors import InputError, NavigationError
from nav_nodes.missions.table import Site
from nav_nodes.process import LAUNCHER_VARIABLE
from nav_nodes.ros.forking import ForkedNode
from nav_nodes.ros.interfaces import load_interfaces
from nav_nodes.ros.live import LiveOptions, node_processes, prepare

_GRACE = 10.0  # s
_WRONG_INPUT = 2
_MAIN = "nav_nodes.ros.main"
_log = logging.getLogger(__name__)


def spawn(module: str, arguments: Sequence[str], pass_fds: Sequence[int] = ()) -> "subprocess.Popen[bytes]":
    """A new interpreter, which must call `end_with_launcher`."""
    command = [sys.executable, "-m", module, *arguments]
    environment = os.environ | {LAUNCHER_VARIABLE: str(os.getpid())}
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment, pass_fds=pass_fds)


def stop(processes: Collection["subprocess.Popen[bytes] | ForkedNode"]) -> None:
    """Asks them all to end, and kills any that does not."""
    for process in processes:
        process.terminate()
    for process in processes:
        try:
            process.wait(_GRACE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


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
        stop(self._running.values())
        self._folder.cleanup()

    def start(self, name: str, arguments: Sequence[str], module: str = _MAIN) -> None:
        arguments = [*arguments, "--ros-args", *self._ros_arguments]
        is_forked = self._may_fork and module == _MAIN
        self._running[name] = ForkedNode(arguments) if is_forked else spawn(module, arguments)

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
