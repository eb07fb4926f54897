"""An IMU's state and clones of its pose, with a right-invariant error. docs/lander.md has the derivation."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, TypeVar

import numpy as np

from nav_nodes.geometry.pose import Pose, rotation_matrices, rotation_matrix, skew
from nav_nodes.rows import Rows
from nav_nodes.sensors.measurements import ImuSample

TURN, POSITION, VELOCITY, GYRO_BIAS, FORCE_BIAS = (slice(start, start + 3) for start in range(0, 15, 3))
POSE, BIASES, SIZE = slice(0, 6), slice(9, 15), 15
_IDENTITY3 = np.eye(3)
_AS_SHIFT = np.eye(3, 6, 3)
_Clones = TypeVar("_Clones", bound="PoseClones")


def position_jacobian(positions: np.ndarray) -> np.ndarray:
    """Of points that are fixed to a pose, by that pose's error: (..., 3, 6)."""
    return np.concatenate([-skew(positions), np.broadcast_to(_IDENTITY3, (*positions.shape, 3))], axis=-1)


@dataclass(frozen=True)
class Inertial:
    """The IMU's state at a stamp."""

    stamp: int
    pose: Pose
    velocity: np.ndarray
    biases: np.ndarray
    """Of the gyroscope, then of the accelerometer."""
    sample: ImuSample
    """The newest."""
    size: ClassVar[int] = SIZE

    @property
    def scale_direction(self) -> np.ndarray:
        return np.concatenate([np.zeros(3), self.pose.position, self.velocity, np.zeros(6)])

    @property
    def rate(self) -> np.ndarray:
        """Angular velocity in the map."""
        return self.pose.rotation @ (self.sample.values[:3] - self.biases[:3])

    def corrected(self, error: np.ndarray) -> "Inertial":
        """The error turns the whole map about its origin and then shifts it."""
        turn = rotation_matrix(error[TURN])
        pose = Pose(turn @ self.pose.rotation, turn @ self.pose.position + error[POSITION])
        velocity = turn @ self.velocity + error[VELOCITY]
        return Inertial(self.stamp, pose, velocity, self.biases + error[BIASES], self.sample)


@dataclass(frozen=True)
class PoseClones(Rows):
    """Earlier poses that a filter keeps in its state. Each has the same kind of error as the IMU's pose."""

    width: ClassVar[int] = 6
    rotations: np.ndarray = field(default_factory=lambda: np.zeros((0, 3, 3)))
    positions: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))

    @staticmethod
    def of(poses: list[Pose]) -> "PoseClones":
        return PoseClones(np.array([pose.rotation for pose in poses]), np.array([pose.position for pose in poses]))

    @property
    def size(self) -> int:
        return self.width * len(self.positions)

    @property
    def scale_direction(self) -> np.ndarray:
        return (self.positions @ _AS_SHIFT).ravel()

    def corrected(self: _Clones, error: np.ndarray) -> _Clones:
        errors = error.reshape(-1, self.width)
        turns = rotation_matrices(errors[:, TURN])
        positions = (turns @ self.positions[..., None])[..., 0] + errors[:, POSITION]
        return replace(self, rotations=turns @ self.rotations, positions=positions)


@dataclass(frozen=True)
class StampedClones(PoseClones):
    stamps: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
