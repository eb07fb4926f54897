"""Streams a mission's inputs out of a bag, in the order of their header stamps."""

import heapq
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.interfaces import Connection
from rosbags.typesys import Stores, get_typestore

from nav_nodes.errors import InputError
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.missions.table import Topic
from nav_nodes.recordings.messages import COMPRESSED_IMAGE, SENSOR_MESSAGES, stamp_of
from nav_nodes.sensors.measurements import Calibration, RawImage

# Recorders write in order of arrival. This much is held back to put it in order of stamps.
_REORDER_MESSAGES = 4096
_REORDER_BYTES = 16 * 2**20
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BagMessage:
    topic: Topic
    type_name: str
    message: Any

    def values(self) -> list[object]:
        return SENSOR_MESSAGES[self.topic.kind].read(self.message)


class Bag:
    def __init__(self, path: Path, topics: Sequence[Topic]) -> None:
        self.path = path
        try:
            self._reader = AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE))
            self._reader.open()
        except Exception as error:  # the storage plugins raise their own kinds
            raise InputError(f"{path} cannot be read as a ROS bag: {error}") from None
        try:
            self.connections = {topic: found for topic in topics if (found := self._find(topic))}
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._reader.close()

    @property
    def store(self) -> Any:
        """The types of its messages."""
        return self._reader.typestore

    @property
    def image_count(self) -> int:
        """A stereo pair counts once."""
        cameras = (
            found for topic, found in self.connections.items() if topic.kind is RawImage and not topic.is_partner
        )
        return sum(connection.msgcount for found in cameras for connection in found)

    def messages(self) -> Iterator[BagMessage]:
        """Transforms and each camera's first calibration lead, wherever in the bag they were recorded."""
        yield from self.preamble()
        ranks = {kind: rank for rank, kind in enumerate(SENSOR_MESSAGES)}
        held: list[tuple[int, int, int, int, BagMessage]] = []
        held_bytes = 0
        stamped = [topic for topic in self.connections if topic.kind is not StaticTransform]
        for count, (item, size) in enumerate(self._read(stamped)):
            heapq.heappush(held, (stamp_of(item.message), ranks[item.topic.kind], count, size, item))
            held_bytes += size
            while len(held) > _REORDER_MESSAGES or held_bytes > _REORDER_BYTES:
                *_, size, item = heapq.heappop(held)
                held_bytes -= size
                yield item
        yield from (entry[-1] for entry in sorted(held))

    def preamble(self) -> Iterator[BagMessage]:
        for topic in self.connections:
            if topic.kind is StaticTransform:
                yield from (item for item, _ in self._read([topic]))
            elif topic.kind is Calibration and (item := self.first(topic)):
                yield item

    def first(self, topic: Topic) -> BagMessage | None:
        return next((item for item, _ in self._read([topic])), None)

    def serialise(self, item: BagMessage) -> bytes:
        if not self._reader.is2:
            raise InputError(f"{self.path} is a ROS 1 bag; convert it with rosbags-convert, or leave out --graph")
        return bytes(self._reader.typestore.serialize_cdr(item.message, item.type_name))

    def _read(self, topics: Sequence[Topic]) -> Iterator[tuple[BagMessage, int]]:
        connections = [connection for topic in topics for connection in self.connections[topic]]
        by_name = {connection.topic: topic for topic in topics for connection in self.connections[topic]}
        try:
            for connection, _, data in self._reader.messages(connections):
                try:
                    message = self._reader.deserialize(data, connection.msgtype)
                except Exception as error:
                    _log.warning("%s: skipped a damaged message on %s (%s)", self.path, connection.topic, error)
                    continue
                yield BagMessage(by_name[connection.topic], connection.msgtype, message), len(data)
        except Exception as error:
            raise InputError(f"{self.path} is damaged: {error}") from None

    def _find(self, topic: Topic) -> list[Connection]:
        name = "/" + topic.name.lstrip("/")
        sensor = SENSOR_MESSAGES[topic.kind]
        forms = {name: sensor.type_name}
        if topic.kind is RawImage:
            forms[f"{name}/compressed"] = COMPRESSED_IMAGE
        for form, type_name in forms.items():
            found = [c for c in self._reader.connections if "/" + c.topic.lstrip("/") == form and c.msgcount]
            if wrong := [c.msgtype for c in found if c.msgtype not in (type_name, *sensor.other_types)]:
                raise InputError(f"{self.path}: {form} is of type {wrong[0]}, but must be {type_name}")
            if found:
                return found
        if topic.optional:
            return []
        present = ", ".join(sorted({c.topic for c in self._reader.connections if c.msgcount})) or "nothing"
        raise InputError(f"{self.path} has no messages on {' or '.join(forms)}; record that topic. It has {present}")
