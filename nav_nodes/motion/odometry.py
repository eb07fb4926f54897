"""The motion model of a rover with no IMU: its cameras' steps where they have one, and its wheels' elsewhere.

Each prediction starts from the keypose, which is the last pose up to which odometry has measured the motion. A pose
beyond the keypose is only a guess, and is given up when odometry covers that time. So a turn that a star tracker saw
during a gap is not counted again when the odometry returns.
"""

from collections import deque
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from nav_nodes import heuristics
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.motion_model import MotionModel, Readout, Start, base_readout, invariant_jacobian
from nav_nodes.filter.state import POSE, TURN, VELOCITY, MotionState
from nav_nodes.geometry.pose import Pose, angle_of
from nav_nodes.motion.odometry_track import OdometryReading
from nav_nodes.motion.speed_bounds import SpeedBounds
from nav_nodes.motion.steps import VISUAL_ERRORS, MeasuredStep, Step, VisualSteps, Wheels, step_jacobian
from nav_nodes.navigation.state import ANGULAR_VELOCITY, NavigationState, greatest_sigma, isotropic
from nav_nodes.stage import NANOSECONDS, Counters

_KEYPOSE = "keypose"
_MOST_STEPS_HELD = 1000


@dataclass(frozen=True)
class Driving(MotionState):
    angular_velocity: np.ndarray

    @property
    def own_rate(self) -> np.ndarray:
        return self.angular_velocity


