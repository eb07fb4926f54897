"""The motion model of a vehicle with an IMU."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from nav_nodes.filter.filter import Filter
from nav_nodes.filter.motion_model import MotionModel, Readout, Start, base_readout, invariant_jacobian
from nav_nodes.filter.state import KINEMATICS
from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import beyond_noise
from nav_nodes.motion.imu_state import BIASES, GYRO_BIAS, SIZE, Inertial
from nav_nodes.motion.strapdown import Strapdown
from nav_nodes.navigation.state import ANGULAR_VELOCITY, MOTION_BLOCKS, NavigationState
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.solvers.kalman import Update
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.body import Body

IMU_BIASES = "imu_biases"


class InertialMotion(MotionModel):
    """Samples move only its strapdown. The filter's covariance catches up when a measurement needs it."""

    blocks: ClassVar[tuple[str, ...]] = (*MOTION_BLOCKS, IMU_BIASES)

    def __init__(self, config: ImuDriver, body: Body) -> None:
        super().__init__()
        self.config, self.body = config, body
        self.strapdown: Strapdown

    def begin_with(self, sample: ImuSample, base_from_imu: Pose) -> None:
        """Call it before `start`."""
        self._first, self.platform_from_base = sample, base_from_imu.inverse()

    def start(self, prior: NavigationState) -> Start:
        biases, sample = prior.mean[IMU_BIASES], self._first
        pose = Pose(prior.pose.rotation, np.zeros(3)) @ self.platform_from_base.inverse()
        velocity = prior.velocity + np.cross(pose.rotation @ (sample.values - biases)[:3], pose.position)
        state = Inertial(sample.stamp, pose, velocity, biases, sample)
        self.strapdown = Strapdown(state, self.config, self.body, prior.pose.position)
        by_prior = np.zeros((SIZE, prior.mean.size))
        by_prior[KINEMATICS, KINEMATICS] = invariant_jacobian(np.zeros(3), prior.velocity)
        by_prior[BIASES, prior.mean.at(IMU_BIASES)] = np.eye(6)
        return Start(state, prior.pose.position, by_prior, np.zeros((SIZE, SIZE)))

    def stamp(self, ekf: Filter) -> int:
        return self.strapdown.stamp

    def predict(self, ekf: Filter, stamp: int) -> None:
        self.strapdown.coast_to(stamp)
        if self.strapdown.state is not ekf.state.motion:
            ekf.move(self.strapdown.state, *self.strapdown.take())

    def corrected(self, ekf: Filter, update: Update) -> None:
        self.strapdown.state = ekf.state.motion

    def sure_turn(self, ekf: Filter, turn: np.ndarray, seconds: float) -> np.ndarray:
        by_bias = seconds**2 * ekf.covariance[GYRO_BIAS, GYRO_BIAS]
        return beyond_noise(turn, by_bias + self.strapdown.turn_variance(seconds) * np.eye(3))

    def readout(self, ekf: Filter, ahead: Strapdown | None = None) -> Readout:
        """`ahead` is a copy of the strapdown that has run on."""
        strapdown = ahead or self.strapdown
        readout = base_readout(strapdown.state, self.platform_from_base, ekf.origin)
        jacobian = np.vstack([readout.by_motion, np.eye(SIZE)[BIASES]])
        noise = jacobian @ strapdown.noise @ jacobian.T
        noise[:12, :12] += readout.noise
        if strapdown.period:  # the turn rate comes from one sample
            variance = strapdown.turn_variance(1.0) * NANOSECONDS / strapdown.period
            noise[ANGULAR_VELOCITY, ANGULAR_VELOCITY] += variance * np.eye(3)
        mean = readout.mean.replaced(**{IMU_BIASES: strapdown.state.biases})
        return replace(readout, mean=mean, by_motion=jacobian @ strapdown.transition, noise=noise)
