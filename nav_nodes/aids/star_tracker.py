"""A star tracker: the orientation of its own frame in the map."""

from typing import Any

import numpy as np

from nav_nodes.aids.aid import Aid, Measurement, SensorState
from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose, left_jacobian
from nav_nodes.sensors.measurements import Attitude
from nav_nodes.sensors.star_tracker import StarTrackerDriver
from nav_nodes.world.body import Body


class StarTracker(Aid):
    """Its readings come through the star tracker's interface, which knows the drivers' conventions."""

    kind, Config = "star_tracker", StarTrackerDriver
    topic, message = "attitude", "geometry_msgs/msg/QuaternionStamped"
    size, reading_name = 9, "attitude"

    def __init__(self, site: Any, body: Body) -> None:
        super().__init__(site, body)
        if self.config.reference != "map":
            raise InputError(
                "only the small_body mission takes star_tracker.reference inertial; give attitudes in the map"
            )

    @staticmethod
    def read(message: Attitude) -> np.ndarray:
        return message.map_from_sensor.ravel()

    def measure(self, values: np.ndarray, sensor: SensorState, errors: np.ndarray) -> Measurement:
        origin, sigma = np.zeros(3), np.radians(self.config.sigma_deg)
        turn = Pose(sensor.rotation, origin).step_to(Pose(values.reshape(3, 3), origin))[3:]
        return Measurement(turn / sigma, by_attitude=np.linalg.inv(left_jacobian(-turn)) / sigma)
