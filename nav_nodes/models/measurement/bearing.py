"""Bearings from an orbit to landmarks on a turning body."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.models.measurement.attitude import Pointing
from nav_nodes.models.measurement.inverse_depth import InverseDepthLandmarks
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.atlas import DESCRIPTOR_SIZE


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

    @staticmethod
    def of(tracks: Tracks, pointing: Pointing, base_from_camera: Pose, pixel_sigma: float) -> "Bearings":
        assert tracks.camera
        rays = tracks.camera.rays(tracks.pixels) @ (pointing.rotation @ base_from_camera.rotation).T
        directions, pixel = rays / np.linalg.norm(rays, axis=1, keepdims=True), 1 / tracks.camera.fx
        sigmas, offset = pixel * np.hypot(pixel_sigma, tracks.sigmas), pointing.rotation @ base_from_camera.position
        descriptors = (
            tracks.descriptors if tracks.descriptors.size else np.zeros((len(rays), DESCRIPTOR_SIZE), np.uint8)
        )
        return Bearings(tracks.stamp, tracks.ids, directions, sigmas, descriptors, pointing.sigma, pixel, offset)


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
    rows: np.ndarray, axes: np.ndarray, sigmas: np.ndarray, body_from_map: np.ndarray, offset: Any, state: Blocks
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
    jacobians[np.arange(len(rows))[:, None], :, state.columns("landmarks", rows)] = by_own.transpose(0, 2, 1)
    predicted = (across @ units[..., None])[..., 0] + by_attitude @ state["attitude"]
    return -predicted.ravel(), jacobians.reshape(-1, state.size)
