"""Free flight in a body's gravity. A state is position and velocity, centred on the body and not rotating."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nav_nodes.world.body import RoundBody


@dataclass(frozen=True)
class Orbit:
    """That state as a filter's block."""

    values: np.ndarray
    size: ClassVar[int] = 6

    @property
    def scale_direction(self) -> np.ndarray:
        return self.values

    def corrected(self, error: np.ndarray) -> "Orbit":
        return Orbit(self.values + error)


def propagate(body: RoundBody, state: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """The state that much later, and its transition matrix."""
    from scipy.integrate import solve_ivp  # slow to import, and only orbits need it

    def rates(_: float, flat: np.ndarray) -> np.ndarray:
        acceleration, gradient = body.gravity_at(flat[:3])
        return np.concatenate([flat[3:6], acceleration, flat[24:], (gradient @ flat[6:24].reshape(3, 6)).ravel()])

    if not seconds:
        return state, np.eye(6)
    start = np.concatenate([state, np.eye(6).ravel()])
    units = np.repeat([body.radius, body.radius * body.grazing_rate], 3)
    floors = np.concatenate([1e-12 * units, 1e-9 * np.outer(units, 1 / units).ravel()])
    end = solve_ivp(rates, (0, seconds), start, "DOP853", first_step=abs(seconds), rtol=1e-10, atol=floors).y[:, -1]
    return end[:6], end[6:].reshape(6, 6)


def process_noise(seconds: float, density: float) -> np.ndarray:
    """Q of white acceleration with that density, in m/s^2/sqrt(Hz)."""
    return density**2 * np.kron([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]], np.eye(3))
