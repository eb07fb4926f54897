"""Plays a bag over DDS into one process per node, as fast as they keep up, and loses no message."""

import time
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from functools import partial

import rclpy
from planetary_nav.msg import StageReport
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Empty

from nav_nodes.errors import NavigationError
from nav_nodes.missions.table import END_OF_INPUT, Mission, Topic
from nav_nodes.ros import qos
from nav_nodes.ros.channels import WithoutPublisherEvents, deliver_waiting, sensor_publisher, subscribe
from nav_nodes.ros.reports import BEGUN, REPORT_TOPIC, counts_of, read_statistics
from nav_nodes.runtime.running import StageStatistics

_PATIENCE = 120.0  # s

Batch = list[tuple[Topic, bytes]]
"""Serialised messages, which are sent together once the graph has caught up."""
Hear = Callable[[Topic, object], None]


def play(
    mission: Mission,
    types: Mapping[Topic, str],
    batches: Iterable[Batch],
    topics: list[Topic],
    hear: Hear,
    check_nodes: Callable[[], object],
) -> dict[str, StageStatistics]:
    """`types` names each input's message type. What the nodes publish on `topics` goes to `hear`."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = WithoutPublisherEvents("player", start_parameter_services=False)
    try:
        return _Player(node, mission, types, topics, hear, check_nodes).play(batches)
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


class _Player:
    def __init__(
        self,
        node: Node,
        mission: Mission,
        types: Mapping[Topic, str],
        topics: list[Topic],
        hear: Hear,
        check_nodes: Callable[[], object],
    ) -> None:
        self._mission, self._hear, self._check_nodes = mission, hear, check_nodes
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._publishers = {topic: sensor_publisher(node, topic, name) for topic, name in types.items()}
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

    def play(self, batches: Iterable[Batch]) -> dict[str, StageStatistics]:
        self._wait(self._unconnected)
        for batch in batches:
            self._wait(partial(self._unhandled, self._last_stages))
            for topic, data in batch:
                self._say(topic, data)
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
            self._hear(topic, value)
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
