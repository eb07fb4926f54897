"""What the DEM tells the bundle adjustment besides fixes: first guesses at depth, and heights."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.solvers.graph.point_priors import NO_PRIORS, PointPriors
from nav_nodes.vision.terrain.fixes import FixRefusedError
from nav_nodes.vision.terrain.projection import find_footprint
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.maps import SiteMaps

_WINDOW_DEPTHS = 2.5
_WINDOW_CELLS = 1024
_LEAST_HEIGHTS = 10
_SLOPE_CELLS = 4


class Ground:
    def __init__(self, maps: SiteMaps) -> None:
        self._maps, self._dem = maps, maps.ground
        self.layer = 0, 0
        """The map and the level of the last fix."""
        self._grid: HeightGrid | None = None
        self._centre, self._depth = np.full(2, np.inf), 0.0

    @property
    def shared_covariance(self) -> np.ndarray:
        """The error that every fix has in common. No number of fixes averages it away."""
        registration = self._maps.config.registration_sigma_cells * self._maps.cells[self.layer[0]] * 2 ** self.layer[1]
        return np.diag(np.pad(self._maps.offset_sigmas**2 + [registration**2, registration**2, 0], (0, 3)))

    def depth_below(self, camera: Pinhole, map_from_camera: Pose) -> float | None:
        try:
            footprint = find_footprint(self._dem, camera, map_from_camera)
        except FixRefusedError:
            return None
        return float(map_from_camera.apply_inverse(footprint.centre)[2])

    def centre_on(self, points: np.ndarray, depth: float) -> None:
        centre = points[:, :2].mean(axis=0)
        if np.linalg.norm(centre - self._centre) > depth or not 0.7 < self._depth / depth < 1.4:
            self._centre, self._depth = centre, depth
            self._grid = self._dem.overview(centre, _WINDOW_DEPTHS * depth, _WINDOW_CELLS)

    def depths(self, map_from_camera: Pose, rays: np.ndarray) -> np.ndarray:
        assert self._grid is not None
        return self._grid.intersect(map_from_camera.position, rays @ map_from_camera.rotation.T)

    def surface_at(self, point: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The DEM's height under a point; the normal there, with a z of 1; and the sigma of that height."""
        cell, xy = self._dem.cell, point[None, :2]
        grid = self._dem.window(xy[0] - _SLOPE_CELLS * cell, xy[0] + _SLOPE_CELLS * cell)
        normal = np.append(-grid.slope_at(xy, 2 * cell)[0], 1)
        return grid.height_at(xy)[0], normal, self._maps.height_sigma(self._depth or _WINDOW_CELLS * cell)

    def height_priors(self, keys: list[int], points: np.ndarray, depth: float) -> PointPriors:
        """Priors that hold well-spaced landmarks to the DEM's surface, and so separate a tilt from a sideways move."""
        if self._grid is None or len(keys) < _LEAST_HEIGHTS:
            return NO_PRIORS
        cell = self._grid.cell
        spacing = max(heuristics.DEM_CORRELATION_CELLS * cell, depth / heuristics.DEM_HEIGHTS_PER_DEPTH)
        chosen = np.unique(np.floor(points[:, :2] / spacing) @ [1, 1j], return_index=True)[1]  # one in each square
        xy = points[chosen, :2]
        heights, slopes = self._grid.height_at(xy), self._grid.slope_at(xy, 2 * cell)
        known = np.isfinite(heights + slopes.sum(axis=1))
        if known.sum() < _LEAST_HEIGHTS:
            return NO_PRIORS
        chosen, xy, heights, slopes = chosen[known], xy[known], heights[known], slopes[known]
        sigma = max(
            self._maps.height_sigma(depth) * cell / self._dem.cell,
            _scatter_about_plane(xy, points[chosen, 2] - heights),
        )
        normals = np.column_stack([-slopes, np.ones(len(xy))]) / sigma
        information = (
            normals[:, :, None] * normals[:, None] + np.eye(3) / (heuristics.DEM_ALONG_SURFACE_SIGMA * sigma) ** 2
        )
        return PointPriors(np.array(keys, np.int64)[chosen], np.column_stack([xy, heights]), information)


def _scatter_about_plane(xy: np.ndarray, values: np.ndarray) -> float:
    design = np.column_stack([xy - xy.mean(axis=0), np.ones(len(xy))])
    residuals = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    return float(1.48 * np.median(np.abs(residuals)))  # a Gaussian's sigma from its median absolute deviation
