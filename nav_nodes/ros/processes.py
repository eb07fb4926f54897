"""Starts one process for each node of a mission, where launch_ros is not installed."""

import ctypes
import json
import logging
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from nav_nodes.errors import InputError, NavigationError
from nav_nodes.missions.direct import DirectGraph
from nav_nodes.missions.site import Site
from nav_nodes.ros.interfaces import load_interfaces

_GRACE = 10.0  # s
_PR_SET_PDEATHSIG = 1
_NAME = r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*"
_log = logging.getLogger(__name__)


@contextmanager
def node_processes(site: Site, ros_arguments: Sequence[str] = ()) -> Iterator[Callable[[], None]]:
    """Yields a function that raises if a node has ended."""
    processes: dict[str, subprocess.Popen[bytes]] = {}

    def check() -> None:
        for name, process in processes.items():
            if process.poll() is not None:
                raise NavigationError(f"the {name} node ended with status {process.returncode}")

    # No node outlives us, even if we are killed.
    die_with_parent = (
        partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, signal.SIGTERM) if sys.platform == "linux" else None
    )
    with tempfile.TemporaryDirectory() as folder:
        try:
            for entry in site.mission.stages:
                # JSON quotes all text, so ROS cannot take a name such as 1e3 for a number.
                file = Path(folder, f"{entry.name}.yaml")
                file.write_text(
                    json.dumps({"/**": {"ros__parameters": site.values_for(entry)}}, ensure_ascii=False), "utf-8"
                )
                command = [sys.executable, "-m", "nav_nodes.ros.main", site.mission.name, entry.name]
                command += ["--ros-args", "--params-file", str(file), *ros_arguments]
                processes[entry.name] = subprocess.Popen(command, stdin=subprocess.DEVNULL, preexec_fn=die_with_parent)
            yield check
        finally:
            for process in processes.values():
                process.terminate()
            for process in processes.values():
                try:
                    process.wait(_GRACE)
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()


def launch_live(site: Site, namespace: str, use_sim_time: bool, remappings: Sequence[str]) -> None:
    """Runs in the user's own ROS domain until Ctrl-C or SIGTERM."""
    arguments = ["-p", f"use_sim_time:={str(use_sim_time).lower()}"]
    if namespace := namespace.strip("/"):
        if not re.fullmatch(_NAME, namespace, re.ASCII):
            raise InputError(f"--namespace {namespace!r} is not a ROS name; use letters, digits, _ and /")
        arguments += ["-r", f"__ns:=/{namespace}"]
    for remapping in remappings:
        if not re.fullmatch(f"{_NAME}:={_NAME}", remapping, re.ASCII):
            raise InputError(f"--remap {remapping!r} must have the form FROM:=TO, with two topic names")
        arguments += ["-r", remapping]
    DirectGraph(site)  # finds a bad map here, with one clear message
    load_interfaces()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), node_processes(site, arguments) as check:
        _log.info("running %s; Ctrl-C stops them", ", ".join(entry.name for entry in site.mission.stages))
        while True:
            time.sleep(0.2)
            check()
