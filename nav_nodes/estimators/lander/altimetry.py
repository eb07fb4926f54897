"""The altimeter's part in the filter: which landmarks a range measures, and how much it counts."""

import statistics
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.ground_range import nearest_to_beam
from nav_nodes.models.measurement.range_to_landmarks import first_roughness, predicted_range, range_model
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.solvers import kalman
from nav_nodes.stage import Counters

MAPPED = 0.1  # a landmark whose depth has a sigma over this share of it does not yet say where the ground is
_WELL_MAPPED = 0.02
_LINEAR = 0.01  # sigmas by which the linear model may be wrong, for an update to go unchecked
_ROUGHNESS_MEMORY = 30  # ranges
_MOST_SKIPPED = 3  # ranges in a row
_REDUNDANT = 4.0  # ranges that share one error of the ground, for each that is skipped
_UNSURPRISING = 2.0  # sigmas from the last range that was fused


class RangeFusion:
    def __init__(self, gate: float, counters: Counters) -> None:
        self._gate, self._counters, self._roughness = gate, counters, 0.0
        self._fits = 1
        self._last_hit = np.full(3, np.inf)
        self._last_range = self._last_sigma = 0.0
        self._spare = self._skipped = 0
        """How many more ranges may be skipped, and how many have been since the last was fused."""

    def skips(self, reading: GroundRange) -> bool:
        """Whether it would only repeat the last range. The next one to be fused then takes its weight."""
        if not self._spare or abs(reading.range - self._last_range) > _UNSURPRISING * self._last_sigma:
            return False
        self._spare, self._skipped = self._spare - 1, self._skipped + 1
        return True

    def expect_news(self) -> None:
        """After a frame, whose landmarks the next range has yet to measure."""
        self._spare = 0

    def update(self, ekf: InertialEkf, reading: GroundRange, imu_from_beam: Pose) -> str:
        """Returns why the range was not used in full, or nothing if it was."""
        self._spare = 0
        (beam, by_core), relative_sigmas = ekf.state.sensor_pose(imu_from_beam), ekf.relative_depth_sigmas
        points = beam.apply_inverse(ekf.state.points)
        typical = statistics.median(relative_sigmas.tolist() or [0])
        usable = np.flatnonzero((relative_sigmas < MAPPED + typical) & (points[:, 0] > 0))
        near = nearest_to_beam(np.hypot(points[usable, 1], points[usable, 2]) / points[usable, 0])
        if near is None:
            return "range_beside_no_landmarks"
        rows, hit = usable[near], beam.apply(np.array([reading.range, 0, 0]))
        predicted, jacobian, facet = predicted_range(beam, by_core, rows, ekf.state)
        if self._fits == 1:
            self._roughness = first_roughness(float(np.median(points[rows, 0])))
        # Landmarks that share an error of scale still show the ground's roughness.
        if np.ptp(relative_sigmas[rows] ** 2) < _WELL_MAPPED**2 and relative_sigmas[rows].max() < 2 * MAPPED:
            self._fits = min(self._fits + 1, _ROUGHNESS_MEMORY)
            self._roughness += (facet.roughness - self._roughness) / self._fits
        ground = facet.spread * max(self._roughness, min(facet.roughness / 2, 4 * self._roughness))
        residual, cross = reading.range - predicted, jacobian @ ekf.covariance
        nis = residual[0] ** 2 / (cross @ jacobian + reading.sigma**2 + ground)
        self._counters.compared("altimeter", nis)
        if nis > self._gate:
            return "range_outlier"
        # Readings between the same landmarks share the ground's error, so together they count once.
        step = np.linalg.norm(hit - self._last_hit) + 1e-9 * reading.range
        covered, self._skipped = 1 + self._skipped, 0
        repeats = min(max(2 * np.hypot(*points[rows[1], 1:]) / step, 1), heuristics.MOST_CORRELATED_RANGES / covered)
        sigma, self._last_hit = np.sqrt(reading.sigma**2 + ground * repeats), hit
        # Skipping loses little while the ground's error is shared, and outweighs the sensor's noise.
        sharing = covered * repeats * min(1, ground / (reading.sigma**2 + 1e-300))
        self._spare = min(int(sharing / _REDUNDANT), _MOST_SKIPPED)
        self._last_range, self._last_sigma = reading.range, np.sqrt(reading.sigma**2 + ground)
        at_zero = residual / sigma, jacobian[None] / sigma
        update = kalman.linear_update(cross[None] / sigma, *at_zero)
        # A range goes as 1 / inverse depth, so the linear model is wrong by the square of the relative change.
        changes = (
            update.correction[ekf.state.columns("landmarks", rows)[:, 2]] / ekf.state.landmarks.inverse_depths[rows]
        )
        if reading.range * (changes**2).max() < _LINEAR * sigma:
            ekf.apply(update)
            return ""
        converged = ekf.update(partial(range_model, imu_from_beam, rows, reading.range, sigma), at_zero)
        return "" if converged else "update_unconverged"
