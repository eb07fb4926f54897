"""The landmarks that are in the filter, and the bearings that measure them."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.rows import Rows
from nav_nodes.world.atlas import DESCRIPTOR_SIZE

COORDINATES = 6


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


def frames_along(directions: np.ndarray) -> np.ndarray:
    """Rotations whose third columns are these unit vectors. They have no pole to be singular at."""
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(directions, first), directions], axis=2)


@dataclass(frozen=True)
class Active(Rows):
    """Body-fixed points in inverse depth, in which an unknown range is near linear.

    The coordinates are x / z, y / z and 1 / z in a constant frame, then that frame's origin: where the camera was.
    """

    ids: np.ndarray
    frames: np.ndarray
    coordinates: np.ndarray
    descriptors: np.ndarray
    observations: np.ndarray
    strikes: np.ndarray
    """A fading count of refused observations."""

    @staticmethod
    def seen(
        ids: np.ndarray, origin: np.ndarray, directions: np.ndarray, ranges: np.ndarray, descriptors: np.ndarray
    ) -> "Active":
        coordinates = np.column_stack([np.zeros((len(ids), 2)), 1 / ranges, np.tile(origin, (len(ids), 1))])
        return Active(
            ids,
            frames_along(directions),
            coordinates,
            descriptors,
            *np.zeros((2, len(ids))),
        )

    @staticmethod
    def none() -> "Active":
        return Active.seen(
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
