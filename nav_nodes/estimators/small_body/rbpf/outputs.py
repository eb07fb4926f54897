"""What only the particle filter publishes."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class Occupancy:
    """The obstacle cells of the most central particle: cubes along the map's axes."""

    stamp: int
    centres: np.ndarray
    sides: np.ndarray


@dataclass(frozen=True, eq=False)
class FilteredPose:
    stamp: int
    map_from_base: Pose


class PoseFilter:
    """A low-pass filter for a controller. It predicts with each frame's motion, so it smooths jumps without lagging."""

    def __init__(self, gain: float) -> None:
        self._gain, self.map_from_base = gain, Pose.identity()
        self._camera: Pose | None = None

    def follow(self, motion: Pose, map_from_camera: Pose, base_from_camera: Pose) -> None:
        expected = self._camera @ motion if self._camera else map_from_camera
        self._camera = expected.moved(self._gain * expected.step_to(map_from_camera))
        self.map_from_base = self._camera @ base_from_camera.inverse()
