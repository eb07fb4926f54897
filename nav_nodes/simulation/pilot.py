"""A vehicle that follows velocity commands in place of its scripted path."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from nav_nodes.geometry.pose import Pose, rotation_matrix

_RESPONSE = 3.0  # rad/s. Critically damped, so that acceleration is continuous and a sampled IMU misses nothing
_DYNAMICS = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, -(_RESPONSE**2), -2 * _RESPONSE, _RESPONSE**2], [0, 0, 0, 0.0]])
_LARGEST_TURN = 0.02  # rad in one step of the integration


class Pilot:
    def __init__(self, command_at: Callable[[float], np.ndarray], start: Pose, velocity: np.ndarray) -> None:
        """`command_at` waits for that second, and gives the twist wanted then, along the axes of `base_link`."""
        self._command_at, self._pose, self._seconds = command_at, start, 0.0
        self._rates, self._accelerations = np.append(velocity, np.zeros(3)), np.zeros(6)
        """Linear in the map, then angular in `base_link`."""

    def pose(self, seconds: float, ahead: float = 0.0) -> Pose:
        """Time only goes forward. `ahead` is a small offset from it, as of a camera's exposure."""
        if seconds > self._seconds:
            command, span, self._seconds = self._command_at(seconds), seconds - self._seconds, seconds
            steps = int(min(np.linalg.norm(command[3:]) * span / _LARGEST_TURN, 200)) + 1
            transition = linalg.expm(_DYNAMICS * span / steps)[:3]
            for _ in range(steps):
                wanted = np.append(self._pose.rotation @ command[:3], command[3:])
                state = [np.zeros(6), self._rates, self._accelerations, wanted]
                move, self._rates, self._accelerations = transition @ state
                self._pose = self._moved(move)
        return self._moved(self._rates * ahead)

    def inertial(self, seconds: float, base_from_imu: Pose, gravity: float) -> np.ndarray:
        """The exact rate and specific force."""
        rotation, rate, lever = self.pose(seconds).rotation, self._rates[3:], base_from_imu.position
        force = (self._accelerations[:3] + np.array([0, 0, gravity])) @ rotation
        force += np.cross(self._accelerations[3:], lever) + np.cross(rate, np.cross(rate, lever))
        return (np.array([rate, force]) @ base_from_imu.rotation).ravel()

    def _moved(self, move: np.ndarray) -> Pose:
        return Pose(self._pose.rotation, self._pose.position + move[:3]) @ Pose(rotation_matrix(move[3:]), np.zeros(3))
