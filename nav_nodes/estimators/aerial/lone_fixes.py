"""Terrain fixes for frames that visual odometry cannot place, so that navigation does not depend on the tracker."""

import numpy as np

from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.motion.coasting import Coaster
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.terrain.fixes import TerrainFix

_LONGEST_PAUSE = 8  # frames; a failed search is slow, and a request may be lost


class LoneFixes:
    def __init__(self, coaster: Coaster) -> None:
        self._coaster = coaster
        self.awaited: int | None = None
        """The stamp of the request that has not been answered."""
        self.has_placed = False
        """Whether a fix has placed a frame since visual odometry last did."""
        self._pause = self._frames_to_wait = 0
        self._last: tuple[int, Pose, float] | None = None

    def is_due(self, stamp: int) -> bool:
        """Call it once for each such frame. If it is, a request must follow."""
        if self._frames_to_wait:
            self._frames_to_wait -= 1
            return False
        self.awaited, self._frames_to_wait = stamp, _LONGEST_PAUSE
        return True

    def forget(self) -> None:
        """Visual odometry has placed a frame, which is newer and better."""
        self.awaited, self._last, self._pause, self._frames_to_wait = None, None, 0, 0
        self.has_placed = False

    def refused(self) -> None:
        self.awaited, self._frames_to_wait = None, self._pause
        self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE)

    def use(self, fix: TerrainFix, base_from_camera: Pose) -> None:
        """The fix already holds the coasted pose that it was asked with, so it replaces that."""
        base = fix.map_from_camera @ base_from_camera.inverse()
        covariance = carry_covariance(fix.covariance, base.position - fix.map_from_camera.position)
        self._coaster.set_pose(fix.stamp, base, covariance)
        self.learn_twist(fix.stamp)
        self.awaited, self._pause, self._frames_to_wait, self.has_placed = None, 0, 0, True

    def learn_twist(self, stamp: int) -> None:
        """From the last two fixes, the second of which the coaster has just been given."""
        pose, covariance = self._coaster.predict(stamp)
        variance = float(np.linalg.eigvalsh(covariance[:3, :3])[-1])
        if self._last and stamp > self._last[0]:
            seconds, sigma = (stamp - self._last[0]) / NANOSECONDS, np.sqrt(variance + self._last[2])
            if sigma / seconds > np.sqrt(self._coaster.twist_covariance(stamp)[0, 0]):
                return  # the old twist is still the better, and a longer baseline will come
            self._coaster.set_twist(stamp, seconds, self._last[1].inverse() @ pose, sigma)
        self._last = stamp, pose, variance
