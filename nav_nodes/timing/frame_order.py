"""Puts several cameras' frames in the order of their stamps, holding each no longer than it must."""

from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from nav_nodes.stage import NANOSECONDS
from nav_nodes.timing.cadence import Cadence
from nav_nodes.timing.ordering import StampOrder

T = TypeVar("T")
_EARLY = 0.25  # of its period, by which a camera may be ahead of its schedule
_UNTIL_UNFITTED = NANOSECONDS  # a camera that is this long behind the first is not waited for until it has spoken


class FrameOrder(Generic[T]):
    """A frame waits for the IMU to reach its stamp, and for any camera that is due by then."""

    def __init__(self, cameras: Iterable[str], longest_wait: int) -> None:
        self._held: StampOrder[T] = StampOrder(longest_wait)
        self._cadences = {camera: Cadence() for camera in cameras}
        self._imu_stamp = -1
        self._first_stamp: int | None = None

    def add(self, camera: str, stamp: int, item: T) -> Iterator[T]:
        """Holds a frame, and returns those that need wait no longer."""
        self._cadences[camera].heard(stamp)
        self._first_stamp = stamp if self._first_stamp is None else self._first_stamp
        yield from self._held.add(stamp, item)
        yield from self.imu_reached(self._imu_stamp)  # the IMU may have passed the frame's wait before it came

    def imu_reached(self, stamp: int) -> Iterator[T]:
        self._imu_stamp = stamp
        yield from self._held.overdue(stamp)
        yield from self._ready()

    def take_all(self) -> Iterator[T]:
        return self._held.take_until(2**63)

    def _ready(self) -> Iterator[T]:
        while (stamp := self._held.oldest) is not None and stamp <= self._imu_stamp:
            if any(self._is_due(cadence, stamp) for cadence in self._cadences.values()):
                return
            yield from self._held.take_until(stamp)

    def _is_due(self, cadence: Cadence, stamp: int) -> bool:
        """Whether that camera may yet send a frame from before that stamp, or from the same moment."""
        if cadence.newest is None:
            return stamp - (self._first_stamp or 0) < _UNTIL_UNFITTED
        is_next_later = cadence.newest + (1 - _EARLY) * cadence.period > stamp
        return cadence.newest < stamp and not is_next_later and not cadence.silent(stamp)
