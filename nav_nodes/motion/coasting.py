"""Constant-twist prediction, for vehicles with no odometry or IMU."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import Pose, carry_covariance, rotation_matrix
from nav_nodes.navigation.state import VELOCITY, NavigationState, isotropic
from nav_nodes.parameters import parameter
from nav_nodes.stage import NANOSECONDS

_LONGEST_COAST = 1e6  # s; keeps the covariance finite whatever the stamps


@dataclass(frozen=True)
class MotionConfig:
    acceleration_sigma: float = parameter(0.3, help="unseen acceleration while coasting", unit="m/s^2", low=1e-6)
    turn_rate_sigma_deg: float = parameter(3.0, help="unseen turn rate while coasting", unit="deg/s", low=1e-6)
    tilt_sigma_deg: float = parameter(8.0, help="how far tilt wanders in any long coast", unit="deg", low=0.01, high=90)


def twist_of(start_from_end: Pose, seconds: float) -> np.ndarray:
    """The constant twist that makes a step. The chord of a turn lags the last heading by half the turn."""
    step = Pose.identity().step_to(start_from_end)
    return np.concatenate([rotation_matrix(-step[3:] / 2) @ step[:3], step[3:]]) / seconds


class Coaster:
    """Carries the last measured pose of `base_link` forward. The vehicle turns about the vertical only."""

    def __init__(self, config: MotionConfig, prior: NavigationState) -> None:
        self._config, self._pose, self._covariance = config, prior.pose, prior.covariance_of("pose")
        self.twist, self._speed_sigma = prior.twist * np.repeat([1, 0], 3), max(prior.sigma(VELOCITY), 1e-9)
        self._stamp: int | None = None
        self._twist_stamp: int | None = None

    @property
    def stamp(self) -> int:
        """Of the pose that it carries forward."""
        return self._stamp or 0

    def start_clock(self, stamp: int) -> None:
        """The prior holds at the first stamp that any sensor gives."""
        if self._stamp is None:
            self._stamp = self._twist_stamp = stamp

    def set_pose(self, stamp: int, pose: Pose, covariance: np.ndarray) -> None:
        self._stamp, self._pose, self._covariance = stamp, pose, covariance

    def set_twist(self, stamp: int, seconds: float, before_from_after: Pose, position_sigma: float) -> None:
        """From the step that ended at `stamp`."""
        self.twist = twist_of(before_from_after, seconds)
        self._speed_sigma = float(np.hypot(position_sigma / seconds, self._config.acceleration_sigma * seconds / 2))
        self._twist_stamp = stamp

    def seconds_coasted(self, stamp: int) -> float:
        return self._seconds(self._stamp, stamp)

    def twist_covariance(self, stamp: int) -> np.ndarray:
        return isotropic(self._speed_sigma_at(stamp), np.radians(self._config.turn_rate_sigma_deg))

    def predict(self, stamp: int) -> tuple[Pose, np.ndarray]:
        seconds = self.seconds_coasted(stamp)
        velocity, rate = self._pose.rotation @ self.twist[:3], (self._pose.rotation @ self.twist[3:])[2]
        turn = np.array([0, 0, rate * seconds])
        chord = rotation_matrix(turn / 2) @ velocity * seconds
        chord[:2] *= np.sinc(turn[2] / (2 * np.pi))
        # The turn itself may have stopped, which would put the vehicle on the tangent.
        position_sigma = (self._speed_sigma_at(stamp) - self._config.acceleration_sigma * seconds / 2) * seconds
        position_sigma = np.hypot(position_sigma, np.linalg.norm(chord - velocity * seconds) / 2)
        heading = np.radians(self._config.turn_rate_sigma_deg) * seconds
        tilt = min(heading, np.radians(self._config.tilt_sigma_deg))
        added = np.diag(np.array([*[position_sigma] * 3, tilt, tilt, min(heading, np.pi)]) ** 2)
        return self._pose.moved(np.concatenate([chord, turn])), carry_covariance(self._covariance, chord) + added

    def _speed_sigma_at(self, stamp: int) -> float:
        return self._speed_sigma + self._config.acceleration_sigma * self._seconds(self._twist_stamp, stamp)

    @staticmethod
    def _seconds(since: int | None, stamp: int) -> float:
        return 0.0 if since is None else float(np.clip((stamp - since) / NANOSECONDS, 0, _LONGEST_COAST))
