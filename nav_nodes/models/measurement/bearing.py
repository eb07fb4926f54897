"""Bearings from an orbit to landmarks on a turning body."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.models.measurement.attitude import Pointing
from nav_nodes.models.measurement.camera_errors import ray_jacobians
from nav_nodes.models.measurement.inverse_depth import InverseDepthLandmarks
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.calibration import CAMERA_SIZE, CAMERAS
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.atlas import DESCRIPTOR_SIZE

_LEAST_RANGE = 0.01  # of the body's radius
_LEAST_COSINE = 0.1  # of the angle from the optical axis; a prediction may lie far outside the picture


@dataclass(frozen=True, eq=False)
class OrbitalView:
    """A camera as stated, and its motion over a round body, which a rolling shutter records."""

    camera: Pinhole
    map_from_camera: Pose
    twist: np.ndarray
    """Along the map's axes."""
    radius: float

    def jacobians(self, directions: np.ndarray) -> np.ndarray:
        """Of unit vectors in the map, by the camera's errors: (N, 3, 5)."""
        rotation, position = self.map_from_camera.rotation, self.map_from_camera.position
        local, twist = directions @ rotation, (self.twist.reshape(2, 3) @ rotation).ravel()
        cosines = local[:, 2].clip(_LEAST_COSINE)
        depths = meet_sphere(position, directions, self.radius)[0] * cosines
        by_errors = rotation @ ray_jacobians(self.camera, local / cosines[:, None], twist, 1 / depths)
        return (by_errors - directions[..., None] * (directions[:, None] @ by_errors)) * cosines[:, None, None]


@dataclass(frozen=True, eq=False)
class Bearings:
    """Unit vectors to tracked features, in the map, from `offset` away from `base_link`."""

    stamp: int
    ids: np.ndarray
    directions: np.ndarray
    sigmas: np.ndarray
    descriptors: np.ndarray
    attitude_sigma: float = 0.0
    """An error that they all share."""
    pixel: float = 0.0
    """The angle of one pixel."""
    offset: np.ndarray | float = 0.0
    view: OrbitalView | None = None
    """If they come from a camera, whose errors they then have."""

    @staticmethod
    def of(tracks: Tracks, pointing: Pointing, view: OrbitalView, offset: np.ndarray, pixel_sigma: float) -> "Bearings":
        rays = view.camera.rays(tracks.pixels) @ view.map_from_camera.rotation.T
        directions, pixel = rays / np.linalg.norm(rays, axis=1, keepdims=True), 1 / view.camera.fx
        sigmas = pixel * np.hypot(pixel_sigma, tracks.sigmas)
        descriptors = (
            tracks.descriptors if tracks.descriptors.size else np.zeros((len(rays), DESCRIPTOR_SIZE), np.uint8)
        )
        return Bearings(tracks.stamp, tracks.ids, directions, sigmas, descriptors, pointing.sigma, pixel, offset, view)

    def camera_jacobians(self, directions: np.ndarray) -> np.ndarray:
        """By the camera's errors, at these true directions.

        An update must give predicted ones, since noise that a Jacobian shares with its residual would bias them.
        """
        return self.view.jacobians(directions) if self.view else np.zeros((len(directions), 3, CAMERA_SIZE))

    def calibrated(self, rows: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The directions of those rows, corrected for these errors of the camera."""
        directions = self.directions[rows]
        for _ in range(2):
            directions = self.directions[rows] + self.camera_jacobians(directions) @ errors
        return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def meet_sphere(position: np.ndarray, directions: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The range to a sphere round the origin, and the cosine of the emission angle. That is 0 where a ray misses."""
    closest = -directions @ position
    cosines = np.sqrt(np.maximum(1 - (position @ position - closest**2) / radius**2, 0)) * (closest > 0)
    return np.maximum(np.abs(closest) - radius * cosines, _LEAST_RANGE * radius), cosines


def frames_along(directions: np.ndarray) -> np.ndarray:
    """Rotations whose third columns are these unit vectors. They have no pole to be singular at."""
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(directions, first), directions], axis=2)


