"""What the DEM tells the bundle adjustment besides fixes: first guesses at depth, and heights."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.navigation.state import NavigationState, greatest_sigma
from nav_nodes.solvers.graph.point_priors import NO_PRIORS, PointPriors
from nav_nodes.vision.terrain.fixes import FixRefusedError, TerrainFix
from nav_nodes.vision.terrain.projection import find_footprint
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.maps import SiteMaps
from nav_nodes.world.relief import Relief

_WINDOW_DEPTHS = 2.5
_WINDOW_CELLS = 1024
_LEAST_HEIGHTS = 10
_SLOPE_CELLS = 4


class Ground:
    def __init__(self, maps: SiteMaps) -> None:
        self._maps, self._dem = maps, maps.ground
        self._layer = 0, 0
        """The map and the level of the last fix."""
        self._relief = None if maps.dem else Relief(maps.config.relief)
        self._levelled = 0.0
        """The share of the ground's slope that has passed into the estimate's tilt, since the ties took it as level."""
        self._last_ties = np.zeros(0, np.int64)
        self._grid: HeightGrid | None = None
        self._centre, self._depth = np.full(2, np.inf), 0.0

    def on_map(self, prior: NavigationState) -> NavigationState:
        """A start in the map's own coordinates, which the bundle works in."""
        return prior.predicted(prior.stamp, np.eye(6), self._map_covariance(prior.pose.position))

    def shared_covariance(self, position: np.ndarray) -> np.ndarray:
        """Of a pose there, from the errors that fixes have in common. No number of fixes averages them away.

        Until the first fix they are in the pose's own covariance, by `on_map`.
        """
        return self._map_covariance(position) if len(self._last_ties) else np.zeros((6, 6))

    def _map_covariance(self, position: np.ndarray) -> np.ndarray:
        config = self._maps.config
        registration = config.registration_sigma_cells * self._maps.cells[self._layer[0]] * 2 ** self._layer[1]
        covariance = np.diag(np.pad(self._maps.offset_sigmas**2 + [registration**2, registration**2, 0], (0, 3)))
        if self._relief:
            clearance = abs(position[2] - config.ground_height)
            tilt = (self._levelled * self._relief.sigma) ** 2 * np.diag([0, 0, 0, 1, 1, 0])
            covariance += carry_covariance(tilt, np.array([0, 0, clearance]))
            covariance[2, 2] += (self._relief.sigma * self._relief.rise_length(position, clearance)) ** 2
        return covariance

    def add_fix(self, fix: TerrainFix, tilt_covariance: np.ndarray) -> None:
        """`tilt_covariance` is the estimate's before the fix. New ties' heights correct it by a Kalman gain."""
        ties, self._layer = fix.ties, fix.ties.layer
        if self._relief:
            position = fix.map_from_camera.position
            self._relief.recognised_at(position, position[2] - self._maps.config.ground_height)
            levers = ties.points[:, :2] - ties.points[:, :2].mean(axis=0)
            whitened = (levers / np.sqrt(ties.covariances[:, 2, 2:] + 1e-12))[~np.isin(ties.ids, self._last_ties)]
            gain = 1 - 1 / (1 + np.trace(whitened.T @ whitened) / 2 * np.trace(tilt_covariance) / 2)
            self._levelled += gain * (1 - self._levelled)
        self._last_ties = ties.ids

    def depth_below(self, camera: Pinhole, map_from_camera: Pose, covariance: np.ndarray) -> float | None:
        try:
            footprint = find_footprint(self._dem, camera, map_from_camera)
        except FixRefusedError:
            return self._maps.depth_before(map_from_camera, greatest_sigma(covariance[:2, :2]))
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
        """Priors that hold well-spaced landmarks to the DEM's surface, and so separate a tilt from a sideways move.

        Level ground gives none. Its heights' errors are mostly shared, and the ties already hold what it knows.
        """
        if self._relief or self._grid is None or len(keys) < _LEAST_HEIGHTS:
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
