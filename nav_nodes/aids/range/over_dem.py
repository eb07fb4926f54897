"""Ranges to a DEM's surface. They need no landmarks, and below the last fix they keep the height from drifting.

The surface is taken for a plane, fitted over all the ground that the beam may have hit. How far the true ground lies
off that plane is a state, which changes as the beam moves on. So ranges to one spot do not average the DEM's error
away, and still measure how fast the vehicle sinks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nav_nodes.aids.map.points import pose_on_map
from nav_nodes.aids.range.model import Ranging, scale_block
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.state import FilterState
from nav_nodes.geometry.pose import skew
from nav_nodes.navigation.calibration import ErrorPrior
from nav_nodes.navigation.state import greatest_sigma
from nav_nodes.solvers.jacobian import Jacobian, Linearised
from nav_nodes.stage import Counters
from nav_nodes.world.curvature import Curvature
from nav_nodes.world.maps import SiteMaps

_LEAST_INCIDENCE = 0.3  # the cosine between the beam and the plane's normal
_MOST_CELLS = 64  # a side, of the window that is read
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_OFFSETS = np.dstack(np.meshgrid(_NODES, _NODES)).reshape(-1, 2)
_SHARES = np.outer(_WEIGHTS, _WEIGHTS).ravel() / _WEIGHTS.sum() ** 2
"""A Gauss-Hermite rule for a unit normal distribution in the plane."""


@dataclass(frozen=True)
class Plane:
    point: np.ndarray
    normal: np.ndarray
    """With a vertical part of 1."""
    sigma: float
    """Of the true ground's height above it."""
    map_number: int


def _ground_block(sensor: str) -> str:
    """Of the true ground's height above the plane, in the plane's sigmas."""
    return f"{sensor}_ground"


def plane_model(ranging: Ranging, plane: Plane, state: FilterState) -> Linearised:
    """The height of the beam's end above the true ground is zero."""
    beam, by_core = pose_on_map(*state.sensor_pose(ranging.platform_from_beam), plane.map_number, state)
    scale = 1 + state[scale_block(ranging.sensor)]
    along = ranging.distance / scale * beam.rotation[:, 0]
    height = plane.normal @ (beam.position + along - plane.point) - plane.sigma * state[_ground_block(ranging.sensor)]
    jacobian = np.concatenate([plane.normal, np.cross(along, plane.normal)]) @ by_core
    jacobian[state.at(scale_block(ranging.sensor))] = -plane.normal @ along / scale
    jacobian[state.at(_ground_block(ranging.sensor))] = -plane.sigma
    return -height / ranging.reading.sigma, Jacobian.of(jacobian[None] / ranging.reading.sigma)


class RangeOverDem:
    def __init__(
        self,
        sensor: str,
        maps: SiteMaps,
        curvature: Curvature | None,
        is_confirmed: Callable[[], bool],
        gate: float,
        counters: Counters,
    ) -> None:
        """`is_confirmed` says whether a camera recognises the map."""
        self._maps, self._curvature, self._is_confirmed = maps, curvature, is_confirmed
        self._gate, self._counters = gate, counters
        self._block, self._map_number = _ground_block(sensor), len(maps.cells) - 1
        self.priors = {self._block: [ErrorPrior(self._block, 1.0, "")]}
        self._last_hit = np.full(3, np.inf)

    def update(self, ekf: Filter, ranging: Ranging, is_alone: bool) -> bool:
        """Returns whether the range was used. `is_alone` says that there are no landmarks round the beam.

        Where there are, they are the better model of the ground. The DEM then takes one range in each cell, and only
        while it is confirmed, so that a wrong map bends nothing.
        """
        if not (is_alone or self._is_confirmed()):
            return False
        cell, height_sigma = self._maps.ground.cell, self._maps.height_sigma(ranging.distance)
        beam, by_core = pose_on_map(*ekf.state.sensor_pose(ranging.platform_from_beam), self._map_number, ekf.state)
        along = ranging.distance * beam.rotation[:, 0]
        hit, by_hit = beam.position + along + ekf.origin, by_core[:3] - skew(along) @ by_core[3:]
        move = float(np.linalg.norm((hit - self._last_hit)[:2]))
        if not is_alone and (move < cell or ranging.reading.sigma > height_sigma):
            return False
        spread = greatest_sigma(by_hit[:2] @ ekf.core_covariance @ by_hit[:2].T)
        if not is_alone and spread > cell:
            return False
        plane = self._plane_under(hit, max(spread, cell), height_sigma, ekf.origin)
        if not -plane.normal @ beam.rotation[:, 0] > _LEAST_INCIDENCE * np.linalg.norm(plane.normal):
            return False  # or the DEM has no height there
        self._last_hit = hit
        ekf.decay(self._block, np.exp(-move / max(spread, cell)))
        model = partial(plane_model, ranging, plane)
        if not ekf.nis(model) < self._gate:
            self._counters.refuse("range_off_dem", "a range ends far from the DEM's surface")
            return False
        ekf.update(model)
        self._counters.used["ranges_to_dem"] += 1
        return True

    def _plane_under(self, hit: np.ndarray, spread: float, height_sigma: float, origin: np.ndarray) -> Plane:
        """By least squares, for a hit with that sigma along each axis. It is NaN where the DEM has a hole."""
        curvature = self._curvature
        xy = (curvature.to_projected(hit) if curvature else hit)[:2]
        grid = self._maps.ground.overview(xy, (_NODES.max() + 1) * spread, _MOST_CELLS)
        heights = grid.height_at(xy + spread * _OFFSETS)
        mean, rise = _SHARES @ heights, _SHARES * heights @ _OFFSETS
        roughness = np.sqrt(_SHARES @ (heights - mean - _OFFSETS @ rise) ** 2)
        point, normal = np.append(xy, mean), np.append(-rise / spread, 1)
        if curvature and np.isfinite(mean):
            point, normal = curvature.to_map(point), curvature.map_from_level(point) @ normal
        return Plane(point - origin, normal, float(np.hypot(height_sigma, roughness)), self._map_number)
