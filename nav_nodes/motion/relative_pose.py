"""The motion from one frame to the next, from odometry or, while that is silent, from the last motion."""

from collections import deque
from dataclasses import dataclass, field, replace
from statistics import median_high

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.pose import Pose, carry_covariance
from nav_nodes.motion.coasting import twist_of
from nav_nodes.motion.odometry_track import OdometryConfig, OdometryReading, OdometryTrack
from nav_nodes.stage import NANOSECONDS, Counters

_LEAST_SIGMA = 1e-6  # rad, and the same share of the scene's size; keeps a covariance positive definite
_LONGEST_STEP = 100.0  # times the scene's size; a longer step is corrupt
_SAME_MOMENT = 1e-3  # s by which two drivers' stamps for one moment may differ


@dataclass(frozen=True)
class RelativePose:
    start_from_end: Pose = field(default_factory=Pose.identity)
    noise: np.ndarray = field(default_factory=lambda: np.zeros((6, 6)))
    """The covariance of the random error, along the start's axes."""
    systematic: np.ndarray = field(default_factory=lambda: np.zeros(6))
    """The sigmas of the error that other steps share."""
    size: float = 0.0
    """Of the scene."""
    is_guess: bool = False
    """Whether any part of it only repeats an earlier motion."""

    def __matmul__(self, other: "RelativePose") -> "RelativePose":
        turn = np.kron(np.eye(2), self.start_from_end.rotation)
        noise = carry_covariance(self.noise, turn[:3, :3] @ other.start_from_end.position) + turn @ other.noise @ turn.T
        swing = self.systematic[3] * np.linalg.norm(other.start_from_end.position) * np.repeat([1, 0], 3)
        systematic = self.systematic + other.systematic + swing
        size, is_guess = max(self.size, other.size), self.is_guess or other.is_guess
        return RelativePose(self.start_from_end @ other.start_from_end, noise, systematic, size, is_guess)

    def covariance(self, alike: float = 1.0) -> np.ndarray:
        """For a user who takes `alike` steps as independent, so that the error they share is not averaged away."""
        return self.noise + np.diag(alike * self.systematic**2 + (_LEAST_SIGMA * np.repeat([self.size, 1], 3)) ** 2)

    def seen_from(self, at_start: Pose, at_end: Pose) -> "RelativePose":
        """The step of a sensor that has those mounts."""
        return RelativePose(at_start.inverse()) @ self @ RelativePose(at_end)

    def after(self, pose: Pose, covariance: np.ndarray) -> tuple[Pose, np.ndarray]:
        whole = RelativePose(pose, covariance) @ self
        return whole.start_from_end, whole.covariance()


