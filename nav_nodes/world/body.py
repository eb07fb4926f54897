"""The body that a vehicle moves over or round. Each kind's fields are the `body` section of a site file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose, rotation_matrix, skew
from nav_nodes.parameters import parameter

_POLE, _STILL = np.array([0, 0, 1.0]), np.zeros(3)
_DEEPEST = 0.3  # of the radius; a wild estimate may pass through the body


class Body(Protocol):
    @property
    def map_rate(self) -> np.ndarray:
        """The angular velocity with which the map itself turns."""

    def up(self, position: np.ndarray) -> np.ndarray:
        """The local vertical, in the map."""

    def gravity_at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The acceleration in the map, and its gradient."""


@dataclass(frozen=True)
class FlatBody:
    gravity: float = parameter(help="downwards along the map's z", unit="m/s^2", low=0, high=1e7)
    map_rate = _STILL

    def up(self, position: np.ndarray) -> np.ndarray:
        return _POLE

    def gravity_at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0, 0, -self.gravity]), np.zeros((3, 3))


@dataclass(frozen=True)
class RoundBody:
    """A spinning, oblate body whose centre is the map's origin."""

    mu: float = parameter(help="the gravitational parameter", unit="m^3/s^2", low=1e-12, high=1e27)
    radius: float = parameter(
        help="the reference radius of J2, and about that of the surface", unit="m", low=1e-3, high=1e12
    )
    j2: float = parameter(0.0, help="the oblateness coefficient", low=-1, high=1)
    spin_rate: float = parameter(0.0, help="about the map's +z", unit="rad/s", low=-100, high=100)
    map_rate = _STILL

    @property
    def grazing_rate(self) -> float:
        """The angular rate of a circular orbit at the surface, sqrt(mu / radius^3). It sets the scene's time scale."""
        return float(np.sqrt(self.mu / self.radius**3))

    def map_from_body(self, seconds: float) -> np.ndarray:
        """That long after the two frames were the same."""
        return rotation_matrix(_POLE * (self.spin_rate * seconds % (2 * np.pi)))

    def up(self, position: np.ndarray) -> np.ndarray:
        return position / (np.linalg.norm(position) + 1e-9)

    def gravity_at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distance = max(float(np.sqrt(position @ position)), _DEEPEST * self.radius)
        up = position / distance
        sine, oblate = up[2], 1.5 * self.j2 * (self.radius / distance) ** 2
        radial = 1 + oblate * (1 - 5 * sine**2)
        mixed = np.outer(up, _POLE)
        gradient = (
            radial * np.eye(3)
            - (3 + oblate * (5 - 35 * sine**2)) * np.outer(up, up)
            - 10 * oblate * sine * (mixed + mixed.T)
        )
        gradient[2, 2] += 2 * oblate
        return -self.mu / distance**2 * (radial * up + 2 * oblate * sine * _POLE), -self.mu / distance**3 * gradient


@dataclass(frozen=True)
class TurningSite:
    """A round body as seen from a map that is fixed to its surface, with x east, y north and z up at a latitude."""

    body: RoundBody
    latitude: float

    @cached_property
    def _body_from_map(self) -> Pose:
        sine, cosine = np.sin(self.latitude), np.cos(self.latitude)
        rotation = np.array([[0, -sine, cosine], [1, 0, 0], [0, cosine, sine]])
        return Pose(rotation, self.body.radius * rotation[:, 2])

    @cached_property
    def map_rate(self) -> np.ndarray:
        return self.body.spin_rate * self._body_from_map.rotation[2]

    @cached_property
    def _centrifugal(self) -> np.ndarray:
        return -np.linalg.matrix_power(skew(self.body.spin_rate * _POLE), 2)

    def up(self, position: np.ndarray) -> np.ndarray:
        return self.body.up(self._body_from_map.apply(position)) @ self._body_from_map.rotation

    def gravity_at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the centrifugal part."""
        rotation, point = self._body_from_map.rotation, self._body_from_map.apply(position)
        gravity, gradient = self.body.gravity_at(point)
        return (gravity + self._centrifugal @ point) @ rotation, rotation.T @ (gradient + self._centrifugal) @ rotation


@dataclass(frozen=True, eq=False)
class TurningPlane:
    """A flat map on a turning body, for a flight that is too short for the ground's curve to matter."""

    gravity: float
    map_rate: np.ndarray

    def up(self, position: np.ndarray) -> np.ndarray:
        return _POLE

    def gravity_at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -self.gravity * _POLE, np.zeros((3, 3))


@dataclass(frozen=True)
class SurfaceConfig:
    """The body under a vehicle with an IMU: flat if its gravity is given, and otherwise round."""

    gravity: float | None = parameter(
        None,
        help="downwards along the map's z, on a flat body; or give mu and radius for a round one",
        unit="m/s^2",
        low=0,
        high=1e7,
    )
    mu: float | None = parameter(None, help="the gravitational parameter", unit="m^3/s^2", low=1e-12, high=1e27)
    radius: float | None = parameter(None, help="of the sphere that heights are above", unit="m", low=1e-3, high=1e12)
    j2: float = parameter(0.0, help="the oblateness coefficient", low=-1, high=1)
    spin_rate: float = parameter(0.0, help="eastwards", unit="rad/s", low=-100, high=100)

    @property
    def surface_gravity(self) -> float:
        if self.gravity is not None:
            return self.gravity
        if self.mu is None or self.radius is None:
            raise InputError("body.gravity is missing; set it to a number in m/s^2, or give body.mu and body.radius")
        return self.mu / self.radius**2

    @property
    def curved_radius(self) -> float | None:
        return self.radius if self.gravity is None else None

    def plane_at(self, latitude_deg: float, true_north_deg: float) -> TurningPlane:
        """For a flat map there, on which true north is that far clockwise from y. A stated gravity is the whole."""
        latitude, gravity = np.radians(latitude_deg), self.surface_gravity
        if self.gravity is None and self.mu and self.radius:
            site = TurningSite(RoundBody(self.mu, self.radius, self.j2, self.spin_rate), latitude)
            gravity = float(np.linalg.norm(site.gravity_at(np.zeros(3))[0]))
        pole = np.array([0, np.cos(latitude), np.sin(latitude)])
        return TurningPlane(gravity, self.spin_rate * rotation_matrix(-np.radians(true_north_deg) * _POLE) @ pole)

    def body_at(self, origin_deg: tuple[float, float] | None) -> Body:
        """For a map with its origin at that latitude and longitude."""
        flat = FlatBody(self.surface_gravity)
        if self.gravity is not None or self.mu is None or self.radius is None:
            return flat
        if origin_deg is None:
            raise InputError("a round body needs map.origin_deg, the latitude and east longitude of the map's origin")
        return TurningSite(RoundBody(self.mu, self.radius, self.j2, self.spin_rate), np.radians(origin_deg[0]))


LEVEL_GROUND, SMALL_BODY = FlatBody(0.0), RoundBody(0.0, 1.0)
"""For missions that need to know only which way is up."""


def off_nadir_deg(body: Body, map_from_camera: Pose) -> float:
    """How far a camera looks from straight down."""
    cosine = -body.up(map_from_camera.position) @ map_from_camera.rotation[:, 2]
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))
