"""Notices when a camera's stamps slip by one frame, as on Ingenuity's sixth flight, and corrects them.

When a frame does not fit its landmarks, it is tried as the picture of the frame before, and the last frame as the
picture of this one.
"""

from collections import deque
from functools import partial
from statistics import median

import numpy as np

from nav_nodes.aids.camera.hypotheses import Attempt, Fit
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.projection import LEAST_OBSERVATIONS
from nav_nodes.geometry.pose import Pose
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

_USUAL_FIT, _BETTER_FIT = 0.3, 0.7


class StampOffsets:
    def __init__(self, sensor: str, name: str, counters: Counters) -> None:
        self._sensor, self._name, self._counters = sensor, name, counters
        self._frames = 0
        """How many frames after its stamp each picture is taken."""
        self._unused: Tracks | None = None
        self._last: tuple[int, Pose] | None = None
        self._gaps: deque[int] = deque(maxlen=9)
        self._was_refused = False

    @property
    def fault(self) -> str:
        way = "early" if self._frames > 0 else "late"
        return f"{self._name}'s stamps have slipped one frame {way}, and are being corrected" if self._frames else ""

    def fuse(self, ekf: Filter, tracks: Tracks, mount: Pose, attempt: Attempt) -> Fit | None:
        views = {0: (tracks, mount)}
        if self._last and (gap := tracks.stamp - self._last[0]) > 0:
            self._gaps.append(gap)
            back = Pose.identity().step_to(ekf.odometer.inverse() @ self._last[1])
            back *= min(median(self._gaps) / gap, 1)  # a frame may be missing
            views[-1] = tracks, Pose.identity().moved(back) @ mount
        if self._unused:
            views[1] = self._unused, mount
        self._last = tracks.stamp, ekf.odometer
        self._unused = tracks
        usual = self._frames if self._frames in views else 0
        trials = [(usual, _USUAL_FIT), *((offset, _BETTER_FIT) for offset in views if offset != usual)]
        if self._was_refused:  # if no offset explains two frames in a row, their large residuals are just outliers
            trials.append((usual, 0.0))
        for offset, share in trials:
            if fit := attempt(*views[offset], partial(_least_share, share)):
                self._frames = offset
                self._was_refused = False
                self._unused = tracks if offset == 1 else None
                return fit
        self._was_refused = True
        self._counters.compared(self._sensor, np.inf)
        return None


def _least_share(share: float, landmarks: int) -> float:
    """A few landmarks cannot tell one offset from another."""
    return share if landmarks >= 2 * LEAST_OBSERVATIONS else 0.0
