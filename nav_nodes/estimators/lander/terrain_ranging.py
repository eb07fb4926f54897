"""Ranges as heights above the DEM. Below the last fix, they keep the height from drifting with the landmarks."""

from functools import partial

import numpy as np

from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.map_point import pose_on_map, range_to_plane_model
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.stage import Counters
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.maps import SiteMaps

_SLOPE_CELLS = 2


class TerrainRanging:
    def __init__(self, maps: SiteMaps, curvature: Curvature | None, gate: float, counters: Counters) -> None:
        self._maps, self._curvature, self._gate, self._counters = maps, curvature, gate, counters
        self._last_hit = np.full(2, np.inf)

    def update(self, ekf: InertialEkf, reading: GroundRange, imu_from_beam: Pose, origin: np.ndarray) -> bool:
        """Returns whether the range was used. The DEM's error belongs to the spot, so each cell serves once."""
        dem, height_sigma = self._maps.dem, self._maps.height_sigma(reading.range)
        if not dem or reading.sigma > height_sigma:
            return False
        number = len(self._maps.cells) - 1
        beam, jacobian = pose_on_map(*ekf.state.sensor_pose(imu_from_beam), number, ekf.state)
        hit = beam.apply(np.array([reading.range, 0, 0])) + origin
        if np.linalg.norm(hit[:2] - self._last_hit) < dem.cell:
            return False
        self._last_hit = hit[:2]
        if np.trace(jacobian[:2] @ ekf.covariance @ jacobian[:2].T) > dem.cell**2:
            return False
        point, normal = self._plane_under(hit)
        sigma = float(np.hypot(height_sigma, reading.sigma))
        model = partial(range_to_plane_model, imu_from_beam, reading.range, point - origin, normal / sigma, number)
        if not np.isfinite([*point, *normal]).all():
            return False
        if not ekf.nis(model) < self._gate:
            self._counters.refuse("range_off_dem", "a range ends far from the DEM's surface")
            return False
        ekf.update(model)
        self._counters.used["ranges_to_dem"] += 1
        return True

    def _plane_under(self, hit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point of the DEM's surface in the map, and the normal there, with a vertical part of 1."""
        dem, curvature = self._maps.ground, self._curvature
        xy, reach = (curvature.to_projected(hit) if curvature else hit)[:2], _SLOPE_CELLS * dem.cell
        grid = dem.window(xy - reach, xy + reach)
        point, normal = np.append(xy, grid.height_at(xy)), np.append(-grid.slope_at(xy, dem.cell), 1)
        return (curvature.to_map(point), curvature.map_from_level(point) @ normal) if curvature else (point, normal)
