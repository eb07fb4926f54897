"""The filter's mean: the IMU's state, each camera's time offset, and inverse-depth landmarks on their anchors."""

from dataclasses import dataclass, field, replace

import numpy as np

from nav_nodes.geometry.pose import Pose, rotation_matrices, rotation_matrix, skew
from nav_nodes.models.motion import inertial
from nav_nodes.models.motion.inertial import POSE, POSITION, VELOCITY, Inertial

CAMERAS = 2
CORE = inertial.SIZE + CAMERAS
"""The error vector is the IMU's 15, the time offsets, then 6 for each anchor, then 3 for each landmark."""


@dataclass(frozen=True)
class SlamState:
    imu: Inertial
    time_offsets: np.ndarray = field(default_factory=lambda: np.zeros(CAMERAS))
    """A frame was taken this long after its stamp, by the IMU's clock."""
    anchor_rotations: np.ndarray = field(default_factory=lambda: np.zeros((0, 3, 3)))
    anchor_positions: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """An anchor is the camera's pose in a frame where landmarks began."""
    landmarks: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """x / z, y / z and 1 / z in the anchor's frame."""
    anchors: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """Each landmark's."""
    ids: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    """`CAMERAS` times the track's id, plus its camera."""

    @property
    def first_landmark(self) -> int:
        return CORE + 6 * len(self.anchor_positions)

    @property
    def size(self) -> int:
        return self.first_landmark + self.landmarks.size

    @property
    def points(self) -> np.ndarray:
        return self._scaled_points(np.arange(len(self.ids))) / np.maximum(self.landmarks[:, 2:], 1e-9)

    @property
    def growth(self) -> np.ndarray:
        """The error that makes the whole map larger, which images cannot see."""
        direction = np.zeros(self.size)
        direction[POSITION], direction[VELOCITY] = self.imu.pose.position, self.imu.velocity
        direction[CORE : self.first_landmark].reshape(-1, 6)[:, 3:] = self.anchor_positions
        direction[self.first_landmark + 2 :: 3] = -self.landmarks[:, 2]
        return direction

    def corrected(self, error: np.ndarray) -> "SlamState":
        poses = error[CORE : self.first_landmark].reshape(-1, 6)
        turns = rotation_matrices(poses[:, :3])
        return replace(
            self,
            imu=self.imu.corrected(error),
            time_offsets=self.time_offsets + error[inertial.SIZE : CORE],
            anchor_rotations=turns @ self.anchor_rotations,
            anchor_positions=(turns @ self.anchor_positions[..., None])[..., 0] + poses[:, 3:],
            landmarks=self.landmarks + error[self.first_landmark :].reshape(-1, 3),
        )

    def sensor_pose(self, imu_from_sensor: Pose, camera: int | None) -> tuple[Pose, np.ndarray]:
        """When it took its reading, with the Jacobian of that pose's error by the core's."""
        imu, rate, jacobian = self.imu, self.imu.rate, np.zeros((6, CORE))
        offset = 0.0 if camera is None else self.time_offsets[camera]
        later = Pose(rotation_matrix(rate * offset) @ imu.pose.rotation, imu.pose.position + imu.velocity * offset)
        jacobian[:, POSE], jacobian[3:, VELOCITY] = np.eye(6), offset * np.eye(3)
        if camera is not None:
            jacobian[:, inertial.SIZE + camera] = np.concatenate([rate, imu.velocity + skew(later.position) @ rate])
        return later @ imu_from_sensor, jacobian

    def seen_from(self, pose: Pose, by_core: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Landmarks in a sensor's frame, each times its inverse depth, and their Jacobians (N, 3, size).

        The Jacobians by the sensor's pose and by the anchor's are equal and opposite wherever they are taken.
        So no update can learn the position or heading of the whole, which nothing measures.
        """
        anchors, inverse_depths, scaled = self.anchors[rows], self.landmarks[rows, 2:], self._scaled_points(rows)
        by_pose = pose.rotation.T @ np.concatenate([skew(scaled), -inverse_depths[..., None] * np.eye(3)], axis=2)
        baselines = self.anchor_positions[anchors] - pose.position
        by_own = pose.rotation.T @ np.concatenate(
            [self.anchor_rotations[anchors][:, :, :2], baselines[..., None]], axis=2
        )
        jacobians, each = np.zeros((len(rows), self.size, 3)), np.arange(len(rows))[:, None]
        jacobians[:, :CORE] = (by_pose @ by_core).transpose(0, 2, 1)
        jacobians[each, CORE + 6 * anchors[:, None] + np.arange(6)] = -by_pose.transpose(0, 2, 1)
        jacobians[each, self.first_landmark + 3 * rows[:, None] + np.arange(3)] = by_own.transpose(0, 2, 1)
        return (scaled - inverse_depths * pose.position) @ pose.rotation, jacobians.transpose(0, 2, 1)

    def _scaled_points(self, rows: np.ndarray) -> np.ndarray:
        """Map points times their inverse depths, which is finite even at infinity."""
        rotations, own = self.anchor_rotations[self.anchors[rows]], self.landmarks[rows]
        rays = (rotations[:, :, :2] @ own[:, :2, None])[..., 0] + rotations[:, :, 2]
        return rays + own[:, 2:] * self.anchor_positions[self.anchors[rows]]
