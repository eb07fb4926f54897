"""Tells from one camera's tracks whether the vehicle is at rest."""

from collections import deque

import numpy as np

from nav_nodes.models.measurement.feature import LEAST_OBSERVATIONS
from nav_nodes.rows import shared_rows
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.tracking import Tracks

_LEAST_FRAMES = 3
_STILL_SIGMAS = 2.0  # two observations of a still point lie a median 1.67 of their sigma apart


class RestDetector:
    def __init__(self, seconds: float) -> None:
        self._span, self._recent = seconds * NANOSECONDS, deque[Tracks]()

    def is_at_rest(self, tracks: Tracks, sigma: float) -> bool:
        """Whether the picture has neither moved nor turned for long enough. `sigma` is a track's, in pixels."""
        recent = self._recent
        if recent and not _stands_still(recent[-1], tracks, sigma):
            recent.clear()
        recent.append(tracks)
        while len(recent) > _LEAST_FRAMES and tracks.stamp - recent[1].stamp >= self._span:
            recent.popleft()
        is_long_enough = len(recent) >= _LEAST_FRAMES and tracks.stamp - recent[0].stamp >= self._span > 0
        return is_long_enough and _stands_still(recent[0], tracks, sigma)


def _stands_still(before: Tracks, now: Tracks, sigma: float) -> bool:
    old, new = shared_rows(before.ids, now.ids)
    steps = np.linalg.norm(now.pixels[new] - before.pixels[old], axis=1)
    return len(steps) >= LEAST_OBSERVATIONS and bool(np.median(steps) < _STILL_SIGMAS * sigma)
