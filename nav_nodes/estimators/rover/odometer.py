"""The rover's dead reckoning in time: odometry and attitudes in order, through gaps, jumps and restarts."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.models.motion.dead_reckoning import DeadReckoning
from nav_nodes.models.motion.odometry import OdometryConfig, OdometryReading, OdometryTrack
from nav_nodes.models.motion.speed_bounds import SpeedBounds
from nav_nodes.navigation.state import NavigationState
from nav_nodes.stage import NANOSECONDS, Counters


@dataclass(frozen=True)
class _Attitude:
    stamp: int
    map_from_base: np.ndarray
    sigma: float


class Odometer:
    """An attitude corrects the odometry only once that has caught up with it. A turn that the star tracker saw
    during a gap would otherwise be counted again when the odometry returns."""

    def __init__(
        self, config: OdometryConfig, max_speed: float | None, prior: NavigationState, counters: Counters
    ) -> None:
        self.reckoning, self.track, self.speeds = DeadReckoning(config, prior), OdometryTrack(), SpeedBounds(max_speed)
        self._counters, self.stamp, self._first_stamp = counters, -1, -1
        self.scale = 1.0
        """The rig's."""
        self._waiting: _Attitude | None = None
        """The newest attitude, if it is later than all odometry."""

    def advance(self, stamp: int, is_message: bool = False) -> None:
        if self._first_stamp < 0:
            self._first_stamp = stamp
        if stamp < self.stamp:
            return
        waiting, then = self._waiting, None
        if waiting and (self.track.newest or 0) >= waiting.stamp:
            then = self.track.read(waiting.stamp)
        before, reading = self.reckoning.reading, self.track.read(stamp)
        if before and reading and not self._is_step(before, reading, stamp, is_message):
            then = None
        if waiting and then and not then.seconds_beyond:
            self._waiting = None
            self._observe(waiting, then)
        if reading:
            self.reckoning.advance(reading, self.scale, self.track.is_planar)
        self.stamp = stamp

    def add_attitude(self, stamp: int, map_from_base: np.ndarray, sigma: float) -> None:
        self.advance(stamp)
        self._waiting = attitude = _Attitude(stamp, map_from_base, sigma)
        if (reading := self.reckoning.reading) and not reading.seconds_beyond:
            self._waiting = None
            self._observe(attitude, reading)

    def attitude_at(self, stamp: int) -> tuple[np.ndarray, np.ndarray]:
        """`map_from_base`, and its variances about the map's axes."""
        rotation, variances, reading = (
            self.reckoning.rotation,
            self.reckoning.attitude_variances,
            self.reckoning.reading,
        )
        unseen = reading.seconds_beyond if reading else (stamp - self._first_stamp) / NANOSECONDS
        variances = variances + self._turn_within(unseen) ** 2
        if waiting := self._waiting:
            variance = waiting.sigma**2 + self._turn_within((stamp - waiting.stamp) / NANOSECONDS) ** 2
            if variance < variances[2]:
                return waiting.map_from_base, np.full(3, variance)
        return rotation, variances

    def unseen_distance(self, stamp: int) -> float:
        """How far the rover may have gone since odometry last spoke."""
        reading, speed = self.reckoning.reading, self.speeds.unseen_speed(self.scale)
        if reading is None:
            return speed * (stamp - self._first_stamp) / NANOSECONDS
        return max(float(np.linalg.norm(reading.twist[:3])), speed) * reading.seconds_beyond

    def _turn_within(self, seconds: float) -> float:
        return min(self.speeds.unseen_turn_rate(self.scale) * seconds, np.pi)

    def _is_step(self, before: OdometryReading, reading: OdometryReading, stamp: int, is_message: bool) -> bool:
        """If it is not, the rover is taken to have moved unseen."""
        seconds = (stamp - self.stamp) / NANOSECONDS + before.seconds_beyond
        length = float(np.linalg.norm(reading.odom_from_base.position - before.odom_from_base.position))
        twist = reading.twist if is_message else None
        if before.restarts == reading.restarts and self.speeds.accepts(length, seconds, twist, self.scale):
            return True
        self._counters.refuse("odometry_jumped", "the odometry jumped, and that step was left out")
        self.reckoning.skip(self.speeds.unseen_speed(self.scale) * seconds, self._turn_within(seconds))
        return False

    def _observe(self, attitude: _Attitude, then: OdometryReading) -> None:
        """`then` is the odometry at the attitude's stamp, which carries it to the reckoning's."""
        now = self.reckoning.reading or then
        turn = then.odom_from_base.inverse() @ now.odom_from_base
        sigma = float(np.hypot(attitude.sigma, then.turn_sigma))
        nis = self.reckoning.observe_attitude(attitude.map_from_base @ turn.rotation, sigma)
        self._counters.compared("star_tracker", nis, 3)
        if self.reckoning.refused_attitudes:
            self._counters.refuse("attitude_outlier", "the star tracker disagrees with the odometry")
        else:
            self._counters.used["attitudes"] += 1
