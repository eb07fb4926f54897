"""The filter's state: the vehicle's motion, its sensors' errors, clones of earlier poses, and landmarks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, left_jacobian, left_jacobians, rotation_matrices, rotation_matrix, skew
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS, MOUNT
from nav_nodes.rows import Rows
from nav_nodes.solvers.jacobian import Jacobian

TURN, POSITION, VELOCITY = slice(0, 3), slice(3, 6), slice(6, 9)
"""Of the motion's error, which is right-invariant: it turns the whole world about its origin, and shifts it."""
POSE, KINEMATICS = slice(0, 6), slice(0, 9)
INVERSE_DEPTH = -1
"""Among a landmark's own columns of a Jacobian, which are its anchor's and then its coordinates'."""
TIME_OFFSETS = "time_offsets"
"""The block that says how long after its stamp each camera took a frame, by the motion's clock."""
_IDENTITY = np.eye(3)
_AS_SHIFT = np.eye(3, 6, 3)
_Motion = TypeVar("_Motion", bound="MotionState")
_Clones = TypeVar("_Clones", bound="PoseClones")


def position_jacobian(positions: np.ndarray) -> np.ndarray:
    """Of points that are fixed to a pose, by that pose's error: (..., 3, 6)."""
    return np.concatenate([-skew(positions), np.broadcast_to(_IDENTITY, (*positions.shape, 3))], axis=-1)


def pose_jacobian(position: np.ndarray) -> np.ndarray:
    """Of a pose's step, as `Pose.moved` takes it, by its invariant error."""
    return np.vstack([position_jacobian(position), np.eye(3, 6)])


@dataclass(frozen=True)
class MotionState(ABC):
    """The platform's motion over the ground. The platform is the IMU if there is one, and otherwise `base_link`."""

    stamp: int
    pose: Pose
    velocity: np.ndarray
    size: ClassVar[int] = KINEMATICS.stop
    """A motion model's own errors follow those of the kinematics."""
    rate_jacobian: ClassVar[np.ndarray] = np.zeros((3, size))
    """Of `own_rate`."""

    @property
    @abstractmethod
    def own_rate(self) -> np.ndarray:
        """The angular velocity about the platform's axes."""

    @property
    def rate(self) -> np.ndarray:
        """The same about the world's."""
        return self.pose.rotation @ self.own_rate

    def twist_along(self, axes: np.ndarray) -> np.ndarray:
        """The velocity and the rate along a sensor's axes, which are that rotation's columns."""
        return (np.array([self.velocity, self.rate]) @ axes).ravel()

    @property
    def scale_direction(self) -> np.ndarray:
        return np.concatenate([np.zeros(3), self.pose.position, self.velocity, np.zeros(self.size - KINEMATICS.stop)])

    def corrected(self: _Motion, error: np.ndarray) -> _Motion:
        """By the exponential map, under which a turn about any point is exact, however far that is from the origin."""
        screw = left_jacobian(error[TURN])
        return self.moved(error, screw @ error[POSITION], screw @ error[VELOCITY])

    def moved(self: _Motion, error: np.ndarray, shift: np.ndarray, velocity_change: np.ndarray) -> _Motion:
        """Turned about the origin by that error's turn, and then shifted."""
        turn = rotation_matrix(error[TURN])
        pose = Pose(turn @ self.pose.rotation, turn @ self.pose.position + shift)
        return replace(self, pose=pose, velocity=turn @ self.velocity + velocity_change, **self._own_corrected(error))

    def _own_corrected(self, error: np.ndarray) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class PoseClones(Rows):
    """Earlier poses that the filter keeps in its state. Each has the same kind of error as the platform's pose."""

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
        shifts = left_jacobians(errors[:, TURN]) @ errors[:, POSITION, None]
        positions = (turns @ self.positions[..., None] + shifts)[..., 0]
        return replace(self, rotations=turns @ self.rotations, positions=positions)


@dataclass(frozen=True)
class StampedClones(PoseClones):
    stamps: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass(frozen=True)
class AnchoredLandmarks(Rows):
    """In inverse depth, in which an unknown range is near linear."""

    width: ClassVar[int] = 3
    ids: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    coordinates: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """x / z, y / z and 1 / z in the frame of its anchor."""
    anchors: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """For each, the row of the clone whose frame it is in."""

    @property
    def size(self) -> int:
        return self.coordinates.size

    @property
    def inverse_depths(self) -> np.ndarray:
        return self.coordinates[:, 2]

    @property
    def scale_direction(self) -> np.ndarray:
        return (self.coordinates * [0, 0, -1]).ravel()

    def corrected(self, error: np.ndarray) -> "AnchoredLandmarks":
        return replace(self, coordinates=self.coordinates + error.reshape(-1, self.width))


@dataclass(frozen=True)
class MountedCamera:
    index: int
    pinhole: Pinhole
    platform_from_camera: Pose
    """Both as stated. The state has their errors."""


