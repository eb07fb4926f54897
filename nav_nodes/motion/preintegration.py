"""The IMU's samples between two frames, integrated once and then applied to any starting state."""

import copy
from dataclasses import replace

import numpy as np

from nav_nodes.filter.state import POSITION, TURN, VELOCITY
from nav_nodes.geometry.pose import Pose, rotation_matrix, skew
from nav_nodes.motion.imu_state import BIASES, SIZE, Inertial
from nav_nodes.motion.strapdown import Strapdown
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.solvers.kalman import square_root
from nav_nodes.stage import NANOSECONDS

_LINEAR_TURN = 0.005  # rad; a change of the gyroscope's bias that turns the interval by more is integrated anew


class Preintegrated:
    """The motion in the axes of the interval's start, from rest and without gravity."""

    def __init__(self, start: Strapdown) -> None:
        self._start, self._world = start.in_free_fall(), start
        self._samples: list[ImuSample] = []
        self._integrate(self._start.state.biases, start.state.stamp)

    @property
    def seconds(self) -> float:
        return (self._end.state.stamp - self._start.state.stamp) / NANOSECONDS

    def extend(self, samples: list[ImuSample], stamp: int) -> None:
        self._samples += samples
        self._run(samples, stamp)

    def join(self, later: "Preintegrated") -> None:
        self.extend(later._samples, later._end.state.stamp)

    def relinearise(self, biases: np.ndarray) -> None:
        if np.linalg.norm(biases[:3] - self._end.state.biases[:3]) * self.seconds > _LINEAR_TURN:
            self._integrate(biases, self._end.state.stamp)

    def apply(self, state: Inertial, noise: np.ndarray) -> tuple[Inertial, np.ndarray, np.ndarray]:
        """The state at the end, for whitened `noise`, with its error's Jacobians by the start's error and the noise.

        On a round body, the Jacobians leave out its spin and gravity's gradient, which do little in one interval.
        """
        end, seconds = self._end, self.seconds
        fall = seconds * self._world.free_acceleration(
            state.pose.position + state.velocity * seconds / 2, state.velocity
        )
        back = rotation_matrix(-self._world.body.map_rate * seconds / 2)
        by_biases = end.transition[:, BIASES]
        step = end.state.corrected(by_biases @ (state.biases - end.state.biases) + self._noise_root @ noise)
        fallen = Pose(back @ state.pose.rotation, state.pose.position + (state.velocity + fall / 2) * seconds)
        velocity = state.velocity + fall
        adjoint = np.eye(SIZE)
        adjoint[:9, :9] = np.kron(np.eye(3), fallen.rotation)
        adjoint[POSITION, TURN], adjoint[VELOCITY, TURN] = skew(np.array([fallen.position, velocity])) @ fallen.rotation
        transition = np.eye(SIZE)
        transition[VELOCITY, TURN], transition[POSITION, TURN] = skew(fall), skew(fall) * seconds / 2
        transition[POSITION, VELOCITY], transition[:, BIASES] = seconds * np.eye(3), adjoint @ by_biases
        pose = Pose(back @ fallen.rotation @ step.pose.rotation, fallen.apply(step.pose.position))
        moved = replace(step, pose=pose, velocity=velocity + fallen.rotation @ step.velocity)
        return moved, transition, adjoint @ self._noise_root

    def _integrate(self, biases: np.ndarray, stamp: int) -> None:
        self._end = copy.copy(self._start)
        self._end.state = replace(self._start.state, biases=biases)
        self._run(self._samples, stamp)

    def _run(self, samples: list[ImuSample], stamp: int) -> None:
        for sample in samples:
            self._end.add(sample)
        self._end.coast_to(stamp)
        self._noise_root = square_root(self._end.noise)
