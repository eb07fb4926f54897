"""Several nodes in one process. What they tell each other is passed as it is, with no message and no copy."""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass

from nav_nodes.missions.table import Topic
from nav_nodes.sensors.measurements import Frame


@dataclass(frozen=True)
class Member:
    receive: Callable[[Topic, object], None]
    is_backlogged: Callable[[], bool]
    take_readings: Callable[[], None]


class Composition:
    def __init__(self) -> None:
        self._members: dict[str, Member] = {}
        self._readers: dict[Topic, dict[str, Member]] = defaultdict(dict)
        self._queue: deque[tuple[Topic, object]] = deque()

    def join(self, name: str, topics: list[Topic], member: Member) -> None:
        self._members[name] = member
        for topic in topics:
            self._readers[topic][name] = member

    def leave(self, name: str) -> None:
        for members in (self._members, *self._readers.values()):
            members.pop(name, None)

    def send(self, topic: Topic, value: object) -> None:
        """It is queued, so that no stage is entered again while it is still giving its outputs."""
        self._queue.append((topic, value))

    def deliver(self) -> None:
        while self._queue:
            topic, value = self._queue.popleft()
            if topic.kind is Frame:  # or it would overtake the odometry and attitude of its own moment
                for member in self._members.values():
                    member.take_readings()
            for member in self._readers[topic].values():
                member.receive(topic, value)

    @property
    def is_backlogged(self) -> bool:
        """The nodes share one thread, so frames give way to any node's readings."""
        return any(member.is_backlogged() for member in self._members.values())
