"""The estimated path against the odometry's, over many frames.

In a narrow view the odometry's noise hides the picture's motion from one frame to the next, so only a long stretch
shows a camera or an odometry that is set up wrongly.
"""

from collections import deque

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.relative_pose import RelativePose

_FRAMES = 50  # between the starts of two stretches; the older of the last two is tested


class OdometryDrift:
    def __init__(self) -> None:
        self._stretches: deque[tuple[Pose, RelativePose]] = deque(maxlen=2)
        self._frames = 0

    def forget(self) -> None:
        """After a step that the odometry did not give, or gave wrongly."""
        self._stretches.clear()
        self._frames = 0

    def nis(self, step: RelativePose, pose: Pose, covariance: np.ndarray) -> float | None:
        """Of six degrees of freedom. The estimate's covariance counts too, since a loop closure may move it."""
        self._stretches = deque(((start, path @ step) for start, path in self._stretches), maxlen=2)
        nis = None
        if self._stretches:
            start, path = self._stretches[0]
            expected, drift = path.after(start, np.zeros((6, 6)))
            gap = expected.step_to(pose)
            nis = float(gap @ np.linalg.solve(drift + covariance, gap))
        if not self._frames % _FRAMES:
            self._stretches.append((pose, RelativePose()))
        self._frames += 1
        return nis
