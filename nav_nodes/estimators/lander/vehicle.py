"""Between the filter's terms and the user's: the IMU near a local origin, and `base_link` in the map."""

import numpy as np
from scipy import linalg

from nav_nodes.estimators.lander.inertial import GYRO_BIAS, POSITION, SIZE, TURN, VELOCITY, Inertial
from nav_nodes.estimators.state import InitialState
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.sensors.imu import ImuConfig
from nav_nodes.sensors.measurements import ImuSample

_UNSEEN_TURN_RATE = 0.05  # rad/s
_UNSEEN_ACCELERATION = 1.0  # m/s^2
_SAMPLE_RATE = 200  # Hz; typical, for the noise of the one sample that gives the turn rate


def drifted(initial: InitialState, seconds: float) -> tuple[Pose, np.ndarray]:
    """The prior and its covariance, that long after it held and with no IMU yet."""
    pose = initial.map_from_base.moved(np.concatenate([np.array(initial.velocity) * seconds, np.zeros(3)]))
    sigmas = initial.velocity_sigma * seconds + _UNSEEN_ACCELERATION * seconds**2 / 2, _UNSEEN_TURN_RATE * seconds
    return pose, initial.covariance + np.diag(np.repeat(sigmas, 3) ** 2)


class Vehicle:
    def __init__(self, initial: InitialState, config: ImuConfig, base_from_imu: Pose) -> None:
        self._initial, self._config, self.imu_from_base = initial, config, base_from_imu.inverse()
        self.origin = np.array(initial.position)  # the invariant error grows with the distance from it

    def start(self, sample: ImuSample, seconds: float) -> tuple[Inertial, np.ndarray]:
        """At the first sample, `seconds` after the prior held."""
        initial, (base, covariance) = self._initial, drifted(self._initial, seconds)
        base = Pose(base.rotation, base.position - self.origin)
        pose = base @ self.imu_from_base.inverse()
        velocity = np.array(initial.velocity) + np.cross(
            pose.rotation @ sample.values[:3], pose.position - base.position
        )
        speed_sigma = max(initial.velocity_sigma, 1e-3) + _UNSEEN_ACCELERATION * seconds
        others = np.repeat([speed_sigma, self._config.gyroscope_bias_sigma, self._config.accelerometer_bias_sigma], 3)
        change = np.eye(SIZE)
        change[:6, :6] = np.roll(np.eye(6), 3, axis=0)
        change[POSITION, 3:6], change[VELOCITY, 3:6] = skew(base.position), skew(np.array(initial.velocity))
        state = Inertial(sample.stamp, pose, velocity, np.zeros(6), sample)
        return state, change @ linalg.block_diag(covariance, np.diag(others**2)) @ change.T

    def describe(self, imu: Inertial, covariance: np.ndarray) -> tuple[Pose, np.ndarray, np.ndarray, np.ndarray]:
        """The pose and twist of `base_link`, each with its covariance, from the IMU's state and block."""
        base, rate = imu.pose @ self.imu_from_base, imu.rate
        velocity = imu.velocity + skew(rate) @ (base.position - imu.pose.position)
        jacobian = np.zeros((12, SIZE))
        jacobian[:3, TURN], jacobian[:3, POSITION], jacobian[3:6, TURN] = -skew(base.position), np.eye(3), np.eye(3)
        jacobian[6:9, VELOCITY], jacobian[9:, GYRO_BIAS] = base.rotation.T, -self.imu_from_base.rotation.T
        whole = jacobian @ covariance @ jacobian.T + 1e-14 * np.eye(12)
        whole[9:, 9:] += _SAMPLE_RATE * self._config.gyroscope_noise_density**2 * np.eye(3)
        twist = np.concatenate([velocity @ base.rotation, rate @ base.rotation])
        return (
            Pose(base.rotation, base.position + self.origin),
            (whole[:6, :6] + whole[:6, :6].T) / 2,
            twist,
            whole[6:, 6:],
        )
