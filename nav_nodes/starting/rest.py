"""Tells from one camera's tracks whether the vehicle is at rest."""

from collections import deque

import numpy as np

from nav_nodes.filter.projection import LEAST_OBSERVATIONS
from nav_nodes.rows import shared_rows
from nav_nodes.stage import NANOSECONDS
from nav_nodes.starting.keyframe import CameraView

_LEAST_FRAMES = 3
_STILL_SIGMAS = 2.0  # two observations of a still point lie a median 1.67 of their sigma apart


class RestDetector:
    def __init__(self, seconds: float) -> None:
        self._span = seconds * NANOSECONDS
        self._recent: deque[tuple[int, CameraView]] = deque()

    def is_at_rest(self, stamp: int, view: CameraView) -> bool:
        """Whether the picture has neither moved nor turned for long enough."""
        recent = self._recent
        if recent and not _stands_still(recent[-1][1], view):
            recent.clear()
        recent.append((stamp, view))
        while len(recent) > _LEAST_FRAMES and stamp - recent[1][0] >= self._span:
            recent.popleft()
        is_long_enough = len(recent) >= _LEAST_FRAMES and stamp - recent[0][0] >= self._span > 0
        return is_long_enough and _stands_still(recent[0][1], view)


def _stands_still(before: CameraView, now: CameraView) -> bool:
    old, new = shared_rows(before.ids, now.ids)
    steps = np.linalg.norm(now.pixels[new] - before.pixels[old], axis=1)
    return len(steps) >= LEAST_OBSERVATIONS and bool(np.median(steps) < _STILL_SIGMAS * np.median(now.sigmas))
