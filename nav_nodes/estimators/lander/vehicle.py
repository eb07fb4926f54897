"""Between the filter's state, of the IMU near a local origin, and the navigation state, of `base_link` in the map."""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.lander.ekf import InertialEkf
from nav_nodes.geometry.pose import Pose, rotation_matrix, skew
from nav_nodes.matrices import block_diagonal
from nav_nodes.models.measurement.feature import SlamState
from nav_nodes.models.motion.inertial import BIASES, GYRO_BIAS, POSE, TURN, VELOCITY, Inertial, position_jacobian
from nav_nodes.models.motion.strapdown import Strapdown
from nav_nodes.navigation import state as navigation
from nav_nodes.navigation.calibration import MAP_ERRORS
from nav_nodes.navigation.state import MOTION_BLOCKS, NavigationState, isotropic
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.solvers import kalman
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix

_LINEAR_HEADING_SIGMA = 0.3  # rad


@dataclass(frozen=True)
class UnseenMotion:
    """The sigmas of what the vehicle may do while the IMU does not say."""

    acceleration: float
    turn_rate: float

    def covariance(self, seconds: float) -> np.ndarray:
        """Added to a pose's over that long."""
        return isotropic(self.acceleration * seconds**2 / 2, self.turn_rate * seconds)


def _with_unknown_course(prior: NavigationState) -> NavigationState:
    """A velocity in the map is of no use to a filter that may be linearised about any heading."""
    if prior.covariance[5, 5] < _LINEAR_HEADING_SIGMA**2:
        return prior
    noise = np.diag([0] * 6 + [prior.velocity[:2] @ prior.velocity[:2]] * 2 + [0])
    return prior.predicted(prior.stamp, np.eye(9), noise)


class Vehicle:
    def __init__(self, prior: NavigationState, bias_sigmas: np.ndarray, unseen: UnseenMotion) -> None:
        """Each block of the prior beyond its motion and `imu_biases` joins the filter's core."""
        self._prior, self._unseen = _with_unknown_course(prior), unseen
        self._calibration = [name for name in prior.mean.blocks if name not in (*MOTION_BLOCKS, "imu_biases")]
        self.bias_change_sigmas = np.sqrt(2) * bias_sigmas * prior.mean["imu_biases"].any()
        """How far learned biases are off if the IMU alone has been switched off since."""
        self.origin = prior.pose.position  # the invariant error grows with the distance from it
        self.imu_from_base = Pose.identity()

    def prior_at(self, stamp: int, first_stamp: int) -> NavigationState:
        """Carried on at a constant velocity, while there is no IMU yet."""
        prior, seconds, transition = self._prior, (stamp - first_stamp) / NANOSECONDS, np.eye(9)
        transition[navigation.POSITION, navigation.VELOCITY] = seconds * np.eye(3)
        noise = block_diagonal(self._unseen.covariance(seconds), isotropic(self._unseen.acceleration * seconds))
        return prior.predicted(
            stamp, transition, noise, pose=prior.pose.moved(np.pad(prior.velocity * seconds, (0, 3)))
        )

    def start(self, sample: ImuSample, base_from_imu: Pose, first_stamp: int) -> tuple[SlamState, np.ndarray]:
        prior, self.imu_from_base = self.prior_at(sample.stamp, first_stamp), base_from_imu.inverse()
        self.origin, biases = prior.pose.position, prior.mean["imu_biases"]
        pose = Pose(prior.pose.rotation, np.zeros(3)) @ base_from_imu
        velocity = prior.velocity + np.cross(pose.rotation @ (sample.values - biases)[:3], pose.position)
        imu = Inertial(sample.stamp, pose, velocity, biases, sample)
        state = SlamState.unmapped(imu, **{name: prior.mean[name] for name in self._calibration})
        jacobian = np.eye(state.size)
        jacobian[:6, :6], jacobian[VELOCITY, navigation.ATTITUDE] = np.roll(np.eye(6), 3, axis=0), skew(prior.velocity)
        return state, jacobian @ prior.covariance_of("pose", "velocity", "imu_biases", *self._calibration) @ jacobian.T

    def relocated(self, state: NavigationState, request: FixRequest, fix: TerrainFix) -> "Vehicle":
        """One that starts from `state`, turned and moved as the fix has its request. The next fix will refine that."""
        asked, found = request.map_from_camera, fix.map_from_camera
        turn = rotation_matrix([0, 0, np.arctan2(*(found.rotation @ asked.rotation.T)[1::-1, 0])])
        lever, speed = turn @ (state.pose.position - asked.position), np.linalg.norm(state.velocity)
        transition = block_diagonal(np.zeros((3, 3)), np.diag([1, 1, 0]) @ turn, turn)
        distance = float(np.median(np.linalg.norm(fix.ties.points - found.position, axis=1)))
        sigma = heuristics.RELOCATED_SIGMA
        noise = isotropic(sigma * (distance + np.linalg.norm(lever)), 0, sigma * speed)
        noise[5, 5] = sigma**2
        pose = Pose(turn @ state.pose.rotation, found.position + lever)
        prior = state.predicted(state.stamp, transition, noise, pose=pose, velocity=turn @ state.velocity)
        if MAP_ERRORS in prior.mean:  # the fix is in the map's coordinates, so the position takes the map's error
            offset = np.zeros((prior.mean.size,) * 2)
            offset[:3, prior.mean.at(MAP_ERRORS)] = np.eye(3, len(prior.mean[MAP_ERRORS]))
            prior = prior.predicted(prior.stamp, np.eye(len(offset)) + offset, 0 * offset)
        return Vehicle(prior, self.bias_change_sigmas / np.sqrt(2), self._unseen)

    def state_at(self, stamp: int, ekf: InertialEkf, strapdown: Strapdown) -> NavigationState:
        """`strapdown` is the filter's, or a copy that has run ahead of it."""
        imu, own, core = strapdown.state, ekf.state.at("imu"), slice(ekf.state.core_size)
        covariance = ekf.covariance[core, core].copy()
        kalman.propagate(covariance, own, strapdown.transition, strapdown.noise)
        base, rate = imu.pose @ self.imu_from_base, imu.rate
        velocity = imu.velocity + skew(rate) @ (base.position - imu.pose.position)
        twist = np.concatenate([velocity @ base.rotation, rate @ base.rotation])
        jacobian = np.vstack([np.zeros((12, len(covariance))), np.eye(len(covariance))[BIASES.start :]])
        jacobian[:3, POSE], jacobian[3:6, TURN] = position_jacobian(base.position), np.eye(3)
        jacobian[6:9, VELOCITY], jacobian[9:12, GYRO_BIAS] = base.rotation.T, -self.imu_from_base.rotation.T
        whole = jacobian @ covariance @ jacobian.T
        whole[:12, :12] += 1e-14 * np.eye(12)
        if strapdown.period:  # the turn rate comes from one sample
            whole[9:12, 9:12] += strapdown.turn_variance(1.0) * NANOSECONDS / strapdown.period * np.eye(3)
        learned = {"imu_biases": imu.biases} | {name: ekf.state[name] for name in self._calibration}
        pose = Pose(base.rotation, base.position + self.origin)
        if late := (imu.stamp - stamp) / NANOSECONDS:  # the filter is past that stamp, so step back to it
            pose = pose.moved(-late * np.concatenate([velocity, rate]))
            whole[:6, :6] += self._unseen.covariance(late)
        return NavigationState.of_twist(self._prior.frame, stamp, pose, twist, (whole + whole.T) / 2, **learned)
