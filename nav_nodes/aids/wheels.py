"""Wheels against the filter's own motion over each stretch: they correct it, and say how much they slip.

Slip is a state, which is zero while the wheels grip. A stretch that does not fit sets it free, and it then wanders
with the ground until a stretch fits better without it.
"""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.fusion import Estimation, Fusion
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.mounts import MountedStage
from nav_nodes.filter.state import FilterState
from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import solve_lower
from nav_nodes.motion.odometry_track import OdometryReading
from nav_nodes.motion.steps import VISUAL_ERRORS, VISUAL_SHIFT, Wheels, step_residuals
from nav_nodes.navigation.calibration import ErrorPrior, ErrorPriors
from nav_nodes.navigation.outputs import WheelSlip
from nav_nodes.sensors.measurements import OdometryPose
from nav_nodes.solvers.ekf import Model
from nav_nodes.solvers.jacobian import Jacobian, Linearised
from nav_nodes.stage import NANOSECONDS

# Lengths are for a rover of scale 1, and are multiplied by the rig's scale.
_STRETCH = 0.5  # m by the wheels or by the filter, over which they are compared
_INERTIAL_STRETCH = 1.0  # s; an IMU drifts with time, and needs them even at rest
_LEAST_SIGMA = 0.005  # m
_ROUGHNESS = 0.01  # of the distance; wheels on any real ground vary this much from one stretch to the next
_GATE = 16.3  # chi-square of three degrees of freedom
_TELLING = 0.1  # of the distance; a stretch with a greater sigma proves nothing by agreeing
_AGREEMENTS = 3
_NEW_SLIP_SIGMA = 1.0  # of the distance, so that wheels may spin on the spot
_HUBER_SIGMAS = 3.0


