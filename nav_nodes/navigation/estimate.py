"""What every estimator starts from, and what it gives."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.status import Status


@dataclass(frozen=True, eq=False)
class Estimate:
    stamp: int
    status: Status
    reason: str
    """Why the status is what it is, in plain words."""
    map_from_base: Pose
    covariance: np.ndarray
    twist: np.ndarray
    """Velocity, then angular velocity, along the axes of `base_link`."""
    twist_covariance: np.ndarray
    odom: tuple[str, Pose] | None = None
    """Where the vehicle has dead reckoning of its own: that frame's name, and `map_from_odom`."""

    @property
    def velocity(self) -> np.ndarray:
        """In the map."""
        return self.map_from_base.rotation @ self.twist[:3]


class Prediction(Estimate):
    """An estimate carried forward between frames, for a controller."""
