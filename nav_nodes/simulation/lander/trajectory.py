"""Ten descents of the kinds that Gonzalez Felício et al. fly, as smooth functions of time."""

import numpy as np
from scipy.spatial.transform import Rotation

from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.flights import sway
from nav_nodes.simulation.lander.scenario import MOVING_OFF, FlightScenario

_PASSAGE = 100.0  # s from one end of the track to the other
_HALF_LENGTH = 140.0  # m
_STEP = 2e-3  # s, for derivatives
# The kind of each trajectory, and the direction in which it runs, in degrees.
_TRAJECTORIES = (
    ("hover", 0),
    ("line", 0),
    ("line", 135),
    ("line", 200),
    ("line", 290),
    ("s", 20),
    ("s", 250),
    ("ellipse", 100),
    ("ellipse", 320),
    ("circle", 60),
    ("circle", 180),
)


class Descent:
    def __init__(self, scenario: FlightScenario, sway_seed: int) -> None:
        self._scenario, self._sway_seed = scenario, sway_seed
        self._kind, self._direction = _TRAJECTORIES[scenario.trajectory]

    def poses(self, seconds: np.ndarray, base_from_sensor: Pose | None = None) -> list[Pose]:
        rotations, positions = self._at(seconds, base_from_sensor or Pose.identity())
        return list(map(Pose, rotations.as_matrix(), positions))

    def velocity(self, second: float) -> np.ndarray:
        before, after = self.poses(second + np.array([-_STEP, _STEP]))
        return (after.position - before.position) / (2 * _STEP)

    def inertial(self, seconds: np.ndarray, base_from_imu: Pose) -> np.ndarray:
        """Rows of the exact rate and specific force."""
        (earlier, before), (now, here), (later, after) = (
            self._at(seconds + step, base_from_imu) for step in (-_STEP, 0, _STEP)
        )
        acceleration = (after - 2 * here + before) / _STEP**2 + np.array([0, 0, self._scenario.gravity])
        return np.hstack([(earlier.inv() * later).as_rotvec() / (2 * _STEP), now.inv().apply(acceleration)])

    def _under_way(self, seconds: np.ndarray) -> np.ndarray:
        """The time along the path and its sway. It stands still during the rest, and then gathers pace."""
        if not self._scenario.rest:
            return seconds
        since = seconds - self._scenario.rest
        # The integral of the smootherstep 6x^5 - 15x^4 + 10x^3, so that acceleration and jerk are continuous.
        x = np.clip(since / MOVING_OFF, 0, 1)
        return MOVING_OFF * x**4 * (x**2 - 3 * x + 2.5) + np.maximum(since - MOVING_OFF, 0)

    def _at(self, seconds: np.ndarray, mount: Pose) -> tuple[Rotation, np.ndarray]:
        scenario, seconds = self._scenario, self._under_way(seconds)
        # It starts at speed and slows towards the end of the passage, where a longer flight turns back.
        along = np.sin(np.radians(-55 + 125 * seconds / _PASSAGE)) / np.sin(np.radians(70))
        x, y = {
            "hover": (0 * along, 0 * along),
            "line": (along, 0 * along),
            "s": (along, 0.25 * np.sin(np.pi * along)),
            "ellipse": (np.sin(np.pi / 2 * along), 0.5 * np.cos(np.pi / 2 * along) - 0.25),
            "circle": (0.7 * np.sin(np.pi / 2 * along), 0.7 * np.cos(np.pi / 2 * along) - 0.35),
        }[self._kind]
        track = _HALF_LENGTH * (x + 1j * y) * np.exp(1j * np.radians(self._direction))
        fallen = 0 * seconds if self._kind == "hover" else seconds / self._under_way(np.array(scenario.duration))
        height = scenario.start_height + (scenario.end_height - scenario.start_height) * fallen
        positions = np.column_stack([track.real, track.imag, height])
        rng = np.random.default_rng(self._sway_seed)
        yaw, pitch, roll = (np.radians(scenario.tilt_deg) * sway(rng, seconds, 10, 40) for _ in range(3))
        rotations = Rotation.from_euler("ZYX", np.column_stack([np.radians(self._direction) + 3 * yaw, pitch, roll]))
        return rotations * Rotation.from_matrix(mount.rotation), positions + rotations.apply(mount.position)
