"""The altimeter's part in the filter: each range is a measurement of the landmarks round its beam."""

from functools import partial

import numpy as np

from nav_nodes.estimators.lander.ekf import Ekf
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.feature import SlamState
from nav_nodes.models.measurement.ground_range import VARIOGRAM_POWER, fit_facet, nearest_to_beam
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.solvers import kalman

_MAPPED = 0.1  # a landmark whose depth is in more doubt than this share does not yet say where the ground is
_WELL_MAPPED = 0.02
_FIRST_RELIEF = 0.1  # of the range, over a distance as long as the range; rough, until the landmarks show better
_ROUGHNESS_MEMORY = 30  # ranges
_MOST_REPEATS = 100


def first_roughness(distance: float) -> float:
    """Of the ground at that range, in the units of `Facet.roughness`."""
    return (_FIRST_RELIEF * distance) ** 2 / distance**VARIOGRAM_POWER


def range_model(
    imu_from_beam: Pose, rows: np.ndarray, measured: float, state: SlamState
) -> tuple[np.ndarray, np.ndarray]:
    scaled, jacobians = state.seen_from(*state.sensor_pose(imu_from_beam, None), rows)
    inverse_depths = np.maximum(state.landmarks[rows, 2:], 1e-9)
    points, jacobians = scaled / inverse_depths, jacobians / inverse_depths[..., None]
    jacobians[np.arange(len(rows)), :, state.first_landmark + 3 * rows + 2] -= points / inverse_depths
    facet = fit_facet(points[:, 1:], points[:, 0])
    # A landmark that moves sideways slides along the facet.
    jacobian = facet.weights @ (np.array([1, *-facet.gradient]) @ jacobians)
    return np.array([measured - facet.weights @ points[:, 0]]), jacobian[None]


class RangeFusion:
    def __init__(self, gate: float) -> None:
        self._gate, self._roughness = gate, 0.0
        self._looks = 1
        self._last_hit = np.full(3, np.inf)

    def update(self, ekf: Ekf, reading: GroundRange, imu_from_beam: Pose) -> str:
        """Returns why the range was not used in full, or nothing if it was."""
        beam, relative_sigmas = ekf.state.sensor_pose(imu_from_beam, None)[0], ekf.relative_depth_sigmas
        points = beam.apply_inverse(ekf.state.points)
        usable = np.flatnonzero(
            (relative_sigmas < _MAPPED + np.median(relative_sigmas if len(relative_sigmas) else 0)) & (points[:, 0] > 0)
        )
        near = nearest_to_beam(np.linalg.norm(points[usable, 1:], axis=1) / points[usable, 0])
        if near is None:
            return "range_beside_no_landmarks"
        rows, hit = usable[near], beam.apply(np.array([reading.range, 0, 0]))
        facet = fit_facet(points[rows, 1:], points[rows, 0])
        if self._looks == 1:
            self._roughness = first_roughness(float(np.median(points[rows, 0])))
        if (
            np.ptp(relative_sigmas[rows] ** 2) < _WELL_MAPPED**2 and relative_sigmas[rows].max() < 2 * _MAPPED
        ):  # a common scale does no harm
            self._looks = min(self._looks + 1, _ROUGHNESS_MEMORY)
            self._roughness += (facet.roughness - self._roughness) / self._looks
        ground = facet.spread * max(self._roughness, min(facet.roughness / 2, 4 * self._roughness))
        in_metres = ekf.linearised(partial(range_model, imu_from_beam, rows, reading.range))
        residual, jacobian = in_metres(np.zeros(ekf.state.size))
        if residual**2 > self._gate * (jacobian[0] @ ekf.covariance @ jacobian[0] + reading.sigma**2 + ground):
            return "range_outlier"
        # Readings between the same landmarks share the ground's error, so together they count once.
        step = np.linalg.norm(hit - self._last_hit) + 1e-9 * reading.range
        repeats = np.clip(2 * np.linalg.norm(points[rows[1], 1:]) / step, 1, _MOST_REPEATS)
        sigma = np.sqrt(reading.sigma**2 + ground * repeats)

        def in_sigmas(correction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            error, slope = in_metres(correction) if correction.any() else (residual, jacobian)
            return error / sigma, slope / sigma

        ekf.accept(update := kalman.iterated_update(ekf.covariance, in_sigmas))
        self._last_hit = hit
        return "" if update.converged else "update_unconverged"
