"""The IMU's motion back from a keyframe to a reading that was taken shortly before it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nav_nodes.filter.state import POSITION, TURN, VELOCITY
from nav_nodes.geometry.pose import Pose, rotation_matrix, skew
from nav_nodes.motion.imu_state import FORCE_BIAS, GYRO_BIAS, SIZE, Inertial
from nav_nodes.stage import NANOSECONDS


@dataclass(frozen=True, eq=False)
class Lag:
    then: Inertial
    """As the filter had it at the reading's stamp. The rest was measured with its biases."""
    seconds: float
    step: Pose
    """Along the IMU's axes, and without the part that the velocity gives."""
    velocity_change: np.ndarray
    """Along the IMU's axes, and without gravity's part."""
    gravity: np.ndarray

    @staticmethod
    def between(then: Any, now: Inertial, now_from_then: Pose, gravity: np.ndarray) -> "Lag":
        seconds, rotation = (now.stamp - then.stamp) / NANOSECONDS, now.pose.rotation
        step = Pose(now_from_then.rotation, now_from_then.position + seconds * now.velocity @ rotation)
        return Lag(then, seconds, step, (then.velocity - now.velocity + seconds * gravity) @ rotation, gravity)

    def earlier(self, now: Inertial) -> tuple[Inertial, np.ndarray]:
        """The state at the reading's stamp, and the Jacobian of its error."""
        seconds, by_biases = self.seconds, self.seconds * (now.biases - self.then.biases)
        stepped = now.pose @ self.step
        rotation = stepped.rotation @ rotation_matrix(by_biases[:3])
        position = stepped.position - seconds * now.velocity
        velocity = now.velocity + now.pose.rotation @ (self.velocity_change + by_biases[3:]) - seconds * self.gravity
        jacobian = np.eye(SIZE)
        jacobian[TURN, GYRO_BIAS] = seconds * rotation
        jacobian[POSITION, VELOCITY] = -seconds * np.eye(3)
        jacobian[POSITION, GYRO_BIAS] = seconds * skew(position) @ rotation
        jacobian[VELOCITY, TURN] = -seconds * skew(self.gravity)
        jacobian[VELOCITY, GYRO_BIAS] = seconds * skew(velocity) @ rotation
        jacobian[VELOCITY, FORCE_BIAS] = seconds * now.pose.rotation
        return Inertial(self.then.stamp, Pose(rotation, position), velocity, now.biases, self.then.sample), jacobian
