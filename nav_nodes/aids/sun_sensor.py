"""A Sun sensor: the direction towards the Sun along its own axes. With gravity, it gives the heading."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes.aids.aid import Aid, Measurement, SensorState
from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import rotation_matrix, skew
from nav_nodes.navigation.calibration import ErrorPrior
from nav_nodes.parameters import parameter
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.body import Body
from nav_nodes.world.maps import MapConfig, SiteMaps
from nav_nodes.world.shading import Sun


@dataclass(frozen=True)
class SunSensorConfig:
    sigma_deg: float = parameter(0.1, help="the noise, per axis", unit="deg", low=1e-6, high=90)
    sun_sigma_deg: float = parameter(0.05, help="how wrong the stated Sun may be", unit="deg", low=0, high=10)


class SunSensor(Aid):
    kind, Config = "sun_sensor", SunSensorConfig
    topic, message = "direction", "geometry_msgs/msg/Vector3Stamped"
    size = 3
    sections = ("sun", "map")

    def __init__(self, site: Any, body: Body) -> None:
        super().__init__(site, body)
        if site.sun.azimuth_deg is None or site.sun.elevation_deg is None:
            raise InputError("a Sun sensor needs sun.azimuth_deg and sun.elevation_deg")
        if body.map_rate.any() and site.initial.stamp is None:
            raise InputError(
                "the Sun moves over a turning body, so a Sun sensor needs initial.stamp, when it was there"
            )
        north = 0.0
        if isinstance(site.map, MapConfig) and site.map.is_given:
            north = SiteMaps(site.map).azimuth_offset_deg(site.sun, site.initial.map_from_base.position[:2])
        elif site.sun.azimuth_from == "true_north":
            reference = getattr(site.map, "georeference", None)
            north = reference.true_north_deg(site.initial.map_from_base.position[:2]) if reference else 0.0
        self._sun = Sun(site.sun.azimuth_deg + north, site.sun.elevation_deg).direction
        self._sun_axes = _across(self._sun).T
        self._map_rate, self._epoch = body.map_rate, site.initial.stamp or 0.0

    @staticmethod
    def read(message: Any) -> list[float]:
        return [message.vector.x, message.vector.y, message.vector.z]

    @property
    def errors(self) -> Sequence[ErrorPrior]:
        """The stated Sun's, along two axes across it."""
        sigma = float(np.radians(self.config.sun_sigma_deg))
        return [ErrorPrior(f"sun_error_{axis}", sigma, "sun_sensor.sun_sigma_deg") for axis in (1, 2)]

    def measure(self, values: np.ndarray, sensor: SensorState, errors: np.ndarray) -> Measurement:
        if not values.any():
            raise InputError("the Sun sensor gives a vector of zeros")
        since_epoch = rotation_matrix(-self._map_rate * (sensor.stamp / NANOSECONDS - self._epoch))
        sun = since_epoch @ (self._sun + self._sun_axes @ errors)
        sun /= np.linalg.norm(sun)
        predicted = sun @ sensor.rotation
        axes = _across(predicted)
        # The residual is the whole angle, or the opposite direction would fit too.
        aside = axes @ values
        bearing = np.arctan2(aside[1], aside[0])
        angle = np.arctan2(np.linalg.norm(aside), predicted @ values)
        sigma = np.radians(self.config.sigma_deg)
        by_sun = axes @ sensor.rotation.T / sigma
        return Measurement(
            angle / sigma * np.array([np.cos(bearing), np.sin(bearing)]),
            by_attitude=by_sun @ skew(sun),
            by_errors=by_sun @ since_epoch @ self._sun_axes,
        )


def _across(direction: np.ndarray) -> np.ndarray:
    """Two rows that are square to a unit vector and to each other."""
    first = np.cross(direction, np.eye(3)[np.abs(direction).argmin()])
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(direction, first)])
