"""Strapdown integration, with a right-invariant error. docs/lander.md has the derivation."""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.pose import Pose, rotation_matrices, rotation_matrix, skew
from nav_nodes.rows import Rows
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.body import LEVEL_GROUND, Body, FlatBody

TURN, POSITION, VELOCITY, GYRO_BIAS, FORCE_BIAS = (slice(start, start + 3) for start in range(0, 15, 3))
POSE, BIASES, SIZE = slice(0, 6), slice(9, 15), 15
_IDENTITY, _IDENTITY3 = np.eye(SIZE), np.eye(3)
_AS_SHIFT = np.eye(3, 6, 3)
_Clones = TypeVar("_Clones", bound="PoseClones")
_NOWHERE = np.zeros(3)
_LONGEST_STEP = 2.5  # of the IMU's period
_MOST_STEPS = 2000
_MOST_PENDING = 64  # steps
_GAP = 5  # periods; a longer silence is bridged as a guess
_WANDER_LAG = 25  # samples between two whose difference shows how the readings wander


def position_jacobian(positions: np.ndarray) -> np.ndarray:
    """Of points that are fixed to a pose, by that pose's error: (..., 3, 6)."""
    return np.concatenate([-skew(positions), np.broadcast_to(_IDENTITY3, (*positions.shape, 3))], axis=-1)


@dataclass(frozen=True)
class Inertial:
    """The IMU's state at a stamp."""

    stamp: int
    pose: Pose
    velocity: np.ndarray
    biases: np.ndarray
    """Of the gyroscope, then of the accelerometer."""
    sample: ImuSample
    """The newest."""
    size: ClassVar[int] = SIZE

    @property
    def scale_direction(self) -> np.ndarray:
        return np.concatenate([np.zeros(3), self.pose.position, self.velocity, np.zeros(6)])

    @property
    def rate(self) -> np.ndarray:
        """Angular velocity in the map."""
        return self.pose.rotation @ (self.sample.values[:3] - self.biases[:3])

    def corrected(self, error: np.ndarray) -> "Inertial":
        """The error turns the whole map about its origin and then shifts it."""
        turn = rotation_matrix(error[TURN])
        pose = Pose(turn @ self.pose.rotation, turn @ self.pose.position + error[POSITION])
        velocity = turn @ self.velocity + error[VELOCITY]
        return Inertial(self.stamp, pose, velocity, self.biases + error[BIASES], self.sample)


@dataclass(frozen=True)
class PoseClones(Rows):
    """Earlier poses that a filter keeps in its state. Each has the same kind of error as the IMU's pose."""

    width: ClassVar[int] = 6
    rotations: np.ndarray = field(default_factory=lambda: np.zeros((0, 3, 3)))
    positions: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))

    @staticmethod
    def of(poses: list[Pose]) -> "PoseClones":
        return PoseClones(np.array([pose.rotation for pose in poses]), np.array([pose.position for pose in poses]))

    @property
    def size(self) -> int:
        return self.width * len(self.positions)

    @property
    def scale_direction(self) -> np.ndarray:
        return (self.positions @ _AS_SHIFT).ravel()

    def corrected(self: _Clones, error: np.ndarray) -> _Clones:
        errors = error.reshape(-1, self.width)
        turns = rotation_matrices(errors[:, TURN])
        positions = (turns @ self.positions[..., None])[..., 0] + errors[:, POSITION]
        return replace(self, rotations=turns @ self.rotations, positions=positions)


@dataclass(frozen=True)
class StampedClones(PoseClones):
    stamps: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))


class _Step(NamedTuple):
    """What the error's dynamics depend on, in the middle of one step."""

    seconds: float
    rotation: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    gravity: np.ndarray
    gradient: np.ndarray
    white: np.ndarray
    """The squared noise densities of the six readings."""


