"""Puts an estimator's inputs in the order of their stamps.

Images take longer to reach an estimator than the other readings of the same moment. So those readings
wait here, and are taken when a frame at or after their stamp arrives, or when the wait is over.
"""

import heapq
import itertools
from collections.abc import Iterator
from typing import Generic, TypeVar

T = TypeVar("T")
_MOST_HELD = 20_000


class StampOrder(Generic[T]):
    def __init__(self, longest_wait: int) -> None:
        """The wait is in nanoseconds, by the stamps of later readings."""
        self._longest_wait = longest_wait
        self._held: list[tuple[int, tuple[int, int], T]] = []
        self._arrivals = itertools.count()

    def add(self, stamp: int, item: T, rank: int = 0) -> Iterator[T]:
        """Hold an item, and return those that have waited long enough. Of one stamp, the lowest rank goes first."""
        heapq.heappush(self._held, (stamp, (rank, next(self._arrivals)), item))
        return self.take_until(self._held[0][0]) if len(self._held) > _MOST_HELD else self.overdue(stamp)

    @property
    def oldest(self) -> int | None:
        return self._held[0][0] if self._held else None

    def overdue(self, now: int) -> Iterator[T]:
        return self.take_until(now - self._longest_wait)

    def take_until(self, stamp: int) -> Iterator[T]:
        while self._held and self._held[0][0] <= stamp:
            yield heapq.heappop(self._held)[2]

    def waiting(self, after: int) -> list[T]:
        return [item for _, _, item in sorted(entry for entry in self._held if entry[0] > after)]
