"""Keeps a graph's traffic on this machine, and away from any other graph on it."""

import fcntl
import os
import random
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nav_nodes.errors import NavigationError
from nav_nodes.ros.transport import PROFILE_VARIABLES, use_profile

_DOMAINS = range(20, 102)  # robots favour low ids, and higher ones share ports with Linux's ephemeral range
_WAYS_OUT = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", *PROFILE_VARIABLES)
_LEFT_TO_THE_PROFILE = {
    "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",  # LOCALHOST would add a transport that binds every interface
    "SKIP_DEFAULT_XML_FILE": "1",  # or a profile in the working directory would be read too
}


@contextmanager
def isolated_domain() -> Iterator[int]:
    """Sets this process's environment, which its children inherit, and restores it afterwards.

    It confines only a process that has not yet made a node.
    """
    before = {name: os.environ.get(name) for name in (*_WAYS_OUT, *_LEFT_TO_THE_PROFILE, "ROS_DOMAIN_ID")}
    with _free_domain(before["ROS_DOMAIN_ID"]) as domain:
        _set(dict.fromkeys(_WAYS_OUT) | _LEFT_TO_THE_PROFILE | {"ROS_DOMAIN_ID": str(domain)})
        try:
            use_profile("fastdds_loopback.xml")
            yield domain
        finally:
            _set(before)


@contextmanager
def _free_domain(users_own: str | None) -> Iterator[int]:
    for domain in random.sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) == users_own:
            continue
        path = Path(tempfile.gettempdir(), f"planetary_nav-{os.getuid()}-domain-{domain}.lock")
        with path.open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise NavigationError("every ROS domain is in use by another run; wait for one to end")


def _set(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
