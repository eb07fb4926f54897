"""The rover's dead reckoning in time: visual steps, wheels and attitudes in order, through gaps, jumps and restarts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.rover.slip import SlipDetector
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.models.motion.dead_reckoning import CAMERAS, HEADING, TURN, WHEELS, DeadReckoning, VisualErrors, X, Y
from nav_nodes.models.motion.odometry import OdometryConfig, OdometryReading, OdometryTrack
from nav_nodes.models.motion.speed_bounds import SpeedBounds
from nav_nodes.navigation.outputs import WheelSlip
from nav_nodes.navigation.state import NavigationState
from nav_nodes.stage import NANOSECONDS, Counters


@dataclass(frozen=True)
class BaseAttitude:
    stamp: int
    map_from_base: np.ndarray
    sigma: float


@dataclass(frozen=True)
class BaseStep:
    """A visual step of `base_link`."""

    since: int
    stamp: int
    pose: Pose
    covariance: np.ndarray

    @property
    def seconds(self) -> float:
        return (self.stamp - self.since) / NANOSECONDS

    @property
    def twist(self) -> np.ndarray:
        return (Pose.identity().step_to(self.pose).reshape(2, 3) @ self.pose.rotation).ravel() / self.seconds


class Odometer:
    """It follows the cameras where they have a step, and the wheels elsewhere.

    An attitude corrects the odometry only once that has caught up with it. A turn that the star tracker saw
    during a gap would otherwise be counted again when the odometry returns.
    """

    def __init__(
        self,
        wheels: OdometryConfig,
        cameras: VisualErrors,
        max_speed: float | None,
        prior: NavigationState,
        counters: Counters,
    ) -> None:
        self.reckoning, self.track = DeadReckoning(wheels, cameras, prior), OdometryTrack()
        self.speeds, self.slip = SpeedBounds(max_speed), SlipDetector(self.reckoning, wheels.noise_fraction)
        self._wheel_share, self._camera_share = np.hypot(wheels.bias_fraction, wheels.noise_fraction), cameras.bias
        self._counters, self.stamp = counters, -1
        self._reckoned_to = prior.stamp or -1
        """The stamp up to which the motion is accounted for. A site's start holds at the first stamp of any sensor."""
        self.scale = 1.0
        """The rig's."""
        self._waiting: BaseAttitude | None = None
        """The newest attitude, if it is later than all odometry."""
        self.visual_step: BaseStep | None = None
        """The last step, if it was the cameras'."""
        self.visual_odom: Pose | None = None
        """All the cameras' steps in a row."""

    def advance(self, stamp: int, is_message: bool = False) -> None:
        """By the wheels."""
        if self._reckoned_to < 0:
            self._reckoned_to = stamp
        if stamp < self.stamp:
            return
        waiting, then = self._waiting, None
        if waiting and (self.track.newest or 0) >= waiting.stamp:
            then = self.track.read(waiting.stamp)
        before, reading = self.reckoning.reading, self.track.read(stamp)
        if before is None and reading and reading.is_stale and self.visual_odom:
            then = reading = None  # the cameras have measured some of what the wheels will give when they return
        elif before is None and reading:
            self._skip((stamp - self._reckoned_to) / NANOSECONDS)
            then = then if waiting and waiting.stamp == stamp else None
        elif before and reading and not self._is_step(before, reading, stamp, is_message):
            then = None
        if waiting and then and not then.seconds_beyond:
            self._waiting = None
            self._observe(waiting, then)
        if reading:
            self._follow_wheels(reading, stamp)
        self.stamp = stamp

    def _follow_wheels(self, reading: OdometryReading, stamp: int) -> None:
        if (before := self.reckoning.reading) and stamp > self.stamp:
            if self.visual_step:  # the cameras handed over at a reading that lay between two messages, or beyond them
                self.reckoning.widen([X, Y, HEADING], np.square([before.shift_sigma] * 2 + [before.turn_sigma]))
            distance = np.linalg.norm(reading.odom_from_base.position - before.odom_from_base.position)
            self.slip.drove_unchecked(float(distance), self.scale)
            self.visual_step = None
        self.reckoning.follow_wheels(reading, self.scale, self.track.is_planar)
        self._reckoned_to = self._reckoned_to if reading.is_stale else stamp

    def can_follow(self, step: BaseStep) -> bool:
        """Not if the wheels have served for a part of it."""
        return self._reckoned_to <= step.since < step.stamp and self.stamp <= step.stamp

    def follow(self, step: BaseStep, attitudes: Sequence[BaseAttitude]) -> WheelSlip | None:
        """By the cameras. `attitudes` are those read during the step."""
        self.advance(step.since)
        reckoning = self.reckoning
        if reckoning.reading is None or reckoning.reading.is_stale:
            self._skip(max(step.since - self._reckoned_to, 0) / NANOSECONDS)
        if (waiting := self._waiting) and waiting.stamp > step.since:
            attitudes = [waiting, *attitudes]
        elif waiting:
            unseen = self._turn_within((step.since - waiting.stamp) / NANOSECONDS)
            self._observe_now(waiting.map_from_base, float(np.hypot(waiting.sigma, unseen)))
        before, reading, slip = reckoning.reading, self.track.read(step.stamp), None
        reading = None if reading and reading.is_stale else reading
        if before and reading and before.restarts == reading.restarts:
            by_wheels = (before.odom_from_base.inverse() @ reading.odom_from_base).position
            steps = np.array([by_wheels, step.pose.position]) @ reckoning.rotation.T
            slip = self.slip.compare(step.stamp, steps, (before.shift_sigma, reading.shift_sigma), self.scale)
        reckoning.follow_cameras(step.pose, step.covariance, self.scale)
        self.speeds.learn(float(np.linalg.norm(step.pose.position)), step.seconds, step.twist)
        self._observe_during(step, attitudes)
        reckoning.reading, self._waiting, self.visual_step = reading, None, step
        self.visual_odom = (self.visual_odom or Pose.identity()) @ step.pose
        self.stamp = self._reckoned_to = step.stamp
        return slip

    def _observe_during(self, step: BaseStep, attitudes: Sequence[BaseAttitude]) -> None:
        """Readings between two frames share the error of interpolating the turn, so only the best placed is used."""
        if not attitudes:
            return
        shares = np.array([(step.stamp - attitude.stamp) / (step.stamp - step.since) for attitude in attitudes])
        best, turn = int(np.argmin(shares * (1 - shares))), Pose.identity().step_to(step.pose)[3:]
        attitude, share = attitudes[best], shares[best]
        # The ground may have rocked the rover in between, and brought it back.
        rocking = heuristics.SLOPE_SIGMA * min(
            np.linalg.norm(step.pose.position) / self.scale / heuristics.SLOPE_LENGTH, 1
        )
        sigma = np.hypot(attitude.sigma, np.hypot(np.linalg.norm(turn), rocking) * np.sqrt(share * (1 - share)))
        self._observe_now(attitude.map_from_base @ rotation_matrix(share * turn), float(sigma))

    def add_attitude(self, attitude: BaseAttitude) -> None:
        self.advance(attitude.stamp)
        self._waiting = attitude
        if (reading := self.reckoning.reading) and not reading.seconds_beyond:
            self._waiting = None
            self._observe(attitude, reading)

    def attitude_at(self, stamp: int) -> tuple[np.ndarray, np.ndarray]:
        """`map_from_base`, and its covariance about the map's axes."""
        covariance = self.reckoning.attitude_covariance + self._turn_within(self._unseen(stamp)) ** 2 * np.eye(
            len(TURN)
        )
        if waiting := self._waiting:
            variance = waiting.sigma**2 + self._turn_within((stamp - waiting.stamp) / NANOSECONDS) ** 2
            if variance < covariance[2, 2]:
                return waiting.map_from_base, variance * np.eye(len(TURN))
        return self.reckoning.rotation, covariance

    def unseen_distance(self, stamp: int) -> float:
        """How far the rover may have gone since odometry last spoke."""
        twist = self.visual_step.twist if self.visual_step else getattr(self.reckoning.reading, "twist", np.zeros(6))
        return max(float(np.linalg.norm(twist[:3])), self.speeds.unseen_speed(self.scale)) * self._unseen(stamp)

    def twist_at(self, stamp: int, errors: np.ndarray) -> tuple[np.ndarray, float]:
        """With the sigma of its speed. `errors` are the mean of a belief."""
        speed, step, reading = self.speeds.unseen_speed(self.scale), self.visual_step, self.reckoning.reading
        if step and step.stamp == stamp:
            twist, error, share = step.twist, errors[CAMERAS[0]], self._camera_share
        elif reading:
            twist, error, share = reading.twist, errors[WHEELS[0]], self._wheel_share
        else:
            return np.zeros(6), speed
        sigma = share * np.linalg.norm(twist[:3]) + heuristics.LEAST_SPEED_SIGMA * speed
        return twist * np.repeat([1 + error, 1], 3), float(sigma)

    def _unseen(self, stamp: int) -> float:
        """Seconds since a sensor measured the motion."""
        if (reading := self.reckoning.reading) and not self.visual_step:
            return reading.seconds_beyond
        return max(stamp - self._reckoned_to, 0) / NANOSECONDS

    def _turn_within(self, seconds: float) -> float:
        return min(self.speeds.unseen_turn_rate(self.scale) * seconds, np.pi)

    def _skip(self, seconds: float) -> None:
        self.reckoning.skip(self.speeds.unseen_speed(self.scale) * seconds, self._turn_within(seconds))

    def _is_step(self, before: OdometryReading, reading: OdometryReading, stamp: int, is_message: bool) -> bool:
        """If it is not, the rover is taken to have moved unseen."""
        seconds = (stamp - self.stamp) / NANOSECONDS + before.seconds_beyond
        length = float(np.linalg.norm(reading.odom_from_base.position - before.odom_from_base.position))
        twist = reading.twist if is_message else None
        if before.restarts == reading.restarts and self.speeds.accepts(length, seconds, twist, self.scale):
            return True
        self._counters.refuse("odometry_jumped", "the odometry jumped, and that step was left out")
        self._skip(seconds)
        return False

    def _observe(self, attitude: BaseAttitude, then: OdometryReading) -> None:
        """`then` is the odometry at the attitude's stamp, which carries it to the reckoning's."""
        now = self.reckoning.reading or then
        turn = then.odom_from_base.inverse() @ now.odom_from_base
        self._observe_now(attitude.map_from_base @ turn.rotation, float(np.hypot(attitude.sigma, then.turn_sigma)))

    def _observe_now(self, map_from_base: np.ndarray, sigma: float) -> None:
        self._counters.compared("star_tracker", self.reckoning.observe_attitude(map_from_base, sigma), 3)
        if self.reckoning.refused_attitudes:
            self._counters.refuse("attitude_outlier", "the star tracker disagrees with the odometry")
        else:
            self._counters.used["attitudes"] += 1