class WheelFusion(Fusion):
    """Slip looks just like a wrong baseline or wheel radius, so it is taken for slip only once the two have agreed."""

    rank: ClassVar[int] = 3

    def __init__(self, stage: MountedStage, wheels: Wheels, is_motion: bool) -> None:
        """`is_motion` says that the motion model follows these wheels where it has nothing better."""
        super().__init__(wheels.sensor, stage, "the odometry" if wheels.sensor == "odom" else f"the {wheels.sensor}")
        self.wheels, self._is_motion = wheels, is_motion
        self.odom_frame = ""
        self._platform_from_base = Pose.identity()
        self._clones, self._slip = f"{self.sensor}_start", f"{self.sensor}_slip"
        self._start: tuple[int, OdometryReading] | None = None
        """Of the present stretch."""
        self._steps = np.zeros((2, 3))
        """By the wheels and by the filter, since the last report."""
        self._agreements = 0
        self._camera_variance = self._disputed = self._unchecked = 0.0
        self._is_slipping = self._has_slipped = False
        """In the last stretch, and in any since the last report."""
        self._last: WheelSlip | None = None
        self._reports: list[WheelSlip] = []

    @property
    def inner_priors(self) -> ErrorPriors:
        return {**self.wheels.inner_priors, self._slip: [ErrorPrior(self._slip, 0.0, "")] * 2}

    @property
    def is_slipping(self) -> bool:
        return bool(self._last and self._last.is_slipping)

    def problem(self, is_checked: bool) -> str:
        """`is_checked` says whether a camera measures the motion too."""
        if self._last and self.is_slipping and self._agreements < _AGREEMENTS:
            last = self._last
            return (
                f"the wheels give {last.wheel_distance:.3g} m and the cameras {last.visual_distance:.3g} m, "
                f"{last.slip_ratio:.0%} apart; it cannot tell slip from an error in the odometry's units, "
                "the stereo baseline or the cameras' mount"
            )
        return "the wheels were slipping, and no camera checks them" if self.is_slipping and not is_checked else ""

    def take_reports(self) -> list[WheelSlip]:
        reports, self._reports = self._reports, []
        return reports

    def admit(self, reading: OdometryPose) -> OdometryPose | None:
        """A message joins the track at once, so that earlier stamps can be interpolated."""
        mount = self._stage.mount(reading.frame_id) if reading.frame_id else Pose.identity()
        if mount is None:
            return None
        odom_from_base = reading.odom_from_frame @ mount.inverse()
        if not self.wheels.track.add(reading.stamp, odom_from_base):
            self._stage.refuse("odometry_out_of_order")
            return None
        self.odom_frame = reading.odom_frame
        self.health.heard(reading.stamp)
        self._stage.used["odometry"] += 1
        return OdometryPose(reading.stamp, self._stage.base_frame, reading.odom_frame, odom_from_base)

    def add(self, estimation: Estimation, reading: OdometryPose, platform_from_sensor: Pose) -> None:
        self._platform_from_base = platform_from_sensor
        if estimation.batch:
            self._start = None
        elif not self._is_motion:
            self.compare(estimation.ekf)

    def compare(self, ekf: Filter) -> None:
        """Ends the stretch here, if it is long enough."""
        reading, start = self.read(ekf.stamp), self._start
        clone = ekf.state.clone(self._clones, start[0]) if start else None
        if start and clone and reading and start[1].restarts == reading.restarts:
            by_wheels = (start[1].odom_from_base.inverse() @ reading.odom_from_base).position
            by_filter = clone[0].apply_inverse(self._base_pose(ekf.state).position)
            is_long = max(np.linalg.norm(by_wheels), np.linalg.norm(by_filter)) >= _STRETCH * self.wheels.scale
            if not (is_long or (not self._is_motion and ekf.stamp - start[0] >= _INERTIAL_STRETCH * NANOSECONDS)):
                return
            self._unchecked = 0.0
            self._fuse(ekf, start, reading, np.array([by_wheels, by_filter]))
        self._begin_stretch(ekf, reading)

    def drove_unchecked(self, ekf: Filter) -> None:
        """The motion model has come here by the wheels alone."""
        reading, start = self.read(ekf.stamp), self._start
        if start and reading and start[1].restarts == reading.restarts:
            distance = float(np.linalg.norm(reading.odom_from_base.position - start[1].odom_from_base.position))
            self._unchecked += distance
            if self._last and self.is_slipping:
                self._dispute(ekf, self._last.slip_ratio * distance)
        if self._unchecked > heuristics.SLIP_LENGTH * self.wheels.scale and self._agreements >= _AGREEMENTS:
            self._last = None
            self._disputed = 0.0
        self._begin_stretch(ekf, reading)

    def read(self, stamp: int) -> OdometryReading | None:
        reading = self.wheels.track.read(stamp)
        return None if reading and reading.is_stale else reading

    def linearise(
        self, before: OdometryReading, after: OdometryReading, start: FilterState, end: FilterState
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In the initialiser's batch. Huber's loss keeps slip from bending the rest."""
        residuals, by_end, by_start = self._residuals(before, after, self._base_pose(start), False, end)
        weight = max(np.linalg.norm(residuals) / _HUBER_SIGMAS, 1) ** -0.5 * (before.restarts == after.restarts)
        return weight * residuals, weight * by_start @ np.eye(6, start.core_size), weight * by_end

    def _base_pose(self, state: FilterState) -> Pose:
        return state.sensor_pose(self._platform_from_base)[0]

    def _begin_stretch(self, ekf: Filter, reading: OdometryReading | None) -> None:
        ekf.forget_poses(self._clones)
        self._start = (ekf.stamp, reading) if reading else None
        if reading:
            ekf.clone_pose(self._clones, *ekf.state.sensor_pose(self._platform_from_base))

    def _sigma(self, before: OdometryReading, after: OdometryReading, length: float) -> float:
        """Of a stretch, besides the messages' own noise."""
        parts = length * _ROUGHNESS, before.shift_sigma, after.shift_sigma, _LEAST_SIGMA * self.wheels.scale
        return float(np.linalg.norm(parts))

    def _residuals(
        self, before: OdometryReading, after: OdometryReading, start: Pose, with_slip: bool, state: FilterState
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the step's translation, whitened. Its turn is left out, since wheels skid in every turn."""
        step = self.wheels.step(state, before, after)
        length = float(np.linalg.norm((before.odom_from_base.inverse() @ after.odom_from_base).position))
        if with_slip:
            by_slip = step.by_core[:, state.at(self.wheels.block)]  # it acts as the scale and slip errors do
            step.by_core[:, state.at(self._slip)] = by_slip
            step = replace(step, pose=step.pose.moved(by_slip @ state[self._slip]))
        covariance = step.covariance[:3, :3] + self._sigma(before, after, length) ** 2 * np.eye(3)
        if self.wheels.track.is_planar:
            covariance[2, 2] += (heuristics.SLOPE_SIGMA * length) ** 2
        whiten = solve_lower(np.linalg.cholesky(covariance), np.eye(3, 6))
        residuals, by_core, by_start = step_residuals(step, start, self._base_pose(state))
        return whiten @ residuals, whiten @ by_core, whiten @ by_start

    def _model(
        self, start: tuple[int, OdometryReading], reading: OdometryReading, with_slip: bool, state: FilterState
    ) -> Linearised:
        clone = state.clone(self._clones, start[0])
        assert clone
        residuals, by_core, by_start = self._residuals(start[1], reading, clone[0], with_slip, state)
        return residuals, Jacobian.of(by_core, by_start, clone[1])

    def _fuse(
        self, ekf: Filter, start: tuple[int, OdometryReading], reading: OdometryReading, steps: np.ndarray
    ) -> None:
        """`steps` are the wheels' and the filter's."""
        gripping, slipping = (partial(self._model, start, reading, with_slip) for with_slip in (False, True))
        length = float(np.linalg.norm(steps, axis=1).max())
        if self._is_slipping:
            variance = heuristics.WHEEL_SLIP_WALK**2 * length / self.wheels.scale
            ekf.add_process_noise(np.r_[ekf.state.at(self._slip)], np.full(2, variance))
        grips = ekf.nis(gripping) < _GATE
        if grips and self._is_slipping:
            grips = ekf.log_likelihood(gripping) > ekf.log_likelihood(slipping)
        if grips:
            self._update(ekf, gripping)
            self.wheels.wander(ekf, self.wheels.step(ekf.state, start[1], reading))
            self._agreements += self._sigma(start[1], reading, length) < _TELLING * length
            self._allow_for_wrong_cameras(ekf)
        else:
            if not (self._is_slipping and ekf.nis(slipping) < _GATE):
                ekf.predict(self._slip, np.zeros(2), np.zeros((2, 2)), _NEW_SLIP_SIGMA**2 * np.eye(2))
            if ekf.nis(slipping) < _GATE:
                self._update(ekf, slipping)
            if self._agreements < _AGREEMENTS:
                self._dispute(ekf, float(np.linalg.norm((steps[0] - steps[1])[:2])))
        self._is_slipping = not grips
        self._has_slipped |= self._is_slipping
        self._steps = self._steps + steps
        if np.linalg.norm(self._steps, axis=1).max() >= _STRETCH * self.wheels.scale:
            self._report(ekf.stamp)

    def _update(self, ekf: Filter, model: Model[FilterState]) -> None:
        """An IMU needs the wheels. Visual odometry does not, and slight slip, which is one-sided, would bias it."""
        if self._is_motion:
            ekf.update_only([self.wheels.block, *self.inner_priors], model)
        else:
            ekf.update(model)

    def _report(self, stamp: int) -> None:
        lengths = np.linalg.norm(self._steps, axis=1).tolist()
        ratio = float(np.linalg.norm((self._steps[0] - self._steps[1])[:2])) / max(lengths)
        self._last = WheelSlip(stamp, lengths[0], lengths[1], ratio, self._has_slipped)
        self._reports.append(self._last)
        if self._has_slipped:
            self._stage.refuse("wheels_slipped", f"the wheels slipped by {ratio:.0%}, and were left out")
        self._steps = np.zeros((2, 3))
        self._has_slipped = False

    def _dispute(self, ekf: Filter, gap: float) -> None:
        """Such errors add up, where noise would partly cancel. They move the clones too, so no step can undo them."""
        before = self._disputed
        self._disputed += heuristics.DISPUTED_STEP_SIGMA * gap
        level = ekf.translation_jacobian() @ ekf.state.motion.pose.rotation @ self._platform_from_base.rotation[:, :2]
        ekf.covariance += (self._disputed**2 - before**2) * level @ level.T

    def _allow_for_wrong_cameras(self, ekf: Filter) -> None:
        """What is learned as the wheels' error may be a wrong baseline or mount of the cameras."""
        variance = heuristics.WRONG_CAMERAS_WEIGHT * float(np.sum(ekf.state[self.wheels.block] ** 2))
        if VISUAL_ERRORS in ekf.state and variance > self._camera_variance:
            columns = np.r_[ekf.state.at(VISUAL_ERRORS)][VISUAL_SHIFT]
            ekf.add_process_noise(columns, np.full(3, variance - self._camera_variance))
            self._camera_variance = variance