class FilterState(Blocks):
    """The core, which is `motion` and then the sensors' errors; `clones` and `landmarks`; and what aids append."""

    @staticmethod
    def unmapped(motion: MotionState, **errors: np.ndarray) -> "FilterState":
        return FilterState(motion=motion, **errors, clones=PoseClones(), landmarks=AnchoredLandmarks())

    @property
    def motion(self) -> Any:
        """A `MotionState`, of the kind that the filter's motion model has."""
        return self["motion"]

    @property
    def landmarks(self) -> AnchoredLandmarks:
        return self["landmarks"]

    @property
    def core_size(self) -> int:
        return self.at("clones").start

    @cached_property
    def points(self) -> np.ndarray:
        return self._scaled_points(self.landmarks) / np.maximum(self.landmarks.coordinates[:, 2:], 1e-9)

    def clone(self, table: str, stamp: int) -> tuple[Pose, slice] | None:
        """The pose that a table of `StampedClones` has for that stamp, with its columns."""
        clones = self.blocks.get(table)
        if clones is None or stamp not in clones.stamps:
            return None
        row = clones.stamps.tolist().index(stamp)
        start = self.at(table).start + row * clones.width
        return Pose(clones.rotations[row], clones.positions[row]), slice(start, start + clones.width)

    def sensor_pose(self, platform_from_sensor: Pose) -> tuple[Pose, np.ndarray]:
        """With the Jacobian of that pose's error by the core's."""
        return self.motion.pose @ platform_from_sensor, np.eye(6, self.core_size)

    def camera_pose(self, camera: MountedCamera) -> tuple[Pose, np.ndarray]:
        """The same for the time of a camera's first row, and with its mount's error."""
        if camera not in self._camera_poses:
            stated, error = camera.platform_from_camera, rotation_matrix(self.camera_errors(camera)[MOUNT])
            platform, jacobian = self._platform_at_exposure(camera.index)
            pose = platform @ Pose(stated.rotation @ error, stated.position)
            by_mount = np.concatenate([_IDENTITY, skew(pose.position)]) @ pose.rotation
            jacobian[:, self.camera_columns(camera)[MOUNT]] = by_mount
            jacobian.flags.writeable = False
            self._camera_poses[camera] = pose, jacobian
        return self._camera_poses[camera]

    def _platform_at_exposure(self, camera: int) -> tuple[Pose, np.ndarray]:
        motion, jacobian = self.motion, np.eye(6, self.core_size)
        if TIME_OFFSETS not in self:
            return motion.pose, jacobian
        rate, offset = motion.rate, self[TIME_OFFSETS][camera]
        later = motion.pose.moved(offset * np.concatenate([motion.velocity, rate]))
        jacobian[POSITION, VELOCITY] = offset * _IDENTITY
        by_offset = np.concatenate([rate, motion.velocity + skew(later.position) @ rate])
        jacobian[:, self.at(TIME_OFFSETS).start + camera] = by_offset
        return later, jacobian

    @cached_property
    def _camera_poses(self) -> dict[MountedCamera, tuple[Pose, np.ndarray]]:
        """Kept, since several steps of a frame ask for the same one."""
        return {}

    def camera_columns(self, camera: MountedCamera) -> np.ndarray:
        return self.at(CAMERAS).start + CAMERA_SIZE * camera.index + np.arange(CAMERA_SIZE)

    def camera_errors(self, camera: MountedCamera) -> np.ndarray:
        return self[CAMERAS].reshape(-1, CAMERA_SIZE)[camera.index]

    def seen_from(self, pose: Pose, by_core: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        """Landmarks in a sensor's frame, each times its inverse depth. And their Jacobian.

        The Jacobians by the sensor's pose and by the anchor's are equal and opposite wherever they are taken.
        So no update can learn the position or heading of the whole, which nothing measures.
        """
        seen, clones = self.landmarks[rows], self["clones"]
        inverse_depths, scaled = seen.coordinates[:, 2:], self._scaled_points(seen)
        by_pose = pose.rotation.T @ np.concatenate([skew(scaled), -inverse_depths[..., None] * _IDENTITY], axis=2)
        baselines, axes = clones.positions[seen.anchors] - pose.position, clones.rotations[seen.anchors]
        by_own = pose.rotation.T @ np.concatenate([axes[:, :, :2], baselines[..., None]], axis=2)
        columns = np.hstack([self.columns("clones", seen.anchors), self.columns("landmarks", rows)])
        jacobian = Jacobian(by_pose @ by_core, np.concatenate([-by_pose, by_own], axis=2), columns)
        return (scaled - inverse_depths * pose.position) @ pose.rotation, jacobian

    def points_in(self, pose: Pose, by_core: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        """The same without that factor."""
        scaled, jacobian = self.seen_from(pose, by_core, rows)
        inverse_depths = np.maximum(self.landmarks.coordinates[rows, 2:], 1e-9)
        points = scaled / inverse_depths
        jacobian.by_own[..., INVERSE_DEPTH] -= points
        return points, jacobian.chained(_IDENTITY / inverse_depths[..., None])

    def _scaled_points(self, landmarks: AnchoredLandmarks) -> np.ndarray:
        """Points of the world times their inverse depths, which is finite even at infinity."""
        rotations, own = self["clones"].rotations[landmarks.anchors], landmarks.coordinates
        rays = (rotations[:, :, :2] @ own[:, :2, None])[..., 0] + rotations[:, :, 2]
        return rays + own[:, 2:] * self["clones"].positions[landmarks.anchors]
