"""Between the filter's state, of the IMU near a local origin, and the navigation state, of `base_link` in the map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.models.measurement.feature import SlamState
from nav_nodes.models.motion.inertial import BIASES, GYRO_BIAS, POSITION, TURN, VELOCITY, Inertial, Strapdown
from nav_nodes.navigation import state as navigation
from nav_nodes.navigation.state import NavigationState, isotropic
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.stage import NANOSECONDS


@dataclass(frozen=True)
class UnseenMotion:
    """The sigmas of what the vehicle may do while the IMU does not say."""

    acceleration: float
    turn_rate: float

    def covariance(self, seconds: float) -> np.ndarray:
        """Added to a pose's over that long."""
        return isotropic(self.acceleration * seconds**2 / 2, self.turn_rate * seconds)

    def carried(self, prior: NavigationState, stamp: int, seconds: float) -> NavigationState:
        """That long after the prior held, at a constant velocity."""
        transition, noise, speed_change = np.eye(9), np.zeros((9, 9)), self.acceleration * seconds
        transition[navigation.POSITION, navigation.VELOCITY] = seconds * np.eye(3)
        noise[:6, :6], noise[6:, 6:] = self.covariance(seconds), isotropic(speed_change)
        pose = prior.pose.moved(np.concatenate([prior.velocity * seconds, np.zeros(3)]))
        return prior.predicted(stamp, transition, noise, pose=pose)


class Vehicle:
    def __init__(self, prior: NavigationState, calibration: Sequence[str], base_from_imu: Pose) -> None:
        """`calibration` names the blocks of the prior that join the IMU's in the filter's core."""
        self._prior, self._calibration, self.imu_from_base = prior, calibration, base_from_imu.inverse()
        self.origin = prior.pose.position  # the invariant error grows with the distance from it

    def start(self, sample: ImuSample) -> tuple[SlamState, np.ndarray]:
        prior, biases = self._prior, self._prior.mean["imu_biases"]
        pose = Pose(prior.pose.rotation, np.zeros(3)) @ self.imu_from_base.inverse()
        velocity = prior.velocity + np.cross(pose.rotation @ (sample.values - biases)[:3], pose.position)
        imu = Inertial(sample.stamp, pose, velocity, biases, sample)
        state = SlamState.unmapped(imu, **{name: prior.mean[name] for name in self._calibration})
        jacobian = np.eye(state.size)
        jacobian[:6, :6], jacobian[VELOCITY, navigation.ATTITUDE] = np.roll(np.eye(6), 3, axis=0), skew(prior.velocity)
        return state, jacobian @ prior.covariance_of("pose", "velocity", "imu_biases", *self._calibration) @ jacobian.T

    def state(self, strapdown: Strapdown, state: SlamState, covariance: np.ndarray) -> NavigationState:
        """From the strapdown's IMU state, the filter's calibration, and the covariance of their core."""
        imu = strapdown.state
        base, rate = imu.pose @ self.imu_from_base, imu.rate
        velocity = imu.velocity + skew(rate) @ (base.position - imu.pose.position)
        twist = np.concatenate([velocity @ base.rotation, rate @ base.rotation])
        jacobian = np.vstack([np.zeros((12, len(covariance))), np.eye(len(covariance))[BIASES.start :]])
        jacobian[:3, TURN], jacobian[:3, POSITION], jacobian[3:6, TURN] = -skew(base.position), np.eye(3), np.eye(3)
        jacobian[6:9, VELOCITY], jacobian[9:12, GYRO_BIAS] = base.rotation.T, -self.imu_from_base.rotation.T
        whole = jacobian @ covariance @ jacobian.T + 1e-14 * np.eye(len(jacobian))
        if strapdown.period:  # the turn rate comes from one sample
            whole[9:12, 9:12] += strapdown.turn_variance(1.0) * NANOSECONDS / strapdown.period * np.eye(3)
        learned = {"imu_biases": imu.biases} | {name: state[name] for name in self._calibration}
        pose = Pose(base.rotation, base.position + self.origin)
        return NavigationState.of_twist(self._prior.frame, imu.stamp, pose, twist, (whole + whole.T) / 2, **learned)