@dataclass(frozen=True)
class BodyLandmarks(InverseDepthLandmarks):
    """Each has a frame of its own, fixed to the body, whose origin is where the camera first saw it from."""

    width: ClassVar[int] = 6
    frames: np.ndarray
    descriptors: np.ndarray
    observations: np.ndarray
    refusals: np.ndarray
    """A fading count of refused observations."""

    @staticmethod
    def seen(
        ids: np.ndarray, origin: np.ndarray, directions: np.ndarray, ranges: np.ndarray, descriptors: np.ndarray
    ) -> "BodyLandmarks":
        coordinates = np.column_stack([np.zeros((len(ids), 2)), 1 / ranges, np.tile(origin, (len(ids), 1))])
        return BodyLandmarks(ids, coordinates, frames_along(directions), descriptors, *np.zeros((2, len(ids))))

    @staticmethod
    def none() -> "BodyLandmarks":
        return BodyLandmarks.seen(
            np.zeros(0, np.int64), np.zeros(3), np.zeros((0, 3)), np.zeros(0), np.zeros((0, DESCRIPTOR_SIZE), np.uint8)
        )

    @property
    def origins(self) -> np.ndarray:
        return self.coordinates[:, 3:]

    @property
    def rays(self) -> np.ndarray:
        return (self.frames[:, :, :2] @ self.coordinates[:, :2, None])[..., 0] + self.frames[:, :, 2]

    @property
    def points(self) -> np.ndarray:
        return self.origins + self.rays / self.coordinates[:, 2:3]

    @property
    def point_jacobians(self) -> np.ndarray:
        """By the coordinates."""
        inverse_depths = self.coordinates[:, 2, None, None]
        by_own = (
            np.concatenate([self.frames[:, :, :2], -self.rays[..., None] / inverse_depths], axis=2) / inverse_depths
        )
        return np.concatenate([by_own, np.broadcast_to(np.eye(3), by_own.shape)], axis=2)


def bearing_model(
    rows: np.ndarray,
    axes: np.ndarray,
    sigmas: np.ndarray,
    by_camera: np.ndarray,
    body_from_map: np.ndarray,
    offset: Any,
    state: Blocks,
) -> tuple[np.ndarray, np.ndarray]:
    """`axes` are `frames_along` the measured directions, in the body. Residuals lie across those, so no angle wraps."""
    seen, axes = state["landmarks"][rows], axes.transpose(0, 2, 1)
    baselines = seen.origins - body_from_map @ (state["orbit"].values[:3] + offset)
    inverse_depths = seen.inverse_depths[:, None, None]
    rays = seen.rays + inverse_depths[:, 0] * baselines
    lengths = np.linalg.norm(rays, axis=1, keepdims=True)
    units, across = rays / lengths, axes[:, :2] / sigmas[:, None, None]
    by_ray = (across - across @ units[..., None] * units[:, None]) / lengths[..., None]
    by_attitude = across @ skew(axes[:, 2]) @ body_from_map
    by_own = by_ray @ np.concatenate([seen.frames[:, :, :2], baselines[..., None], inverse_depths * np.eye(3)], axis=2)
    jacobians = np.zeros((len(rows), 2, state.size))
    jacobians[..., state.at("orbit")][..., :3] = -inverse_depths * by_ray @ body_from_map
    jacobians[..., state.at("attitude")] = by_attitude
    jacobians[..., state.at(CAMERAS)] = by_errors = -across @ body_from_map @ by_camera
    jacobians[np.arange(len(rows))[:, None], :, state.columns("landmarks", rows)] = by_own.transpose(0, 2, 1)
    predicted = (across @ units[..., None])[..., 0] + by_attitude @ state["attitude"] + by_errors @ state[CAMERAS]
    return -predicted.ravel(), jacobians.reshape(-1, state.size)
