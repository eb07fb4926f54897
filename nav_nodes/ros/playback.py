"""Plays a bag over DDS into one process per node, as fast as they keep up, and loses no message."""

import time
from collections import Counter
from collections.abc import Callable, Container
from dataclasses import replace
from functools import partial

import rclpy
from planetary_nav.msg import StageReport
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Empty

from nav_nodes.errors import NavigationError
from nav_nodes.missions.common import TF
from nav_nodes.missions.table import END_OF_INPUT, Mission, Site, Topic
from nav_nodes.replay.bag import Bag
from nav_nodes.ros import qos
from nav_nodes.ros.channels import WithoutPublisherEvents, deliver_waiting, sensor_publisher, subscribe
from nav_nodes.ros.isolation import isolated_domain
from nav_nodes.ros.processes import Processes
from nav_nodes.ros.reports import BEGUN, REPORT_TOPIC, counts_of, read_statistics
from nav_nodes.runtime.direct import Listener
from nav_nodes.runtime.running import StageStatistics
from nav_nodes.sensors.measurements import RawImage

_PATIENCE = 120.0  # s
_BURST = 100  # messages sent between waits; no queue can overflow


def play(
    bag: Bag, site: Site, listener: Listener, topics: list[Topic], may_fork: bool = False
) -> dict[str, StageStatistics]:
    """Passes what the nodes publish on `topics` to the listener."""
    p = site.parameters
    live = replace(p.live, real_time=False, listen_to_tf="always" if TF in bag.types else "never")
    unpaced = replace(p, live=live, recovery=replace(p.recovery, checkpoint=""))
    with isolated_domain() as domain, Processes(may_fork=may_fork) as processes:
        processes.start_nodes(replace(site, parameters=unpaced), respawn=False)
        context = rclpy.Context()
        rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
        node = WithoutPublisherEvents("player", context=context, start_parameter_services=False)
        try:
            return _Player(node, site.mission, bag, listener, topics, processes.check).play()
        finally:
            node.destroy_node()
            context.try_shutdown()


class _Player:
    def __init__(
        self,
        node: Node,
        mission: Mission,
        bag: Bag,
        listener: Listener,
        topics: list[Topic],
        check_nodes: Callable[[], object],
    ) -> None:
        self._mission, self._bag, self._listener, self._check_nodes = mission, bag, listener, check_nodes
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._publishers = {topic: sensor_publisher(node, topic, name) for topic, name in bag.types.items()}
        self._publishers[END_OF_INPUT] = node.create_publisher(Empty, END_OF_INPUT.name, qos.RELIABLE)
        read = {topic for entry in mission.stages for topic in entry.inputs}
        self._last_stages = {entry.name for entry in mission.stages if read.isdisjoint(entry.outputs)}
        self._said: Counter[str] = Counter()
        self._heard = dict.fromkeys(topics, 0)
        queues = [subscribe(node, topic, partial(self._receive, topic)) for topic in topics]
        self._reports: dict[str, StageReport] = {}
        self._counts: dict[str, tuple[dict[str, int], dict[str, int]]] = {}
        """What each node has heard and said, by topic."""
        reports = node.create_subscription(StageReport, REPORT_TOPIC, self._note, qos.RELIABLE)
        self._queues: list[Callable[[], None]] = [*filter(None, queues), partial(deliver_waiting, reports)]

    def play(self) -> dict[str, StageStatistics]:
        self._wait(self._unconnected)
        unconfirmed = 0
        for item in self._bag.messages():
            # Each frame reaches each stage after all that came before it, as in direct replay, so the two agree.
            if item.topic.kind is RawImage or unconfirmed >= _BURST:
                self._wait(partial(self._unhandled, self._last_stages))
                unconfirmed = 0
            self._say(item.topic, bytes(item.data))
            unconfirmed += 1
        self._wait(self._unhandled)
        self._say(END_OF_INPUT, Empty())
        self._wait(self._unhandled)
        return {entry.name: read_statistics(self._reports[entry.name]) for entry in self._mission.stages}

    def _say(self, topic: Topic, message: object) -> None:
        self._publishers[topic].publish(message)
        self._said[topic.name] += 1

    def _note(self, report: StageReport, _: object) -> None:
        self._reports[report.stage] = report
        self._counts[report.stage] = counts_of(report.heard), counts_of(report.said)

    def _receive(self, topic: Topic, read: Callable[[], list[object]]) -> None:
        for value in read():
            self._listener.hear(topic, value)
        self._heard[topic] += 1

    def _wait(self, outstanding: Callable[[], list[str]]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while waiting := outstanding():
            self._check_nodes()
            if time.monotonic() > deadline:
                raise NavigationError(f"the graph stalled, waiting for {', '.join(waiting)}")
            self._executor.spin_once(timeout_sec=0.1)
            for take_waiting in self._queues:  # quicker than a round of the executor for each message
                take_waiting()

    def _unconnected(self) -> list[str]:
        stages = self._mission.stages
        if silent := [entry.name for entry in stages if entry.name not in self._reports]:
            return silent
        matched = {topic.name: publisher.get_subscription_count() for topic, publisher in self._publishers.items()}
        for report in self._reports.values():
            matched |= counts_of(report.listeners)
        needed = Counter(topic.name for topic in (*self._heard, *(topic for entry in stages for topic in entry.inputs)))
        return [f"the subscribers of {name}" for name, count in matched.items() if count < needed[name]]

    def _unhandled(self, may_be_busy: Container[str] = ()) -> list[str]:
        """A node reports an input together with the outputs that it caused, so an empty list means an idle graph.

        A stage that `may_be_busy` need only have begun its last frame.
        """
        said = self._said.copy()
        for _, own in self._counts.values():
            said.update(own)
        behind = [topic.name for topic, count in self._heard.items() if count != said[topic.name]]
        for entry in self._mission.stages:
            heard = self._counts[entry.name][0]
            behind += [
                f"{entry.name} to handle {topic.name}"
                for topic in entry.inputs
                if heard.get(topic.name, 0) != said[topic.name]
                and not (entry.name in may_be_busy and heard.get(topic.name + BEGUN) == said[topic.name])
            ]
        return behind
