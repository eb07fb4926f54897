"""Features that a camera beside an IMU tracks, as landmarks on clones of the camera's pose."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix, skew
from nav_nodes.models.measurement.inverse_depth import InverseDepthLandmarks
from nav_nodes.models.motion.inertial import POSE, VELOCITY, Inertial, PoseClones
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.rows import Rows

LEAST_OBSERVATIONS = 5
LEAST_PARALLAX = 4.0  # sigmas of a track, for an observation to say anything of depth


@dataclass(frozen=True)
class AnchoredLandmarks(InverseDepthLandmarks):
    width: ClassVar[int] = 3
    ids: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    coordinates: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    anchors: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """For each, the row of the clone whose frame it is in."""


@dataclass(frozen=True)
class MountedCamera:
    index: int
    pinhole: Pinhole
    imu_from_camera: Pose


@dataclass(frozen=True)
class Observations(Rows):
    rows: np.ndarray
    """Of their landmarks."""
    pixels: np.ndarray
    sigmas: np.ndarray
    has_parallax: np.ndarray
    """Where it is false, the observation is not allowed to move its landmark's depth."""


class SlamState(Blocks):
    """The core, which is `imu` and then any calibration blocks; then `clones` and `landmarks`.

    The calibration block `time_offsets` says how long after its stamp each camera took a frame, by the IMU's clock.
    """

    @staticmethod
    def unmapped(imu: Inertial, **calibration: np.ndarray) -> "SlamState":
        return SlamState(imu=imu, **calibration, clones=PoseClones(), landmarks=AnchoredLandmarks())

    @property
    def imu(self) -> Inertial:
        return self["imu"]

    @property
    def landmarks(self) -> AnchoredLandmarks:
        return self["landmarks"]

    @property
    def core_size(self) -> int:
        return self.at("clones").start

    @property
    def points(self) -> np.ndarray:
        return self._scaled_points(self.landmarks) / np.maximum(self.landmarks.coordinates[:, 2:], 1e-9)

    def sensor_pose(self, imu_from_sensor: Pose, camera: int | None = None) -> tuple[Pose, np.ndarray]:
        """When it took its reading, with the Jacobian of that pose's error by the core's."""
        imu, rate, jacobian = self.imu, self.imu.rate, np.zeros((6, self.core_size))
        offset = 0.0 if camera is None else self["time_offsets"][camera]
        later = Pose(rotation_matrix(rate * offset) @ imu.pose.rotation, imu.pose.position + imu.velocity * offset)
        jacobian[:, POSE], jacobian[3:, VELOCITY] = np.eye(6), offset * np.eye(3)
        if camera is not None:
            by_offset = np.concatenate([rate, imu.velocity + skew(later.position) @ rate])
            jacobian[:, self.at("time_offsets").start + camera] = by_offset
        return later @ imu_from_sensor, jacobian

    def camera_pose(self, camera: MountedCamera) -> tuple[Pose, np.ndarray]:
        return self.sensor_pose(camera.imu_from_camera, camera.index)

    def seen_from(self, pose: Pose, by_core: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Landmarks in a sensor's frame, each times its inverse depth, and their Jacobians (N, 3, size).

        The Jacobians by the sensor's pose and by the anchor's are equal and opposite wherever they are taken.
        So no update can learn the position or heading of the whole, which nothing measures.
        """
        seen, clones = self.landmarks[rows], self["clones"]
        inverse_depths, scaled = seen.coordinates[:, 2:], self._scaled_points(seen)
        by_pose = pose.rotation.T @ np.concatenate([skew(scaled), -inverse_depths[..., None] * np.eye(3)], axis=2)
        baselines, axes = clones.positions[seen.anchors] - pose.position, clones.rotations[seen.anchors]
        by_own = pose.rotation.T @ np.concatenate([axes[:, :, :2], baselines[..., None]], axis=2)
        jacobians, each = np.zeros((len(rows), self.size, 3)), np.arange(len(rows))[:, None]
        jacobians[:, : self.core_size] = (by_pose @ by_core).transpose(0, 2, 1)
        jacobians[each, self.columns("clones", seen.anchors)] = -by_pose.transpose(0, 2, 1)
        jacobians[each, self.columns("landmarks", rows)] = by_own.transpose(0, 2, 1)
        return (scaled - inverse_depths * pose.position) @ pose.rotation, jacobians.transpose(0, 2, 1)

    def _scaled_points(self, landmarks: AnchoredLandmarks) -> np.ndarray:
        """Map points times their inverse depths, which is finite even at infinity."""
        rotations, own = self["clones"].rotations[landmarks.anchors], landmarks.coordinates
        rays = (rotations[:, :, :2] @ own[:, :2, None])[..., 0] + rotations[:, :, 2]
        return rays + own[:, 2:] * self["clones"].positions[landmarks.anchors]


def reprojection_model(camera: MountedCamera, seen: Observations, state: SlamState) -> tuple[np.ndarray, np.ndarray]:
    rays, jacobians = state.seen_from(*state.camera_pose(camera), seen.rows)
    jacobians[~seen.has_parallax, :, state.columns("landmarks", seen.rows[~seen.has_parallax])[:, 2]] = 0
    predicted, _, by_ray = camera.pinhole.observe(Pose.identity(), rays)
    jacobian = ((by_ray / seen.sigmas[:, None, None]) @ jacobians).reshape(-1, state.size)
    return ((seen.pixels - predicted) / seen.sigmas[:, None]).ravel(), jacobian
