"""The star tracker interface: the one place where an attitude driver's output is checked."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.sensors.measurements import Attitude, RawAttitude
from nav_nodes.stage import Stage


@dataclass(frozen=True)
class StarTrackerConfig:
    sigma_deg: float = parameter(0.02, help="the attitude noise, per axis", unit="deg", low=1e-6, high=90)


class StarTrackerInterface(Stage):
    def __init__(self, config: StarTrackerConfig) -> None:
        super().__init__()
        self._sigma = float(np.radians(config.sigma_deg))
        self._last_stamp = -1

    def on_attitude(self, reading: RawAttitude) -> list[object]:
        try:
            rotation = Pose.from_xyzw(np.zeros(3), reading.xyzw).rotation
        except InputError as error:  # drivers send zeros or NaN while they have no solution
            self.refuse("attitude_invalid", str(error))
            return []
        if reading.stamp <= self._last_stamp:
            self.refuse("attitude_out_of_order")
            return []
        self._last_stamp = reading.stamp
        self.used["attitudes"] += 1
        return [Attitude(reading.stamp, reading.frame_id, rotation, self._sigma)]
