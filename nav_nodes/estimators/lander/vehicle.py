"""Between the filter's terms and the user's: the IMU near a local origin, and `base_link` in the map."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.models.motion.inertial import GYRO_BIAS, POSITION, SIZE, TURN, VELOCITY, Inertial, Strapdown
from nav_nodes.navigation.initial import InitialState
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.stage import NANOSECONDS


@dataclass(frozen=True)
class UnseenMotion:
    """The sigmas of what the vehicle may do while the IMU does not say."""

    acceleration: float
    turn_rate: float

    def covariance(self, seconds: float, speed_sigma: float = 0.0) -> np.ndarray:
        """Added to a pose's over that long."""
        sigmas = speed_sigma * seconds + self.acceleration * seconds**2 / 2, self.turn_rate * seconds
        return np.diag(np.repeat(sigmas, 3) ** 2)


def drifted(initial: InitialState, unseen: UnseenMotion, seconds: float) -> tuple[Pose, np.ndarray]:
    """The prior and its covariance, that long after it held and with no IMU yet."""
    pose = initial.map_from_base.moved(np.concatenate([np.array(initial.velocity) * seconds, np.zeros(3)]))
    return pose, initial.covariance + unseen.covariance(seconds, initial.velocity_sigma)


class Vehicle:
    def __init__(self, initial: InitialState, config: ImuDriver, base_from_imu: Pose) -> None:
        self._initial, self._config, self.imu_from_base = initial, config, base_from_imu.inverse()
        self.origin = np.array(initial.position)  # the invariant error grows with the distance from it

    def start(self, sample: ImuSample, unseen: UnseenMotion, seconds: float) -> tuple[Inertial, np.ndarray]:
        """At the first sample, `seconds` after the prior held."""
        initial, base = self._initial, drifted(self._initial, unseen, seconds)[0]
        base = Pose(base.rotation, base.position - self.origin)
        pose = base @ self.imu_from_base.inverse()
        velocity = np.array(initial.velocity) + np.cross(
            pose.rotation @ sample.values[:3], pose.position - base.position
        )
        others = np.r_[np.full(3, initial.velocity_sigma + unseen.acceleration * seconds), self._config.bias_sigmas]
        change = np.eye(SIZE)
        change[:6, :6] = np.roll(np.eye(6), 3, axis=0)
        change[POSITION, 3:6], change[VELOCITY, 3:6] = skew(base.position), skew(np.array(initial.velocity))
        # The prior's velocity held when its position did, so an error in it has already moved the vehicle.
        change[POSITION, VELOCITY] = seconds * np.eye(3)
        covariance = initial.covariance + unseen.covariance(seconds)
        state = Inertial(sample.stamp, pose, velocity, np.zeros(6), sample)
        return state, change @ linalg.block_diag(covariance, np.diag(others**2)) @ change.T

    def describe(self, strapdown: Strapdown, covariance: np.ndarray) -> tuple[Pose, np.ndarray, np.ndarray, np.ndarray]:
        """The pose and twist of `base_link`, each with its covariance, from the IMU's state and block."""
        imu = strapdown.state
        base, rate = imu.pose @ self.imu_from_base, imu.rate
        velocity = imu.velocity + skew(rate) @ (base.position - imu.pose.position)
        jacobian = np.zeros((12, SIZE))
        jacobian[:3, TURN], jacobian[:3, POSITION], jacobian[3:6, TURN] = -skew(base.position), np.eye(3), np.eye(3)
        jacobian[6:9, VELOCITY], jacobian[9:, GYRO_BIAS] = base.rotation.T, -self.imu_from_base.rotation.T
        whole = jacobian @ covariance @ jacobian.T + 1e-14 * np.eye(12)
        if strapdown.period:  # the turn rate comes from one sample
            whole[9:, 9:] += NANOSECONDS / strapdown.period * self._config.gyroscope_noise_density**2 * np.eye(3)
        twist = np.concatenate([velocity @ base.rotation, rate @ base.rotation])
        return (
            Pose(base.rotation, base.position + self.origin),
            (whole[:6, :6] + whole[:6, :6].T) / 2,
            twist,
            whole[6:, 6:],
        )
