"""Pairs the items of two streams by their stamps."""

from typing import Generic, TypeVar

T = TypeVar("T")


class Pairer(Generic[T]):
    """Each stream must be in order."""

    def __init__(self, depth: int, tolerance: int = 0) -> None:
        self._waiting: list[tuple[int, int, T]] = []
        self._depth, self.tolerance = depth, tolerance
        self._paired_up_to = -1

    def add(self, side: int, stamp: int, item: T) -> tuple[T, T] | None:
        """The pair that this item completes, with side 0 first. Call `give_up` afterwards."""
        gaps = [(abs(at - stamp), index) for index, (at, other, _) in enumerate(self._waiting) if other != side]
        if not gaps or min(gaps)[0] > self.tolerance:
            self._waiting.append((stamp, side, item))
            return None
        at, _, partner = self._waiting.pop(min(gaps)[1])
        self._paired_up_to = min(at, stamp)
        return (partner, item) if side else (item, partner)

    def give_up(self, before: int | None) -> list[T]:
        """Oldest first, the items older than `before` or the last pair, or beyond the depth. None gives all."""
        self._waiting.sort(key=lambda entry: entry[0])
        stale = sum(before is None or at < max(before, self._paired_up_to) for at, _, _ in self._waiting)
        count = max(stale, len(self._waiting) - self._depth)
        dropped, self._waiting = self._waiting[:count], self._waiting[count:]
        return [item for _, _, item in dropped]