class Strapdown:
    """Integrates samples, and gathers the error's transition and noise since they were last taken."""

    def __init__(self, state: Inertial, config: ImuDriver, body: Body, origin: np.ndarray = _NOWHERE) -> None:
        """The state's positions count from `origin`, in the map."""
        self.state, self.body, self._origin = state, body, origin
        self._white = np.repeat([config.gyroscope_noise_density, config.accelerometer_noise_density], 3) ** 2
        self._walk = np.diag(np.append(np.zeros(9), config.random_walks**2))
        self._gathered = _IDENTITY, np.zeros((SIZE, SIZE))
        self._pending: tuple[_Step, ...] = ()
        """Steps that are not yet in `_gathered`. They are linearised together, which is far quicker."""
        self.period = 0.0
        """Between samples, in nanoseconds; 0 until there have been two."""
        self._least_wander, self._wander = np.repeat([config.rate_wander, config.force_wander], 3) ** 2, np.zeros(6)
        self._samples, self._lagged = 0, state.sample

    def in_free_fall(self) -> "Strapdown":
        """A copy that starts now, from rest at the origin, and knows no gravity."""
        other = copy.copy(self)
        other.state = replace(self.state, pose=Pose.identity(), velocity=np.zeros(3))
        other.body = LEVEL_GROUND
        other.take()
        return other

    def free_acceleration(self, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """Gravity's and Coriolis's."""
        return self.body.gravity_at(self._origin + position)[0] - 2 * skew(self.body.map_rate) @ velocity

    def is_gap(self, age: int) -> bool:
        """Whether the newest sample is stale after that long."""
        return 0 < _GAP * self.period < age

    def turn_variance(self, seconds: float) -> float:
        """What the gyroscope's white noise adds about each axis in that time."""
        return float(self._white[0] * seconds)

    @property
    def transition(self) -> np.ndarray:
        return self._gather()[0]

    @property
    def noise(self) -> np.ndarray:
        return self._gather()[1]

    def take(self) -> tuple[np.ndarray, np.ndarray]:
        taken, self._gathered = self._gather(), (_IDENTITY, np.zeros((SIZE, SIZE)))
        return taken

    def add(self, sample: ImuSample) -> None:
        self._integrate(sample.stamp, sample)
        gap = sample.stamp - self.state.sample.stamp
        # It rises slowly, so that an outage does not pass for the rate.
        self.period = 0.8 * min(self.period, 2 * gap) + 0.2 * min(gap, 2 * self.period) if self.period else gap
        state, self._samples = self.state, self._samples + 1
        self.state = Inertial(state.stamp, state.pose, state.velocity, state.biases, sample)
        if not self._samples % _WANDER_LAG:
            now = (sample.values - self._lagged.values) ** 2 * NANOSECONDS / (sample.stamp - self._lagged.stamp)
            self._wander, self._lagged = 0.9 * self._wander + 0.1 * now, sample

    def coast_to(self, stamp: int) -> None:
        """On the newest sample alone."""
        self._integrate(stamp, None)

    def _integrate(self, stamp: int, arriving: ImuSample | None) -> None:
        start, last = self.state.stamp, self.state.sample
        longest = math.ceil(_LONGEST_STEP * self.period) or max(stamp - start, 1)
        steps = min(-((start - stamp) // longest), _MOST_STEPS)
        for step in range(steps):
            end = start + (stamp - start) * (step + 1) // steps
            age, values = (self.state.stamp + end) // 2 - last.stamp, last.values
            if arriving:  # the rates change linearly between samples
                values = values + (arriving.values - values) * (age / (arriving.stamp - last.stamp))
            # A reading held for a time t is off by a random walk, which integrates as if it were this white noise.
            if self.is_gap(age):
                held = np.maximum(self._wander, self._least_wander) * (age / NANOSECONDS) ** 2
            else:
                held = self._wander * min(self.period / NANOSECONDS / 2, heuristics.IMU_FILTER_DELAY) ** 2
            self._step(end, values, self._white + held)

    def _step(self, stamp: int, values: np.ndarray, white: np.ndarray) -> None:
        state, seconds = self.state, (stamp - self.state.stamp) / NANOSECONDS
        true = values - state.biases
        half_turn, is_flat = rotation_matrix(true[:3] * (seconds / 2)), isinstance(self.body, FlatBody)
        gravity, gradient = self.body.gravity_at(self._origin + state.pose.position + state.velocity * (seconds / 2))
        middle = state.pose.rotation @ half_turn
        rotation, change = middle @ half_turn, (middle @ true[3:] + gravity) * seconds
        if not is_flat:
            spin, back = skew(self.body.map_rate), rotation_matrix(-self.body.map_rate * (seconds / 2))
            middle, rotation = back @ middle, back @ back @ rotation
            change = (middle @ true[3:] + gravity - spin @ (2 * state.velocity + change)) * seconds
        mean_velocity = state.velocity + change / 2
        position = state.pose.position + mean_velocity * seconds
        self.state = Inertial(stamp, Pose(rotation, position), state.velocity + change, state.biases, state.sample)
        halfway = (state.pose.position + position) / 2
        self._pending += (_Step(seconds, middle, halfway, mean_velocity, gravity, gradient, white),)
        if len(self._pending) >= _MOST_PENDING:
            self._gather()

    def _gather(self) -> tuple[np.ndarray, np.ndarray]:
        if self._pending:
            transition, noise = self._gathered
            for step, added in zip(*self._linearised(self._pending), strict=True):
                transition, noise = step @ transition, step @ noise @ step.T + added
            self._gathered, self._pending = (transition, noise), ()
        return self._gathered

    def _linearised(self, steps: tuple[_Step, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Each step's transition, and the noise that it adds."""
        seconds, rotations, *vectors, gradients, whites = map(np.array, zip(*steps, strict=True))
        seconds, (position, velocity, gravity) = seconds[:, None, None], skew(np.array(vectors))
        rates = np.zeros((len(steps), SIZE, SIZE))
        rates[:, VELOCITY, TURN], rates[:, POSITION, VELOCITY] = gravity, _IDENTITY3
        if not isinstance(self.body, FlatBody):
            spin = skew(self.body.map_rate)
            rates[:, TURN, TURN], rates[:, POSITION, TURN] = -spin, -position @ spin
            rates[:, VELOCITY, TURN] += velocity @ spin - gradients @ position
            rates[:, VELOCITY, POSITION], rates[:, VELOCITY, VELOCITY] = gradients, -2 * spin
        rates[:, TURN, GYRO_BIAS] = rates[:, VELOCITY, FORCE_BIAS] = backwards = -rotations
        rates[:, POSITION, GYRO_BIAS], rates[:, VELOCITY, GYRO_BIAS] = position @ backwards, velocity @ backwards
        rates *= seconds
        transitions, noises = _IDENTITY + rates + rates @ rates / 2, self._walk * seconds
        inputs = transitions[:, :9, BIASES]  # white noise enters as a bias does
        noises[:, :9, :9] += inputs * (whites[:, None] / seconds) @ inputs.transpose(0, 2, 1)
        return transitions, noises
