"""Where a camera's view falls on the DEM, and its image laid out there."""

from dataclasses import dataclass

import cv2
import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.vision.masks import MASKED
from nav_nodes.vision.terrain.fixes import FixRefusedError
from nav_nodes.world.dem import Dem
from nav_nodes.world.grid import HeightGrid

_LEAST_DESCENT = 0.45  # rays flatter than 27 degrees see foreshortened and hidden ground
_LOOKUP_CELLS = 16


@dataclass(frozen=True)
class Footprint:
    centre: np.ndarray
    """The ground point in the middle of the view."""
    outline: np.ndarray
    """Map x and y round the view, on level ground through the centre."""
    clearance: float

    @property
    def width(self) -> float:
        """The side of a square of the same area."""
        outline = (self.outline - self.centre[:2]).astype(np.float32)
        return float(np.sqrt(cv2.contourArea(cv2.convexHull(outline))))

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.outline - self.centre[:2], axis=1).max())

    def ground_sigma(self, map_from_camera: Pose, covariance: np.ndarray) -> float:
        """How far the centre may be from where the pose puts it, along the worst direction."""
        there = carry_covariance(covariance, self.centre - map_from_camera.position)
        return float(np.sqrt(np.linalg.eigvalsh(there[:2, :2])[-1]))


def ground_spread(camera: Pinhole, map_from_camera: Pose) -> np.ndarray:
    """Map steps per metre of descent, for rays across the image that are steep enough to use."""
    across = np.linspace([0, 0], [camera.width - 1, camera.height - 1], 9)
    rays = camera.rays(np.stack(np.meshgrid(*across.T), axis=-1).reshape(-1, 2)) @ map_from_camera.rotation.T
    rays = rays[-rays[:, 2] > _LEAST_DESCENT * np.linalg.norm(rays, axis=1)]
    return rays / -rays[:, 2:]


def find_footprint(dem: Dem, camera: Pinhole, map_from_camera: Pose, clearance: float = np.nan) -> Footprint:
    """With `clearance` given, the camera's own height is not used."""
    spread, (x, y, z) = ground_spread(camera, map_from_camera), map_from_camera.position
    if len(spread) < 9:
        raise FixRefusedError("off_map")
    middle = spread[:, :2].mean(axis=0)
    above = clearance if np.isfinite(clearance) else 0.0
    for _ in range(1 if np.isfinite(clearance) else 3):
        centre = np.array([x, y]) + above * middle
        ground = typical_height(dem, centre, above / 8)
        above = clearance if np.isfinite(clearance) else z - ground
        if not (np.isfinite(ground) and 0 < above < 1e7):
            raise FixRefusedError("off_map")
    return Footprint(np.append(centre, ground), np.array([x, y]) + above * spread[:, :2], above)


def typical_height(dem: Dem, centre: np.ndarray, radius: float) -> float:
    """The median height round a point. The search widens past small holes."""
    for reach in (max(radius, 2 * dem.cell), max(4 * radius, 64 * dem.cell)):
        heights = dem.overview(centre, reach, _LOOKUP_CELLS).heights
        if np.isfinite(heights).any():
            return float(np.nanmedian(heights))
    return np.nan


def smoothed(grid: HeightGrid, sigma: float) -> HeightGrid:
    """The relief that is still right when a position is `sigma` metres off, with holes bridged."""
    known = np.isfinite(grid.heights)
    if not known.any():
        raise FixRefusedError("off_map")
    level, cells = grid.heights[known].mean(), float(np.clip(sigma / grid.cell, 1, 16))
    relief = cv2.GaussianBlur(np.where(known, grid.heights - level, 0).astype(np.float32), (0, 0), cells)
    weight = cv2.GaussianBlur(known.astype(np.float32), (0, 0), cells)
    return HeightGrid(level + relief / (weight + 1e-6), grid.origin, grid.axes)


class Orthophoto:
    """Resamples one image onto grids whose cells span about `pixels_per_cell` of its pixels."""

    def __init__(self, image: np.ndarray, camera: Pinhole, pixels_per_cell: float) -> None:
        self._camera, self._shrink = camera, 1
        picture: np.ndarray = image.astype(np.float32)
        picture[image == MASKED] = np.nan  # the blurs below spread it as far as its pixels would reach
        while pixels_per_cell / self._shrink > 5 and min(picture.shape) > 16:
            picture, self._shrink = cv2.pyrDown(picture), self._shrink * 2
        self._picture = cv2.GaussianBlur(picture, (0, 0), float(np.clip(0.35 * pixels_per_cell / self._shrink, 0.3, 3)))

    def on(self, grid: HeightGrid, map_from_camera: Pose) -> np.ndarray:
        """The image's brightness at each cell; NaN out of view, and behind the mask."""
        camera, (rows, columns) = self._camera, grid.heights.shape
        # A cell's homogeneous pixel is linear in its column, its row and its height.
        to_pixels = camera.matrix @ map_from_camera.rotation.T
        by_cell, first = to_pixels[:, :2] @ grid.axes, to_pixels[:, :2] @ (grid.origin - map_from_camera.position[:2])
        heights = grid.heights - map_from_camera.position[2]
        x, y, depth = (
            by_height * heights + (by_column * np.arange(columns) + start) + by_row * np.arange(rows)[:, None]
            for (by_column, by_row), by_height, start in zip(by_cell, to_pixels[:, 2], first, strict=True)
        )
        seen = (depth > 1e-9) & (x >= 0) & (y >= 0) & (x <= (camera.width - 1) * depth)
        seen &= y <= (camera.height - 1) * depth
        scale = self._shrink * np.where(seen, depth, 1)
        x, y = (np.where(seen, each / scale, 0).astype(np.float32) for each in (x, y))
        sampled = cv2.remap(self._picture, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return np.where(seen, sampled, np.nan)
