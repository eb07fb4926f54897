"""Stereo visual odometry's steps as measurements, for a rover whose IMU gives the motion."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from nav_nodes.aids.fusion import Estimation, Fusion
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.mounts import MountedStage
from nav_nodes.filter.state import FilterState
from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import solve_lower
from nav_nodes.motion.steps import MeasuredStep, VisualSteps, step_residuals
from nav_nodes.navigation.calibration import ErrorPriors
from nav_nodes.sensors.measurements import Stamped
from nav_nodes.solvers.jacobian import Jacobian, Linearised

_CLONES = "visual_starts"
_GATE = 40.0  # chi-square of six degrees of freedom
_LEAST_VARIANCE = 1e-10  # m^2 and rad^2, since steps from one keyframe at rest claim to add none


@dataclass(frozen=True, eq=False)
class StereoPair(Stamped):
    """The moment of a pair, at which a later step may begin, with the step that ends there if there is one."""

    step: MeasuredStep | None


class VisualOdometryFusion(Fusion):
    rank: ClassVar[int] = 2

    def __init__(self, stage: MountedStage, cameras: VisualSteps) -> None:
        super().__init__("visual_odometry", stage, "visual odometry")
        self._cameras = cameras
        self._last_placed = self.last_used = -1
        """The stamps at which the last step ended, and the last that was fused."""

    @property
    def inner_priors(self) -> ErrorPriors:
        return self._cameras.inner_priors

    def add(self, estimation: Estimation, reading: StereoPair, platform_from_sensor: Pose) -> None:
        ekf = estimation.ekf
        if step := reading.step:
            self._last_placed = step.stamp
            if ekf.state.clone(_CLONES, step.since):
                self._fuse(ekf, step, platform_from_sensor)
            else:
                self._stage.refuse("visual_step_too_late", "the filter has no pose for the start of a visual step")
        ekf.forget_poses(_CLONES, but=(self._last_placed,))
        ekf.clone_pose(_CLONES, *ekf.state.sensor_pose(platform_from_sensor))

    def _fuse(self, ekf: Filter, step: MeasuredStep, platform_from_base: Pose) -> None:
        model = partial(self.model, step, platform_from_base)
        nis = ekf.nis(model)
        self._stage.compared(self.sensor, nis, 6)
        if nis < _GATE:
            ekf.update(model)
            self._cameras.wander(ekf, self._cameras.step(ekf.state, step.pose, step.covariance))
            self.last_used = step.stamp
            self._stage.used["visual_steps"] += 1
        else:
            self._stage.refuse("visual_step_outlier", "visual odometry disagrees with the IMU")

    def model(self, measured: MeasuredStep, platform_from_base: Pose, state: FilterState) -> Linearised:
        clone = state.clone(_CLONES, measured.since)
        assert clone
        step = self._cameras.step(state, measured.pose, measured.covariance)
        residuals, by_core, by_start = step_residuals(step, clone[0], state.sensor_pose(platform_from_base)[0])
        whiten = solve_lower(np.linalg.cholesky(step.covariance + _LEAST_VARIANCE * np.eye(6)), np.eye(6))
        return whiten @ residuals, Jacobian.of(by_core, by_start, clone[1]).chained(whiten)
