"""Streams a mission's inputs out of a bag, in the order of their header stamps."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.definitions import standard_types
from nav_nodes.formats.bags.index import BagIndex, Stream
from nav_nodes.formats.bags.messages import HANDLING_ORDER, TRANSFORMS, message_of
from nav_nodes.formats.bags.transforms import stream_of_links
from nav_nodes.missions.common import TF, TF_STATIC
from nav_nodes.missions.table import END_OF_INPUT, SENSED, Topic
from nav_nodes.runtime.direct import DirectGraph, Listener
from nav_nodes.sensors.measurements import Calibration, RawImage
from nav_nodes.stage import NANOSECONDS, EndOfInput
from nav_nodes.timing.bag_order import jump_back, steady_stamps

_CALIBRATIONS_TRIED = 5
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class BagMessage:
    topic: Topic
    type_name: str
    message: Any
    data: bytes | memoryview
    """As CDR."""

    def values(self) -> list[object]:
        return list(message_of(self.topic).read(self.message))


class Bag:
    def __init__(
        self,
        index: BagIndex,
        streams: Mapping[Topic, Stream],
        links: list[Any],
        offsets: Mapping[str, float],
        joints: Collection[str] = (),
    ) -> None:
        """`links` are its static transforms. `offsets` are the seconds that each sensor's interface adds to stamps.

        `joints` are the frames on /tf that carry sensors.
        """
        self._joints, streams = joints, {**streams, TF: stream_of_links(index, joints)} if joints else streams
        self.index, self.streams, self._links = index, dict(streams), links
        self.stamps = {
            topic: steady_stamps(stream.stamps) + round(offsets.get(topic.sensor, 0) * NANOSECONDS)
            for topic, stream in streams.items()
        }
        sensed = [stamps for topic, stamps in self.stamps.items() if topic.kind in SENSED]
        self.first_stamp = min((int(stamps.min()) for stamps in sensed), default=0)
        self._span = -math.inf, math.inf

    @property
    def types(self) -> dict[Topic, str]:
        return {TF_STATIC: TRANSFORMS} | {topic: stream.type_name for topic, stream in self.streams.items()}

    def stamp_at(self, seconds: float) -> int:
        return self.first_stamp + round(seconds * NANOSECONDS)

    def limit_to(self, start: float, end: float | None) -> None:
        """In seconds after the first sensor stamp."""
        self._span = self.stamp_at(start) if start else -math.inf, math.inf if end is None else self.stamp_at(end)

    def frames_from(self, seconds: float = 0.0) -> int:
        """The number of frames from that time on, which is the run's number of rows. A stereo pair counts once."""
        cameras = [topic for topic in self.streams if topic.kind is RawImage and not topic.is_partner]
        stamps = np.concatenate([self.stamps[topic][self._rows(topic)] for topic in cameras])
        return len(np.unique(stamps[stamps >= self.stamp_at(seconds)]))

    def messages(self) -> Iterator[BagMessage]:
        yield from self.preamble()
        topics = sorted(self.streams, key=lambda topic: HANDLING_ORDER.index(topic.kind))
        each = [self._rows(topic) for topic in topics]
        ranks, rows = np.repeat(np.arange(len(topics), dtype=np.int8), list(map(len, each))), np.concatenate(each)
        keys = {t: np.asarray(self.streams[t].places) for t in topics} if self._clock_jumps() else self.stamps
        order = np.argsort(np.concatenate([keys[t][own] for t, own in zip(topics, each, strict=True)]), kind="stable")
        for part in np.array_split(order, 1 + len(order) // _ROWS_AT_ONCE):
            for rank, row in zip(ranks[part].tolist(), rows[part].tolist(), strict=True):
                if item := self._read(topics[rank], row):
                    yield item

    def preamble(self) -> Iterator[BagMessage]:
        """The static transforms and each camera's first calibration, wherever in the bag they were recorded."""
        if self._links:
            yield _transforms(TF_STATIC, self._links)
        for topic in self.streams:
            if topic.kind is Calibration and (item := self._first_calibration(topic)):
                yield item

    def sample(self, topic: Topic, count: int) -> Iterator[BagMessage]:
        """Up to `count` messages, spread evenly between the limits of `limit_to`."""
        rows = self._rows(topic) if len(self._rows(topic)) else np.arange(len(self.stamps[topic]))
        chosen = np.unique(rows[np.linspace(0, len(rows) - 1, count).astype(int)])
        return filter(None, (self._read(topic, row) for row in chosen.tolist()))

    def _first_calibration(self, topic: Topic) -> BagMessage | None:
        """The first valid one of a few, since a driver may send empty ones while it starts."""
        item = None
        for item in self.sample(topic, _CALIBRATIONS_TRIED):
            with suppress(InputError):
                item.values()
                break
        return item

    def _rows(self, topic: Topic) -> np.ndarray:
        return np.flatnonzero((self.stamps[topic] >= self._span[0]) & (self.stamps[topic] <= self._span[1]))

    def _read(self, topic: Topic, row: int) -> BagMessage | None:
        found = self.index.read(self.streams[topic], row)
        if found and topic == TF:  # the other links may be a recorded run's own, which a live graph would send again
            links = found[0].transforms
            return _transforms(TF, [link for link in links if link.child_frame_id.lstrip("/") in self._joints])
        return found and BagMessage(topic, self.streams[topic].type_name, *found)

    def _clock_jumps(self) -> bool:
        """Whether a camera's clock steps back, so that sorting by stamp would interleave two parts of the flight."""
        for topic, stamps in self.stamps.items():
            if topic.kind is RawImage and (row := jump_back(stamps)):
                step = (stamps[row - 1] - stamps[row]) / NANOSECONDS
                where = f"the stamps on {self.streams[topic].topic} go back by {step:.3g} s at message {row + 1}"
                self.index.warn(f"{self.index.path}: {where}, so it is replayed in the order in which it was recorded")
                return True
        return False


def _transforms(topic: Topic, links: list[Any]) -> BagMessage:
    message = standard_types().types[TRANSFORMS](links)
    return BagMessage(topic, TRANSFORMS, message, standard_types().serialize_cdr(message, TRANSFORMS))


def replay(messages: Iterable[BagMessage], graph: DirectGraph, listener: Listener) -> None:
    for item in messages:
        try:
            values = item.values()
        except InputError as error:
            graph.refuse(item.topic, str(error))
            continue
        for value in values:
            graph.feed(item.topic, value, listener)
    graph.feed(END_OF_INPUT, EndOfInput(), listener)
