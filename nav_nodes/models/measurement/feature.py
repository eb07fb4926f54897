"""Features that a camera beside an IMU tracks, as landmarks on clones of the camera's pose."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix, skew
from nav_nodes.models.measurement.inverse_depth import InverseDepthLandmarks
from nav_nodes.models.motion.inertial import VELOCITY, Inertial, PoseClones, StampedClones
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS, FOCAL, MOUNT, READOUT
from nav_nodes.rows import Rows

LEAST_OBSERVATIONS = 5
LEAST_PARALLAX = 4.0  # sigmas of a track, for an observation to say anything of depth
_IDENTITY = np.eye(3)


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
    """Both as stated. The state has their errors."""


@dataclass(frozen=True)
class Observations(Rows):
    rows: np.ndarray
    """Of their landmarks."""
    pixels: np.ndarray
    sigmas: np.ndarray
    has_parallax: np.ndarray
    """Where it is false, the observation is not allowed to move its landmark's depth."""


class SlamState(Blocks):
    """The core, which is `imu` and then any calibration blocks; then `clones`, `landmarks` and `fix_poses`.

    The last are the poses of frames whose terrain fixes have yet to come.

    The calibration block `time_offsets` says how long after its stamp each camera took a frame, by the IMU's clock.
    `navigation/calibration.py` describes the others.
    """

    @staticmethod
    def unmapped(imu: Inertial, **calibration: np.ndarray) -> "SlamState":
        tables = {"clones": PoseClones(), "landmarks": AnchoredLandmarks(), "fix_poses": StampedClones()}
        return SlamState(imu=imu, **calibration, **tables)

    @property
    def imu(self) -> Inertial:
        return self["imu"]

    @property
    def landmarks(self) -> AnchoredLandmarks:
        return self["landmarks"]

    @property
    def core_size(self) -> int:
        return self.at("clones").start

    @cached_property
    def points(self) -> np.ndarray:
        return self._scaled_points(self.landmarks) / np.maximum(self.landmarks.coordinates[:, 2:], 1e-9)

    def sensor_pose(self, imu_from_sensor: Pose, camera: int | None = None) -> tuple[Pose, np.ndarray]:
        """When it took its reading, with the Jacobian of that pose's error by the core's."""
        imu, jacobian = self.imu, np.eye(6, self.core_size)
        if camera is None:
            return imu.pose @ imu_from_sensor, jacobian
        rate, offset = imu.rate, self["time_offsets"][camera]
        later = Pose(rotation_matrix(rate * offset) @ imu.pose.rotation, imu.pose.position + imu.velocity * offset)
        jacobian[3:, VELOCITY] = offset * _IDENTITY
        by_offset = np.concatenate([rate, imu.velocity + skew(later.position) @ rate])
        jacobian[:, self.at("time_offsets").start + camera] = by_offset
        return later @ imu_from_sensor, jacobian

    def camera_pose(self, camera: MountedCamera) -> tuple[Pose, np.ndarray]:
        """The same for the time of a camera's first row, and with its mount's error."""
        if camera not in self._camera_poses:
            stated, error = camera.imu_from_camera, rotation_matrix(self.camera_errors(camera)[MOUNT])
            pose, jacobian = self.sensor_pose(Pose(stated.rotation @ error, stated.position), camera.index)
            by_mount = np.concatenate([_IDENTITY, skew(pose.position)]) @ pose.rotation
            jacobian[:, self.camera_columns(camera)[MOUNT]] = by_mount
            jacobian.flags.writeable, self._camera_poses[camera] = False, (pose, jacobian)
        return self._camera_poses[camera]

    @cached_property
    def _camera_poses(self) -> dict[MountedCamera, tuple[Pose, np.ndarray]]:
        """Kept, since several steps of a frame ask for the same one."""
        return {}

    def camera_columns(self, camera: MountedCamera) -> np.ndarray:
        return self.at(CAMERAS).start + CAMERA_SIZE * camera.index + np.arange(CAMERA_SIZE)

    def camera_errors(self, camera: MountedCamera) -> np.ndarray:
        return self[CAMERAS].reshape(-1, CAMERA_SIZE)[camera.index]

    def seen_from(self, pose: Pose, by_core: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Landmarks in a sensor's frame, each times its inverse depth, and their Jacobians (N, 3, size).

        The Jacobians by the sensor's pose and by the anchor's are equal and opposite wherever they are taken.
        So no update can learn the position or heading of the whole, which nothing measures.
        """
        seen, clones = self.landmarks[rows], self["clones"]
        inverse_depths, scaled = seen.coordinates[:, 2:], self._scaled_points(seen)
        by_pose = pose.rotation.T @ np.concatenate([skew(scaled), -inverse_depths[..., None] * _IDENTITY], axis=2)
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
    pose, pose_by_core = state.camera_pose(camera)
    rays, jacobians = state.seen_from(pose, pose_by_core, seen.rows)
    predicted, by_ray, by_inverse_depth, by_core = _project(
        camera, state, pose, rays, state.landmarks.inverse_depths[seen.rows]
    )
    jacobians, each, depths = by_ray @ jacobians, np.arange(len(rays)), state.columns("landmarks", seen.rows)[:, 2]
    jacobians[..., : state.core_size] += by_core
    jacobians[each, :, depths] = (jacobians[each, :, depths] + by_inverse_depth) * seen.has_parallax[:, None]
    jacobians /= seen.sigmas[:, None, None]
    return ((seen.pixels - predicted) / seen.sigmas[:, None]).ravel(), jacobians.reshape(-1, state.size)


def back_project(
    camera: MountedCamera, state: SlamState, pose: Pose, pixels: np.ndarray, inverse_depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coordinates, in the frame of the camera's present `pose`, of the landmarks that project to these pixels.

    Also their Jacobians by the core (N, 3, core), and by their own pixel and inverse depth (N, 3, 3).
    """
    rays = camera.pinhole.zoomed(1 + state.camera_errors(camera)[FOCAL]).rays(pixels)
    predicted, by_ray, by_inverse_depth, by_core = _project(camera, state, pose, rays, inverse_depths)
    by_pixel = np.zeros((len(rays), 3, 2))
    by_pixel[:, :2] = np.linalg.inv(by_ray[..., :2])
    coordinates = np.column_stack([rays[:, :2], inverse_depths]) + (by_pixel @ (pixels - predicted)[..., None])[..., 0]
    by_own = np.concatenate([by_pixel, np.eye(3)[:, 2:] - by_pixel @ by_inverse_depth[..., None]], axis=2)
    return coordinates, -by_pixel @ by_core, by_own


def _project(
    camera: MountedCamera, state: SlamState, pose: Pose, rays: np.ndarray, inverse_depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The pixels of rays at the time of the first row, with their Jacobians by ray, inverse depth and core.

    Each ray moves with the camera until its own row is exposed. Nothing here may use a measured pixel: noise that
    a Jacobian shares with its residual would bias the calibration.
    """
    errors, columns = state.camera_errors(camera), state.camera_columns(camera)
    pinhole = camera.pinhole.zoomed(1 + errors[FOCAL])
    turning, velocity = skew(state.imu.rate @ pose.rotation), state.imu.velocity @ pose.rotation
    rates = -rays @ turning.T - inverse_depths[:, None] * velocity
    shares = (pinhole.project(rays)[:, 1] / pinhole.height).clip(0, 1)
    lags = (errors[READOUT] * shares)[:, None, None]
    exposed = rays + lags[:, 0] * rates
    pixels, by_ray = pinhole.project(exposed), pinhole.projection_jacobians(exposed)
    by_core = np.zeros((len(rays), 2, state.core_size))
    by_core[..., VELOCITY] = -lags * inverse_depths[:, None, None] * by_ray @ pose.rotation.T
    by_core[..., columns[FOCAL]] = (pixels - [pinhole.cx, pinhole.cy]) / (1 + errors[FOCAL])
    by_core[..., columns[READOUT]] = shares[:, None] * (by_ray @ rates[..., None])[..., 0]
    return pixels, by_ray - lags * by_ray @ turning, -lags[:, 0] * (by_ray @ velocity), by_core
