"""The body that a vehicle moves over or round. Each kind's fields are the `body` section of a site file."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.parameters import parameter

_POLE = np.array([0, 0, 1.0])
_DEEPEST = 0.3  # of the radius; a wild estimate may pass through the body


class Body(Protocol):
    def up(self, position: np.ndarray) -> np.ndarray:
        """The local vertical, in the map."""

    def gravity_at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The acceleration in the map, and its gradient."""


@dataclass(frozen=True)
class FlatBody:
    gravity: float = parameter(help="downwards along the map's z", unit="m/s^2", low=0, high=1e7)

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


LEVEL_GROUND, SMALL_BODY = FlatBody(0.0), RoundBody(0.0, 1.0)
"""For missions that need to know only which way is up."""


def off_nadir_deg(body: Body, map_from_camera: Pose) -> float:
    """How far a camera looks from straight down."""
    cosine = -body.up(map_from_camera.position) @ map_from_camera.rotation[:, 2]
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))
