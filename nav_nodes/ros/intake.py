"""One input's queue. Frames that have waited too long give way to the newest, and every loss is counted."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.missions.common import LiveConfig
from nav_nodes.missions.table import StageEntry, Topic
from nav_nodes.sensors.measurements import Frame, RawImage
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.stereo.disparity import Disparity, RectifiedPair
from nav_nodes.vision.terrain.fixes import FixRequest
from nav_nodes.vision.tracking import StereoTracks, Tracks

Read = Callable[[], Iterable[object]]
_BACKLOG = 0.4  # of live.longest_wait; a reading that has waited longer shows a backlog
_SHEDDABLE = (RawImage, Frame, Tracks, StereoTracks, Disparity, RectifiedPair, FixRequest)
_SPINS_PER_INPUT = 3  # the executor takes one message from each subscription in turn


class Intake:
    def __init__(self, topic: Topic, entry: StageEntry, config: Callable[[], LiveConfig]) -> None:
        self.topic, self._config = topic, config
        self._sheddable = topic.kind in _SHEDDABLE and topic not in entry.keeps_up
        self._patience = _SPINS_PER_INPUT * (len(entry.inputs) + 1)
        self.shed = self.lost = 0
        """Frames passed over here, and messages that never came out of the middleware's queue."""
        self._received = 0
        """When the last message reached this machine, by its system clock."""
        self._sequences: dict[object, int] = {}
        self._newest: Read | None = None
        self._spins_left = 0

    def is_live(self) -> bool:
        """Otherwise a player paces the messages, and none may be lost."""
        return self._config().real_time

    def has_waited(self, share: float = 1.0) -> bool:
        """Whether the last message waited for more than that share of `live.longest_wait`."""
        config = self._config()
        return config.real_time and time.time_ns() - self._received > share * config.longest_wait * NANOSECONDS

    @property
    def is_backlogged(self) -> bool:
        """For readings that cannot be shed. Frames give way to them, or an IMU would fall ever further behind."""
        return not self._sheddable and self._spins_left > 0

    @property
    def is_shedding(self) -> bool:
        return self._newest is not None

    def arrived(self, info: Mapping[str, Any]) -> None:
        self._received = info["received_timestamp"] or time.time_ns()  # not every middleware gives it
        if sequence := info.get("publication_sequence_number"):
            publisher = repr(info.get("publisher_gid"))
            self.lost += max(sequence - self._sequences.get(publisher, sequence) - 1, 0)
            self._sequences[publisher] = sequence

    def admit(self, read: Read, give_way: bool) -> bool:
        """False if it is set aside, until the queue behind it has run dry or a fresh one comes."""
        if not self._sheddable:
            self._spins_left = self._patience * (self.topic.kind is not StaticTransform and self.has_waited(_BACKLOG))
            return True
        # A fresh frame ends the shedding, since frames may come too quickly for the queue ever to run dry.
        is_taken = not (give_way or self.has_waited(_BACKLOG if self.is_shedding else 1.0))
        self.shed += self.is_shedding
        self._newest, self._spins_left = None if is_taken else read, self._patience
        return is_taken

    def take_newest(self, give_way: bool) -> Read | None:
        """Call once after each spin."""
        self._spins_left -= 1
        if give_way or self._spins_left > 0:
            return None
        newest, self._newest = self._newest, None
        return newest
