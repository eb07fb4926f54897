"""What only the particle filter publishes."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.estimators.small_body.stage import Readings
from nav_nodes.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class Occupancy:
    """The obstacle cells of the likeliest particle: cubes along the map's axes."""

    stamp: int
    centres: np.ndarray
    sides: np.ndarray


@dataclass(frozen=True, eq=False)
class FilteredPose:
    stamp: int
    map_from_base: Pose


class PoseFilter:
    """A low-pass filter for a controller. It rides on odometry, so that steady motion does not lag."""

    def __init__(self, gain: float) -> None:
        self._gain, self.map_from_base = gain, Pose.identity()
        self._camera: Pose | None = None

    def follow(self, readings: Readings, map_from_camera: Pose) -> None:
        expected = self._camera @ readings.leg.start_from_end if self._camera else map_from_camera
        self._camera = expected.moved(self._gain * expected.step_to(map_from_camera))
        self.map_from_base = self._camera @ readings.base_from_camera.inverse()
