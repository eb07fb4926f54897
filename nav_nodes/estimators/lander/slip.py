"""Notices when a camera's stamps slip by one frame, as on Ingenuity's sixth flight, and corrects them.

When a frame does not fit its landmarks, it is tried as the picture of the frame before, and the last frame as the
picture of this one.
"""

from collections import deque
from collections.abc import Callable
from statistics import median

from nav_nodes.geometry.pose import Pose
from nav_nodes.vision.tracking import Tracks

Attempt = Callable[[Tracks, Pose, float], int | None]
"""Fuses tracks taken from a pose relative to the IMU, if at least that share of them fits. Returns how many did."""

_USUAL_FIT, _BETTER_FIT = 0.3, 0.7


class StampSlip:
    def __init__(self) -> None:
        self.frames = 0
        """How many frames after its stamp each picture is taken."""
        self._unused: Tracks | None = None
        self._last: tuple[int, Pose] | None = None
        self._gaps: deque[int] = deque(maxlen=9)
        self._was_refused = False

    def fuse(self, tracks: Tracks, mount: Pose, odometer: Pose, attempt: Attempt) -> tuple[int, Tracks, Pose] | None:
        """The observations used, and the tracks and pose that they came from. None while a frame is undecided."""
        views = {0: (tracks, mount)}
        if self._last and (gap := tracks.stamp - self._last[0]) > 0:
            self._gaps.append(gap)
            back = Pose.identity().step_to(odometer.inverse() @ self._last[1])
            back *= min(median(self._gaps) / gap, 1)  # a frame may be missing
            views[-1] = tracks, Pose.identity().moved(back) @ mount
        if self._unused:
            views[1] = self._unused, mount
        self._last, self._unused = (tracks.stamp, odometer), tracks
        usual = self.frames if self.frames in views else 0
        trials = [(usual, _USUAL_FIT), *((slip, _BETTER_FIT) for slip in views if slip != usual)]
        # If no slip explains two frames in a row, their large residuals are just outliers.
        for slip, share in [*trials, (usual, 0.0)] if self._was_refused else trials:
            if (used := attempt(*views[slip], share)) is not None:
                self.frames, self._was_refused, self._unused = slip, False, tracks if slip == 1 else None
                return used, *views[slip]
        self._was_refused = True
        return None
