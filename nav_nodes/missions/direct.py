"""Runs a mission's table by direct calls: no ROS, and the same result every time."""

from collections import deque
from typing import Protocol

from nav_nodes.geometry.frames import FrameTree
from nav_nodes.missions.running import RunningStage, StageStatistics
from nav_nodes.missions.site import Site
from nav_nodes.missions.supervision import start_stage
from nav_nodes.missions.table import Topic


class Listener(Protocol):
    def wants(self, topic: Topic) -> bool: ...

    def hear(self, topic: Topic, value: object) -> None: ...


class DirectGraph:
    def __init__(self, site: Site) -> None:
        self.stages = [start_stage(entry, site.parameters, FrameTree()) for entry in site.mission.stages]

    def feed(self, topic: Topic, value: object, listener: Listener) -> None:
        """Pass one input through, with everything that follows from it."""
        queue = deque([(topic, value)])
        while queue:
            topic, value = queue.popleft()
            for running in self._readers(topic):
                for output in running.handle(topic, value, listener.wants):
                    listener.hear(*output)
                    queue.append(output)

    def refuse(self, topic: Topic, problem: str) -> None:
        """Count a message that could not be read."""
        for running in self._readers(topic):
            running.refuse_message(topic, problem)

    @property
    def statistics(self) -> dict[str, StageStatistics]:
        return {running.entry.name: running.statistics for running in self.stages}

    def _readers(self, topic: Topic) -> list[RunningStage]:
        return [running for running in self.stages if topic in running.entry.inputs]
