"""Motion round a spinning, oblate body. A state is position and velocity, centred on the body and not rotating."""

from dataclasses import dataclass

import numpy as np
import scipy


@dataclass(frozen=True)
class Elements:
    """Osculating, against the body's equator and the map's x. Angles are in radians."""

    semi_major_axis: float
    eccentricity: float
    inclination: float
    ascending_node: float
    periapsis_argument: float
    true_anomaly: float

    @staticmethod
    def of(state: np.ndarray, mu: float) -> "Elements":
        """Where the node or the periapsis is undefined, the angles still add up to the right direction."""
        position, velocity = state[:3], state[3:]
        momentum, distance = np.cross(position, velocity), np.linalg.norm(position)
        node = np.arctan2(momentum[0], -momentum[1]) if momentum[:2].any() else 0.0
        inclination = np.arctan2(np.hypot(*momentum[:2]), momentum[2])
        plane = scipy.spatial.transform.Rotation.from_euler("ZX", [node, inclination]).as_matrix()
        apse, here = (np.cross(velocity, momentum) / mu - position / distance) @ plane, position @ plane
        argument = np.arctan2(apse[1], apse[0])
        angles = np.array([node, argument, np.arctan2(here[1], here[0]) - argument]) % (2 * np.pi)
        semi_major_axis = float(1 / (2 / distance - velocity @ velocity / mu))
        return Elements(semi_major_axis, float(np.linalg.norm(apse)), float(inclination), *angles.tolist())

    def state(self, mu: float) -> np.ndarray:
        e, cosine, sine = self.eccentricity, np.cos(self.true_anomaly), np.sin(self.true_anomaly)
        latus = self.semi_major_axis * (1 - e**2)
        position = latus / (1 + e * cosine) * np.array([cosine, sine, 0])
        velocity = np.sqrt(mu / latus) * np.array([-sine, e + cosine, 0])
        map_from_perifocal = scipy.spatial.transform.Rotation.from_euler(
            "ZXZ", [self.ascending_node, self.inclination, self.periapsis_argument]
        )
        return map_from_perifocal.apply(np.array([position, velocity])).ravel()


def orbit_axes(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Rows that are the radial, along-track and cross-track directions."""
    radial, normal = position / np.linalg.norm(position), np.cross(position, velocity)
    normal /= np.linalg.norm(normal) + 1e-300
    return np.array([radial, np.cross(normal, radial), normal])
