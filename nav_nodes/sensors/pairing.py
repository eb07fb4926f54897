"""Pairs the items of two streams by their stamps."""

from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")


class Pairer(Generic[T]):
    """Each stream must be in order. Items older than a pair are given up."""

    def __init__(self, depth: int, tolerance: int = 0) -> None:
        self._waiting: tuple[deque[tuple[int, T]], ...] = (deque(maxlen=depth), deque(maxlen=depth))
        self._tolerance = tolerance

    def add(self, side: int, stamp: int, item: T) -> tuple[T, T] | None:
        """The pair that this item completes, with side 0 first."""
        own, other = self._waiting[side], self._waiting[1 - side]
        partner = min(other, key=lambda entry: abs(entry[0] - stamp), default=None)
        if partner is None or abs(partner[0] - stamp) > self._tolerance:
            own.append((stamp, item))
            return None
        own.clear()
        while other.popleft() is not partner:
            pass
        return (partner[1], item) if side else (item, partner[1])
