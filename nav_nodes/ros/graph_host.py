"""The process that starts a replay's nodes and plays into them: python -m nav_nodes.ros.graph_host FILE_DESCRIPTOR.

It is a new interpreter, so it has one thread when it forks the nodes, and Fast DDS has read no other profile.
The file descriptor is its connection to `graph_replay`.
"""

import signal
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from nav_nodes.errors import NavigationError
from nav_nodes.process import end_with_launcher, tune_process


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the caller too, which then ends this process
    signal.signal(signal.SIGTERM, _unwind)
    end_with_launcher()
    tune_process()
    with suppress(EOFError, ConnectionError), Connection(int(sys.argv[1])) as caller:
        try:
            caller.send(("end", _host(caller)))
        except NavigationError as error:
            caller.send(("failure", error))
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)  # it is ending anyway


def _unwind(*_: object) -> NoReturn:
    """So that the nodes are stopped in good order, and leave no shared memory behind."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit(1)


def _host(caller: Connection) -> object:
    from nav_nodes.missions import site_of
    from nav_nodes.ros.interfaces import load_interfaces
    from nav_nodes.ros.isolation import isolated_domain
    from nav_nodes.ros.processes import Processes

    values, types, topics = caller.recv()
    site = site_of(values)
    load_interfaces()

    def next_batch() -> Any:
        caller.send(("request", None))
        return caller.recv()

    def hear(*output: object) -> None:
        caller.send(("value", output))

    with isolated_domain(), Processes(may_fork=True) as processes:
        processes.start_nodes(site, respawn=False)
        from nav_nodes.ros.playback import play  # only after the forks, since importing rclpy starts threads

        return play(site.mission, types, iter(next_batch, None), topics, hear, processes.check)


if __name__ == "__main__":
    main()
