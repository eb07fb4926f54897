"""One beam's part in the filter: which landmarks a range measures, and how much it counts."""

import statistics
from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.fusion import Estimation, Fusion
from nav_nodes.aids.range.facet import nearest_to_beam
from nav_nodes.aids.range.model import Ranging, first_roughness
from nav_nodes.aids.range.over_dem import RangeOverDem
from nav_nodes.filter.filter import MAPPED, Filter
from nav_nodes.filter.mounts import MountedStage
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.calibration import ErrorPriors
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.solvers import kalman

_WELL_MAPPED = 0.02
_LINEAR = 0.01  # sigmas by which the linear model may be wrong, for an update to go unchecked
_ROUGHNESS_MEMORY = 30  # ranges
_MOST_SKIPPED = 3  # ranges in a row
_REDUNDANT = 4.0  # ranges that share one error of the ground, for each that is skipped
_SAME_RANGE = 2.0  # sigmas from the last range that was fused


class RangeFusion(Fusion):
    def __init__(self, sensor: str, stage: MountedStage, gate: float, dem: RangeOverDem | None) -> None:
        super().__init__(sensor, stage, f"the {sensor.replace('_', ' ')}")
        self._gate, self._dem = gate, dem
        self._roughness = 0.0
        self._fits = 1
        self._last_hit = np.full(3, np.inf)
        self._last_range = self._last_sigma = 0.0
        self._spare = self._skipped = 0
        """How many more ranges may be skipped, and how many have been since the last was fused."""

    @property
    def inner_priors(self) -> ErrorPriors:
        return self._dem.priors if self._dem else {}

    def skips(self, reading: GroundRange) -> bool:
        """Whether it would only repeat the last range. The next one to be fused then takes its weight."""
        self.health.heard(reading.stamp)
        if not self._spare or abs(reading.range - self._last_range) > _SAME_RANGE * self._last_sigma:
            return False
        self._spare -= 1
        self._skipped += 1
        self._stage.used["ranges_redundant"] += 1
        return True

    def after_frame(self) -> None:
        """The next range has yet to measure that frame's landmarks."""
        self._spare = 0

    def add(self, estimation: Estimation, reading: GroundRange, platform_from_sensor: Pose) -> None:
        ekf, ranging = estimation.ekf, Ranging(self.sensor, reading, platform_from_sensor)
        estimation.scene.ranges[self.sensor] = reading, platform_from_sensor
        self._spare = 0
        if initialiser := estimation.initialiser:
            if self._dem and not estimation.batch and self._dem.update(ekf, ranging, is_alone=True):
                return
            initialiser.add_range(ranging)
            return
        beam = ekf.state.motion.pose @ platform_from_sensor
        rows = _round_the_beam(ekf, beam)
        if self._dem and self._dem.update(ekf, ranging, is_alone=rows is None):
            return
        if rows is None:
            self._stage.refuse("range_beside_no_landmarks")
        elif reason := self._update(ekf, ranging, beam, rows):
            self._stage.refuse(reason)
        else:
            self._stage.used["ranges"] += 1

    def _update(self, ekf: Filter, ranging: Ranging, beam: Pose, rows: np.ndarray) -> str:
        """Returns why the range was not used in full, or nothing if it was."""
        reading, points = ranging.reading, beam.apply_inverse(ekf.state.points[rows])
        predicted, jacobian, facet = ranging.predicted(ekf.state, rows)
        self._learn_roughness(facet.roughness, points[:, 0], ekf.relative_depth_sigmas[rows])
        ground = facet.spread * max(self._roughness, min(facet.roughness / 2, 4 * self._roughness))
        residual, cross = reading.range - predicted, jacobian @ ekf.covariance
        nis = residual[0] ** 2 / (jacobian.covariances(cross).item() + reading.sigma**2 + ground)
        self._stage.compared(self.sensor, nis)
        if nis > self._gate:
            return "range_outlier"
        sigma = self._sigma(reading, beam.apply(np.array([reading.range, 0, 0])), np.hypot(*points[1, 1:]), ground)
        at_zero = residual / sigma, jacobian.chained(np.array([[1 / sigma]]))
        update = kalman.linear_update(cross / sigma, *at_zero)
        # A range goes as 1 / inverse depth, so the linear model is wrong by the square of the relative change.
        changes = (
            update.correction[ekf.state.columns("landmarks", rows)[:, 2]] / ekf.state.landmarks.inverse_depths[rows]
        )
        if reading.range * (changes**2).max() < _LINEAR * sigma:
            ekf.apply(update)
            return ""
        return "" if ekf.update(partial(ranging.model, rows, sigma), at_zero) else "update_unconverged"

    def _learn_roughness(self, roughness: float, distances: np.ndarray, relative_sigmas: np.ndarray) -> None:
        if self._fits == 1:
            self._roughness = first_roughness(float(np.median(distances)))
        # Landmarks that share an error of scale still show the ground's roughness.
        if np.ptp(relative_sigmas**2) < _WELL_MAPPED**2 and relative_sigmas.max() < 2 * MAPPED:
            self._fits = min(self._fits + 1, _ROUGHNESS_MEMORY)
            self._roughness += (roughness - self._roughness) / self._fits

    def _sigma(self, reading: GroundRange, hit: np.ndarray, gap: float, ground_variance: float) -> float:
        """Readings between the same landmarks share the ground's error, so together they count once.

        `gap` is from the beam to its second landmark. It also decides how many ranges may be skipped next.
        """
        step = np.linalg.norm(hit - self._last_hit) + 1e-9 * reading.range
        covered = 1 + self._skipped
        repeats = min(max(2 * gap / step, 1), heuristics.MOST_CORRELATED_RANGES / covered)
        # Skipping loses little while the ground's error is shared, and outweighs the sensor's noise.
        sharing = covered * repeats * min(1, ground_variance / (reading.sigma**2 + 1e-300))
        self._spare = min(int(sharing / _REDUNDANT), _MOST_SKIPPED)
        self._skipped = 0
        self._last_hit, self._last_range = hit, reading.range
        self._last_sigma = np.sqrt(reading.sigma**2 + ground_variance)
        return float(np.sqrt(reading.sigma**2 + ground_variance * repeats))


def _round_the_beam(ekf: Filter, beam: Pose) -> np.ndarray | None:
    """The rows of the landmarks that say where it meets the ground, nearest first."""
    points, relative_sigmas = beam.apply_inverse(ekf.state.points), ekf.relative_depth_sigmas
    typical = statistics.median(relative_sigmas.tolist() or [0])
    usable = np.flatnonzero((relative_sigmas < MAPPED + typical) & (points[:, 0] > 0))
    near = nearest_to_beam(np.hypot(points[usable, 1], points[usable, 2]) / points[usable, 0])
    return None if near is None else usable[near]
