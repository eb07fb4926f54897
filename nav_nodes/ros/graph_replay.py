"""A replay through the graph, as its caller sees it: the bag goes to `graph_host`, and the nodes' outputs come back.

The caller makes no node and does not fork, so its own threads and its own use of ROS do not matter.
"""

import multiprocessing
from collections.abc import Iterator
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

from nav_nodes.errors import NavigationError
from nav_nodes.missions.common import TF
from nav_nodes.missions.table import Site, Topic
from nav_nodes.replay.bag import Bag
from nav_nodes.ros.processes import spawn, stop
from nav_nodes.runtime.direct import Listener
from nav_nodes.runtime.running import StageStatistics
from nav_nodes.sensors.measurements import RawImage

_LONGEST_BATCH = 100  # messages, so that no queue can overflow


def replay_through_graph(bag: Bag, site: Site, listener: Listener, topics: list[Topic]) -> dict[str, StageStatistics]:
    """Passes what the nodes publish on `topics` to the listener."""
    p = site.parameters
    live = replace(p.live, real_time=False, listen_to_tf="always" if TF in bag.types else "never")
    unpaced = replace(site, parameters=replace(p, live=live, recovery=replace(p.recovery, checkpoint="")))
    ours, theirs = multiprocessing.Pipe()
    with theirs:
        host = spawn("nav_nodes.ros.graph_host", [str(theirs.fileno())], pass_fds=[theirs.fileno()])
    with ours:
        try:
            ours.send((unpaced.values, dict(bag.types), topics))
            return _serve(ours, _batches(bag), listener)
        except (EOFError, ConnectionError):
            raise NavigationError("the process that plays the bag into the graph has died") from None
        finally:
            stop([host])


def _serve(host: Connection, batches: Iterator[list[Any]], listener: Listener) -> dict[str, StageStatistics]:
    """A batch is sent only on request, or each process might wait for the other to read."""
    batch = next(batches, None)
    while True:
        kind, content = host.recv()
        if kind == "value":
            listener.hear(*content)
        elif kind == "request":
            host.send(batch)
            batch = next(batches, None)
        elif kind == "failure":
            raise content
        else:
            return dict(content)


def _batches(bag: Bag) -> Iterator[list[tuple[Topic, bytes]]]:
    """A frame begins a batch, so it reaches each stage after all that came before it, as in direct replay."""
    batch: list[tuple[Topic, bytes]] = []
    for item in bag.messages():
        if item.topic.kind is RawImage or len(batch) == _LONGEST_BATCH:
            yield batch
            batch = []
        batch.append((item.topic, bytes(item.data)))
    yield batch
