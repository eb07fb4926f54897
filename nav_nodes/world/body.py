"""The body that a vehicle moves over or round."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import rotation_matrix
from nav_nodes.parameters import parameter

_POLE = np.array([0, 0, 1.0])


@dataclass(frozen=True)
class Body:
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

    def gravity(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The acceleration, and its gradient."""
        distance = max(
            float(np.sqrt(position @ position)), 0.3 * self.radius
        )  # a wild estimate may pass through the body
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

    def propagate(self, state: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """The state that much later, and its transition matrix."""
        from scipy.integrate import solve_ivp  # slow to import, and only orbits need it

        def rates(_: float, flat: np.ndarray) -> np.ndarray:
            acceleration, gradient = self.gravity(flat[:3])
            return np.concatenate([flat[3:6], acceleration, flat[24:], (gradient @ flat[6:24].reshape(3, 6)).ravel()])

        if not seconds:
            return state, np.eye(6)
        start = np.concatenate([state, np.eye(6).ravel()])
        units = np.repeat([self.radius, self.radius * self.grazing_rate], 3)
        floors = np.concatenate([1e-12 * units, 1e-9 * np.outer(units, 1 / units).ravel()])
        end = solve_ivp(rates, (0, seconds), start, "DOP853", first_step=abs(seconds), rtol=1e-10, atol=floors).y[:, -1]
        return end[:6], end[6:].reshape(6, 6)
