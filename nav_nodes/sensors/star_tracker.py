"""The star tracker interface: the one place where an attitude driver's output is checked."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.sensors.driver import DriverConfig
from nav_nodes.sensors.measurements import Attitude, RawAttitude
from nav_nodes.stage import Stage


@dataclass(frozen=True)
class StarTrackerConfig:
    sigma_deg: float = parameter(0.02, help="the attitude noise, per axis", unit="deg", low=1e-6, high=90)


@dataclass(frozen=True)
class StarTrackerDriver(DriverConfig, StarTrackerConfig):
    scale: int = parameter(1, help="on the angle: -1 for a driver that gives the map in its own frame", low=-1, high=1)
    reference: Literal["map", "inertial"] = parameter(
        "map", help="what its attitudes are relative to; a small body may take any frame that does not turn"
    )

    def __post_init__(self) -> None:
        if not self.scale:
            raise InputError("star_tracker.scale must be 1 or -1")


class StarTrackerInterface(Stage):
    def __init__(self, config: StarTrackerDriver) -> None:
        super().__init__()
        self._config, self._sigma = config, float(np.radians(config.sigma_deg))
        self._last_stamp = -1

    def on_attitude(self, reading: RawAttitude) -> list[object]:
        stamp = self._config.our_stamp(reading.stamp)
        try:  # a matrix is the same for either sign of the quaternion
            rotation = Pose.from_xyzw(np.zeros(3), reading.xyzw * [1, 1, 1, self._config.scale]).rotation
        except InputError as error:  # drivers send zeros or NaN while they have no solution
            self.refuse("attitude_invalid", str(error))
            return []
        if stamp <= self._last_stamp:
            self.refuse("attitude_out_of_order")
            return []
        self._last_stamp = stamp
        self.used["attitudes"] += 1
        return [Attitude(stamp, reading.frame_id, rotation, self._sigma)]