class RelativeMotion:
    """Of `base_link`."""

    def __init__(
        self,
        config: OdometryConfig,
        velocity: np.ndarray,
        velocity_sigma: float,
        counters: Counters | None = None,
        velocity_is_known: bool = True,
    ) -> None:
        self._config, self._track, self._counters = config, OdometryTrack(), counters or Counters()
        self._velocity_is_known, self._has_frame, self._has_rates = velocity_is_known, False, False
        self.reading: OdometryReading | None = None
        """At the last frame; None while odometry is silent."""
        self.twist = np.concatenate([velocity, np.zeros(3)])
        self.twist_sigmas = np.repeat([max(velocity_sigma, 1e-9), heuristics.UNKNOWN_RATE_SIGMA], 3)
        self._stamp: int | None = None
        self._period = 0.0
        self._gaps: deque[float] = deque(maxlen=5)

    def start_clock(self, stamp: int) -> None:
        """The prior holds at the first stamp that any sensor gives."""
        if self._stamp is None:
            self._stamp = stamp

    def add(self, stamp: int, odom_from_base: Pose) -> bool:
        """False if the stamp is not new."""
        before = self._track.newest
        if not self._track.add(stamp, odom_from_base):
            return False
        if before is not None:
            self._gaps.append((stamp - before) / NANOSECONDS)
            self._period = median_high(self._gaps)  # neither an outage nor a stray stamp must pass for the rate
        elif self._stamp in (None, stamp):
            self._stamp, self.reading = stamp, self._track.read(stamp)
        return True

    @property
    def turn_rate(self) -> float:
        """How fast the vehicle may be turning, in rad/s."""
        return float(np.linalg.norm(self.twist[3:]) + self.twist_sigmas[3:].max())

    def twist_covariance(self, stamp: int) -> np.ndarray:
        return np.diag(self.twist_sigmas**2)

    def observe(self, step: Pose, seconds: float) -> None:
        """While odometry is silent: a step that the camera has measured, which the next guesses repeat."""
        twist = twist_of(step, seconds)
        change = np.linalg.norm((twist - self.twist).reshape(2, 3), axis=1).repeat(3)
        self.twist, self.twist_sigmas = twist, np.hypot(heuristics.GUESS_MEMORY * self.twist_sigmas, change / 2)

    def since_last_frame(self, stamp: int, size: float = 0.0) -> RelativePose:
        """`size` is that of the scene: about the distance to the body. 0 is unknown."""
        relative, self._has_frame = self._since_last_frame(stamp, size), True
        return replace(relative, size=size)

    def _since_last_frame(self, stamp: int, size: float) -> RelativePose:
        self.start_clock(stamp)
        assert self._stamp is not None
        seconds = max(stamp - self._stamp, 0) / NANOSECONDS
        before, now = self.reading, self._track.read(stamp)
        is_fresh = now and now.seconds_beyond <= (0.5 * self._period or _SAME_MOMENT)
        self._stamp, self.reading = stamp, now if is_fresh else None
        if not seconds:
            return RelativePose()
        if before is None or self.reading is None:
            return self._guess(seconds, size)
        measured = before.odom_from_base.inverse() @ self.reading.odom_from_base
        if before.restarts != self.reading.restarts or 0 < _LONGEST_STEP * size < np.linalg.norm(measured.position):
            self._counters.refuse("odometry_jumped", "the odometry jumped, and that step was left out")
            return self._guess(seconds, size)
        relative, self._has_rates = replace(self._measured(measured, seconds), size=size), True
        self.twist = twist_of(relative.start_from_end, seconds)
        self.twist_sigmas = np.sqrt(np.diag(relative.covariance())) / seconds
        return relative

    def _measured(self, step: Pose, seconds: float) -> RelativePose:
        config, messages, length = self._config, seconds / (self._period or seconds), np.linalg.norm(step.position)
        turn = np.diag(np.repeat([0, messages * np.radians(config.rotation_sigma_deg) ** 2], 3))
        # On average a turn's error comes half-way along the step, and swings the rest of it.
        noise = carry_covariance(turn, step.position * max(1 - 1 / messages, 0) / np.sqrt(3))
        noise[:3, :3] += (config.noise_fraction * length) ** 2 / messages * np.eye(3)
        return RelativePose(step, noise, np.repeat([config.bias_fraction * length, 0], 3))

    def _guess(self, seconds: float, size: float) -> RelativePose:
        if self._has_frame and not self._has_rates:
            self._has_rates, self.twist_sigmas[3:] = True, heuristics.UNKNOWN_TURN_SIGMA / seconds
            if not self._velocity_is_known:  # as the body turns, the vehicle goes round it
                self.twist_sigmas[:3] = heuristics.UNKNOWN_TURN_SIGMA * size / seconds
        step = self.twist * seconds
        sigmas = np.hypot(
            heuristics.EXTRAPOLATION_SIGMA * np.linalg.norm(step.reshape(2, 3), axis=1).repeat(3),
            self.twist_sigmas * seconds,
        )
        return RelativePose(Pose.along_arc(step), systematic=sigmas, is_guess=True)