class OdometryMotion(MotionModel):
    refusals_to_overrule: ClassVar[float] = 2

    def __init__(self, wheels: Wheels, cameras: VisualSteps, speeds: SpeedBounds, counters: Counters) -> None:
        super().__init__()
        self._wheels, self._cameras, self._speeds, self._counters = wheels, cameras, speeds, counters
        self._steps: deque[MeasuredStep] = deque(maxlen=_MOST_STEPS_HELD)
        self._keypose_stamp = 0
        self._keypose_reading: OdometryReading | None = None
        self._last_reading: OdometryReading | None = None
        """The wheels', at the keypose's stamp and at the filter's."""
        self._is_handed_over = True
        """Whether the keypose was set by something other than a wheel message."""
        self._twist = np.zeros(6)
        self.last_visual_step = -1
        """The stamp at which it ended."""
        self.unseen_distance = 0.0
        """How far the rover may have gone since odometry last spoke."""

    def expect(self, step: MeasuredStep) -> None:
        """Call it before the filter is moved past the step's start."""
        self._steps.append(step)
        self.least_interval = np.inf  # readings during one step share the error of interpolating it

    def start(self, prior: NavigationState) -> Start:
        assert prior.stamp is not None
        self._keypose_stamp = prior.stamp
        motion = Driving(prior.stamp, Pose(prior.pose.rotation, np.zeros(3)), np.zeros(3), np.zeros(3))
        by_prior = invariant_jacobian(np.zeros(3), np.zeros(3))[:, :6] @ np.eye(6, prior.mean.size)
        noise = isotropic(0, 0, self._speeds.unseen_speed(self._wheels.scale))
        return Start(motion, prior.pose.position, by_prior, noise)

    def readout(self, ekf: Filter) -> Readout:
        readout = base_readout(ekf.state.motion, self.platform_from_base, ekf.origin)
        readout.noise[ANGULAR_VELOCITY, ANGULAR_VELOCITY] = isotropic(self._speeds.unseen_turn_rate(self._wheels.scale))
        return readout

    def predict(self, ekf: Filter, stamp: int) -> None:
        while ekf.stamp < stamp:
            step = self._next_step(ekf)
            if step and step.since == ekf.stamp != self._keypose_stamp:
                self._keypose_here(ekf, None)
            if step and step.since == self._keypose_stamp:
                self._follow_cameras(ekf, step, min(stamp, step.stamp))
            else:
                self._follow_wheels(ekf, min(stamp, step.since) if step else stamp)

    def _next_step(self, ekf: Filter) -> MeasuredStep | None:
        """Not one that the wheels have served for a part of."""
        steps = self._steps
        while steps and (steps[0].stamp <= ekf.stamp or self._keypose_stamp != steps[0].since < ekf.stamp):
            steps.popleft()
            self._counters.refuse("visual_step_too_late", "a part of a visual step had been accounted for already")
        if not steps:
            self.least_interval = 0.0
        return steps[0] if steps else None

    def _follow_cameras(self, ekf: Filter, measured: MeasuredStep, stamp: int) -> None:
        share = (stamp - measured.since) / (measured.stamp - measured.since)
        whole, scale = Pose.identity().step_to(measured.pose), self._cameras.scale
        length, angle = np.linalg.norm(whole.reshape(2, 3), axis=1)
        # In between, the rover may have moved at any moment, and the ground may have rocked it and brought it back.
        rocking = heuristics.SLOPE_SIGMA * min(length / scale / heuristics.SLOPE_LENGTH, 1)
        between = share * (1 - share) * isotropic(length, np.hypot(angle, rocking))
        step = self._cameras.step(ekf.state, Pose.identity().moved(share * whole), measured.covariance + between)
        self._set_twist(measured.twist, ekf.state[VISUAL_ERRORS][0])
        self._move(ekf, stamp, step, self._cameras.bias, from_keypose=True, is_keypose=share == 1)
        if share == 1:
            self._steps.popleft()
            self._next_step(ekf)
            self._cameras.wander(ekf, step)
            self._speeds.learn(length, measured.seconds, measured.twist)
            self._keypose_here(ekf, None)
            self.last_visual_step = stamp
            self._counters.used["visual_steps"] += 1

    def _follow_wheels(self, ekf: Filter, stamp: int) -> None:
        wheels = self._wheels
        if self._is_handed_over and ekf.stamp == self._keypose_stamp:
            reading = wheels.track.read(ekf.stamp)
            self._keypose_reading = self._last_reading = reading if reading and not reading.is_stale else None
        before, reading = self._keypose_reading, wheels.track.read(stamp)
        if reading:
            self._set_twist(reading.twist, ekf.state[wheels.block][0])
        is_covered = reading is not None and not reading.seconds_beyond
        if before and reading and is_covered and self._is_plausible(before, reading, stamp):
            self._step_by_wheels(ekf, stamp, before, reading)
        else:
            self._coast(ekf, stamp, None if is_covered else reading)
            if is_covered:
                self._keypose_here(ekf, reading)
        self._last_reading = reading

    def _step_by_wheels(self, ekf: Filter, stamp: int, before: OdometryReading, reading: OdometryReading) -> None:
        step = self._wheels.step(ekf.state, before, reading)
        covariance = step.covariance + isotropic(reading.shift_sigma, reading.turn_sigma)
        if self._is_handed_over:
            covariance += isotropic(before.shift_sigma, before.turn_sigma)
        if self._wheels.track.is_planar:
            covariance[3:, 3:] += self._tilt_noise(ekf, step.pose)
        is_message = self._wheels.track.has_message_at(stamp)
        step = replace(step, covariance=covariance)
        self._move(ekf, stamp, step, self._wheel_share, from_keypose=True, is_keypose=is_message)
        if is_message:
            self._wheels.wander(ekf, step)
            self._keypose_here(ekf, reading)

    def _tilt_noise(self, ekf: Filter, step: Pose) -> np.ndarray:
        """Planar odometry does not see the slope, which changes as the wheels drive or turn onto other ground."""
        columns = self._keypose(ekf)[1]
        known = ekf.covariance[columns, columns].diagonal()[:2].mean()
        travel = np.linalg.norm(step.position) / self._wheels.scale + angle_of(step.rotation)
        added = -max(2 * heuristics.SLOPE_SIGMA**2 - known, 0) * np.expm1(-travel / heuristics.SLOPE_LENGTH)
        # Two tilts in a row make a turn, which is of second order.
        return np.diag([added, added, ((known + added) ** 2 - known**2) / 4])

    def _coast(self, ekf: Filter, stamp: int, carried: OdometryReading | None) -> None:
        """Over time that nothing has measured. `carried` is the wheels' last motion, if that has been carried on."""
        scale, last, pose = self._wheels.scale, self._last_reading, Pose.identity()
        if carried and last and carried.restarts == last.restarts and self._keypose_reading:
            pose = last.odom_from_base.inverse() @ carried.odom_from_base
        seconds = (stamp - ekf.stamp) / NANOSECONDS
        speed = max(float(np.linalg.norm(self._twist[:3])), self._speeds.unseen_speed(scale))
        # An unseen motion may keep its direction, so it is the sigmas that add up.
        distance, angle = self.unseen_distance, greatest_sigma(ekf.covariance[TURN, TURN])
        shift_variance = (distance + speed * seconds) ** 2 - distance**2
        turn_variance = max(min(angle + self._speeds.unseen_turn_rate(scale) * seconds, np.pi) ** 2 - angle**2, 0)
        up = ekf.state.motion.pose.rotation[2]
        covariance = isotropic(np.sqrt(shift_variance), np.sqrt(turn_variance))
        covariance[:3, :3] -= shift_variance * (1 - heuristics.SLOPE_SIGMA**2) * np.outer(up, up)
        step = Step(pose, np.zeros((6, ekf.state.core_size)), covariance)
        self._move(ekf, stamp, step, self._wheel_share if carried else None, from_keypose=False, is_keypose=False)
        self.unseen_distance = distance + speed * seconds

    def _is_plausible(self, before: OdometryReading, reading: OdometryReading, stamp: int) -> bool:
        seconds = (stamp - self._keypose_stamp) / NANOSECONDS
        length = float(np.linalg.norm(reading.odom_from_base.position - before.odom_from_base.position))
        twist = reading.twist if self._wheels.track.has_message_at(stamp) else None
        if before.restarts == reading.restarts and self._speeds.accepts(length, seconds, twist, self._wheels.scale):
            return True
        self._counters.refuse("odometry_jumped", "the odometry jumped, and that step was left out")
        self._twist = np.zeros(6)
        return False

    @property
    def _wheel_share(self) -> float:
        return float(np.hypot(self._wheels.config.bias_fraction, self._wheels.config.noise_fraction))

    def _set_twist(self, twist: np.ndarray, scale_error: float) -> None:
        self._twist = twist * np.repeat([1 + scale_error, 1], 3)

    def _move(
        self, ekf: Filter, stamp: int, step: Step, speed_share: float | None, *, from_keypose: bool, is_keypose: bool
    ) -> None:
        """`speed_share` is the sigma of the twist's speed as a share of it, or None if nothing measures the speed."""
        if ekf.stamp == self._keypose_stamp and not is_keypose:
            ekf.clone_pose(_KEYPOSE, *ekf.state.sensor_pose(Pose.identity()))
        start, columns = self._keypose(ekf) if from_keypose else (ekf.state.motion.pose, POSE)
        end = start @ step.pose
        by_step = np.linalg.inv(step_jacobian(start, end))
        transition = np.zeros((Driving.size, max(columns.stop, ekf.state.core_size)))
        transition[POSE, : ekf.state.core_size] = by_step @ step.by_core
        transition[POSE, columns] += np.eye(6)
        unseen_speed = self._speeds.unseen_speed(self._wheels.scale)
        twist, speed_sigma = np.zeros(6), unseen_speed
        if speed_share is not None:
            twist = self._twist
            speed_sigma = speed_share * float(np.linalg.norm(twist[:3])) + heuristics.LEAST_SPEED_SIGMA * unseen_speed
        noise = np.zeros((Driving.size, Driving.size))
        noise[POSE, POSE] = by_step @ step.covariance @ by_step.T
        noise[VELOCITY, VELOCITY] = isotropic(speed_sigma)
        ekf.move(Driving(stamp, end, end.rotation @ twist[:3], twist[3:]), transition, noise)
        self.unseen_distance = 0.0

    def _keypose(self, ekf: Filter) -> tuple[Pose, slice]:
        return ekf.state.clone(_KEYPOSE, self._keypose_stamp) or (ekf.state.motion.pose, POSE)

    def _keypose_here(self, ekf: Filter, reading: OdometryReading | None) -> None:
        ekf.forget_poses(_KEYPOSE)
        self._keypose_stamp, self._keypose_reading = ekf.stamp, reading
        self._is_handed_over = not (reading and self._wheels.track.has_message_at(ekf.stamp))
        self.unseen_distance = 0.0
