"""The descent's path and attitude, and what an IMU feels of them on a turning body."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.flights import sway
from nav_nodes.simulation.lander.scenario import ApproachScenario

_DOWNRANGE = 0.3  # of the height
_PITCH_OVER, _DIVERT = (0.08, 0.22), (0.42, 0.66)  # shares of the duration
_SWAY = np.radians(1.5)
_STEP = 0.02  # s, for derivatives


@dataclass(frozen=True)
class LandingSite:
    mu: float
    radius: float
    spin_rate: float
    latitude_deg: float
    longitude_deg: float
    height: float
    """Of the ground round it, above the sphere."""


SITES = {
    "mars": LandingSite(4.282837e13, 3_396_190.0, 7.088218e-5, 18.44, 77.45, -2550.0),
    "moon": LandingSite(4.9028e12, 1_737_400.0, 2.6617e-6, -69.37, 32.32, 500.0),
}


class Approach:
    """A powered descent that ends above the map's origin, where the ground has the height `target`."""

    def __init__(self, scenario: ApproachScenario, site: LandingSite, target: float, rng: np.random.Generator) -> None:
        self._scenario, self._site, self._target = scenario, site, target
        self._heading, self._sway_seed = rng.uniform(0, 2 * np.pi), int(rng.integers(2**32))

    def poses(self, seconds: np.ndarray) -> list[Pose]:
        rotations, positions = self._at(seconds, Pose.identity())
        return list(map(Pose, rotations.as_matrix(), positions))

    def velocity(self, second: float) -> np.ndarray:
        before, after = self._path(second + np.array([-_STEP, _STEP]))
        return (after - before) / (2 * _STEP)

    def inertial(self, seconds: np.ndarray, base_from_imu: Pose) -> np.ndarray:
        """Rows of the exact rate and specific force, by differences in a frame that does not turn."""
        site, latitude, states = self._site, np.radians(self._site.latitude_deg), []
        for step in (-_STEP, 0, _STEP):
            rotations, positions = self._at(seconds + step, base_from_imu)
            turn = Rotation.from_rotvec(site.spin_rate * step * np.array([0, np.cos(latitude), np.sin(latitude)]))
            states.append((turn * rotations, turn.apply(positions + np.array([0, 0, site.radius]))))
        (earlier, before), (now, here), (later, after) = states
        gravity = -site.mu * here / np.linalg.norm(here, axis=1, keepdims=True) ** 3
        force = now.inv().apply((after - 2 * here + before) / _STEP**2 - gravity)
        return np.hstack([(earlier.inv() * later).as_rotvec() / (2 * _STEP), force])

    def _path(self, seconds: np.ndarray) -> np.ndarray:
        scenario, share = self._scenario, seconds / self._scenario.duration
        above = (scenario.start_height - scenario.end_height) * (1 - share) ** 3
        aside = scenario.divert * scenario.start_height * _fade_out(share, *_DIVERT)
        track = (-_DOWNRANGE * above + 1j * aside) * np.exp(1j * self._heading)
        return np.column_stack([track.real, track.imag, self._target + scenario.end_height + above])

    def _at(self, seconds: np.ndarray, mount: Pose) -> tuple[Rotation, np.ndarray]:
        """A sensor's attitudes and positions. The vehicle's z axis follows the thrust, apart from its lean and sway."""
        before, positions, after = (self._path(seconds + step) for step in (-1, 0, 1))
        thrust = after - 2 * positions + before + [0, 0, self._site.mu / self._site.radius**2]
        tilts = np.cross([0, 0, 1], thrust / np.linalg.norm(thrust, axis=1, keepdims=True))
        rng = np.random.default_rng(self._sway_seed)
        yaw, pitch, roll = (_SWAY * sway(rng, seconds, 8, 30) for _ in range(3))
        lean = np.radians(self._scenario.pitch_deg) * _fade_out(seconds / self._scenario.duration, *_PITCH_OVER)
        angles = np.column_stack([self._heading + 3 * yaw, pitch - lean, roll])
        rotations = Rotation.from_rotvec(tilts) * Rotation.from_euler("ZYX", angles)
        return rotations * Rotation.from_matrix(mount.rotation), positions + rotations.apply(mount.position)


def _fade_out(share: np.ndarray, start: float, end: float) -> np.ndarray:
    """Falls from 1 at `start` to 0 at `end`, with four continuous derivatives, so that the thrust turns smoothly."""
    x = np.clip((share - start) / (end - start), 0, 1)
    return 1 - x**5 * (126 + x * (-420 + x * (540 + x * (-315 + 70 * x))))
