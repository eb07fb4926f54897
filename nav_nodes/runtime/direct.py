"""Runs a mission's table by direct calls: no ROS, and the same result every time."""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Protocol

from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.missions.table import Site, StageEntry, Topic
from nav_nodes.runtime.running import RunningStage, StageStatistics
from nav_nodes.runtime.supervision import start_stage


class Listener(Protocol):
    def wants(self, topic: Topic) -> bool: ...

    def hear(self, topic: Topic, value: object) -> None: ...


class DirectGraph:
    def __init__(self, site: Site, entries: Sequence[StageEntry] | None = None) -> None:
        """Starts the given stages, or by default all of the mission's."""
        self.stages = [start_stage(entry, site.parameters, Frames()) for entry in entries or site.mission.stages]
        self._readers: dict[Topic, list[RunningStage]] = defaultdict(list)
        for running in self.stages:
            for topic in running.entry.inputs:
                self._readers[topic].append(running)

    def feed(self, topic: Topic, value: object, listener: Listener) -> None:
        """Pass one input through, with everything that follows from it."""
        queue = deque([(topic, value)])
        while queue:
            topic, value = queue.popleft()
            for running in self._readers[topic]:
                for output in running.handle(topic, value, listener.wants):
                    listener.hear(*output)
                    queue.append(output)

    def refuse(self, topic: Topic, problem: str) -> None:
        """Count a message that could not be read."""
        for running in self._readers[topic]:
            running.refuse_message(topic, problem)

    @property
    def statistics(self) -> dict[str, StageStatistics]:
        return {running.entry.name: running.statistics for running in self.stages}
