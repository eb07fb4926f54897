"""Where new tracks start: on trackable ground, and spread evenly between the old ones."""

from dataclasses import dataclass

import cv2
import numpy as np

from nav_nodes.vision.templates import RADIUS

_MOST_CROWDING = 4
_LEAST_FREE = 0.005  # of the image


@dataclass(frozen=True)
class Vacancies:
    free: np.ndarray
    """A mask that is not 0 where a new track may start."""
    spacing: int
    """The least distance between tracks, in pixels."""
    wanted: float

    @staticmethod
    def between(pixels: np.ndarray, clear: np.ndarray, features: int, refill_below: float) -> "Vacancies | None":
        """Between the tracks at those pixels, in the mask `clear`. None if there are enough tracks, or no room.

        Where only part of the image can be tracked, the tracks crowd into it, up to a point.
        """
        share = max(_open_share(clear), 1e-3)
        target = features * min(1, _MOST_CROWDING * share)
        if len(pixels) > refill_below * target:
            return None
        spacing, free = int(0.7 * np.sqrt(share * clear.size / target)), np.zeros_like(clear)
        free[RADIUS + 2 : -RADIUS - 2, RADIUS + 2 : -RADIUS - 2] = 255
        free &= clear
        for x, y in pixels.astype(int).tolist():
            cv2.circle(free, (x, y), spacing, (0,), cv2.FILLED)
        return Vacancies(free, spacing, target - len(pixels)) if _open_share(free) >= _LEAST_FREE else None

    def fill(self, candidates: np.ndarray) -> list[int]:
        """The rows of the first candidate pixels that fit. Each takes its place out of `free`."""
        chosen: list[int] = []
        for row, (x, y) in enumerate(np.rint(candidates).astype(int).tolist()):
            if self.free[y, x] and len(chosen) < self.wanted:
                chosen.append(row)
                cv2.circle(self.free, (x, y), self.spacing, (0,), cv2.FILLED)
        return chosen


def _open_share(mask: np.ndarray) -> float:
    """The share of a mask that is not 0, from a sample of its pixels."""
    some = mask[::8, ::8]
    return int(np.count_nonzero(some)) / some.size
