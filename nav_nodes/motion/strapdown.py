"""Strapdown integration of an IMU's samples. docs/filter.md has the derivation."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nav_nodes import heuristics
from nav_nodes.filter.state import POSITION, TURN, VELOCITY
from nav_nodes.geometry.pose import Pose, rotation_matrices, skew
from nav_nodes.motion.imu_state import BIASES, FORCE_BIAS, GYRO_BIAS, SIZE, Inertial
from nav_nodes.sensors.imu import ImuDriver
from nav_nodes.sensors.measurements import ImuSample
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.body import LEVEL_GROUND, Body, FlatBody

_IDENTITY, _IDENTITY3 = np.eye(SIZE), np.eye(3)
_NOWHERE = np.zeros(3)
_LONGEST_STEP = 2.5  # of the IMU's period
_MOST_STEPS = 2000
_MOST_PENDING = 64  # steps
_GAP = 5  # periods; a longer silence is bridged as a guess
_WANDER_LAG = 25  # samples between two whose difference shows how the readings wander


class _Step(NamedTuple):
    """A step that has yet to be integrated. Its reading lies `share` of the way from `before` to `after`."""

    seconds: float
    before: np.ndarray
    after: np.ndarray
    share: float
    white: np.ndarray
    """The squared noise densities of the six readings."""


class _Midpoints(NamedTuple):
    """What the error's dynamics depend on, in the middle of each step."""

    rotations: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    gravities: np.ndarray
    gradients: np.ndarray


class Strapdown:
    """Integrates samples, and gathers the error's transition and noise since they were last taken.

    Samples wait until one of those results is asked for, since integrating them together is far quicker.
    """

    def __init__(self, state: Inertial, config: ImuDriver, body: Body, origin: np.ndarray = _NOWHERE) -> None:
        """The state's positions count from `origin`, in the map."""
        self._state, self.body, self._origin = state, body, origin
        self.stamp, self.sample = state.stamp, state.sample
        """Those of `state`, which can be read without integrating."""
        self._white = np.repeat([config.gyroscope_noise_density, config.accelerometer_noise_density], 3) ** 2
        self._walk = np.diag(np.append(np.zeros(9), config.random_walks**2))
        self._gathered = _IDENTITY, np.zeros((SIZE, SIZE))
        self._pending: tuple[_Step, ...] = ()
        self.period = 0.0
        """Between samples, in nanoseconds; 0 until there have been two."""
        self._least_wander, self._wander = np.repeat([config.rate_wander, config.force_wander], 3) ** 2, np.zeros(6)
        self._samples, self._lagged = 0, state.sample

    @property
    def state(self) -> Inertial:
        self._catch_up()
        return self._state

    @state.setter
    def state(self, state: Inertial) -> None:
        self._catch_up()
        self._state, self.stamp, self.sample = state, state.stamp, state.sample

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
        self._catch_up()
        return self._gathered[0]

    @property
    def noise(self) -> np.ndarray:
        self._catch_up()
        return self._gathered[1]

    def take(self) -> tuple[np.ndarray, np.ndarray]:
        self._catch_up()
        taken, self._gathered = self._gathered, (_IDENTITY, np.zeros((SIZE, SIZE)))
        return taken

    def add(self, sample: ImuSample) -> None:
        self._step_to(sample.stamp, sample)
        gap = sample.stamp - self.sample.stamp
        # It rises slowly, so that an outage does not pass for the rate.
        self.period = 0.8 * min(self.period, 2 * gap) + 0.2 * min(gap, 2 * self.period) if self.period else gap
        self.sample, self._samples = sample, self._samples + 1
        if not self._samples % _WANDER_LAG:
            now = (sample.values - self._lagged.values) ** 2 * NANOSECONDS / (sample.stamp - self._lagged.stamp)
            self._wander, self._lagged = 0.9 * self._wander + 0.1 * now, sample

    def coast_to(self, stamp: int) -> None:
        """On the newest sample alone."""
        self._step_to(stamp, None)

    def _step_to(self, stamp: int, arriving: ImuSample | None) -> None:
        start, last = self.stamp, self.sample
        longest = math.ceil(_LONGEST_STEP * self.period) or max(stamp - start, 1)
        steps = min(-((start - stamp) // longest), _MOST_STEPS)
        for step in range(steps):
            end = start + (stamp - start) * (step + 1) // steps
            age = (self.stamp + end) // 2 - last.stamp
            share = age / (arriving.stamp - last.stamp) if arriving else 0.0  # the rates change linearly
            # A reading held for a time t is off by a random walk, which integrates as if it were this white noise.
            if self.is_gap(age):
                held = np.maximum(self._wander, self._least_wander) * (age / NANOSECONDS) ** 2
            else:
                held = self._wander * min(self.period / NANOSECONDS / 2, heuristics.IMU_FILTER_DELAY) ** 2
            seconds, self.stamp = (end - self.stamp) / NANOSECONDS, end
            self._pending += (_Step(seconds, last.values, (arriving or last).values, share, self._white + held),)
            if len(self._pending) >= _MOST_PENDING:
                self._catch_up()

    def _catch_up(self) -> None:
        if self._pending:
            seconds, before, after, shares, whites = map(np.array, zip(*self._pending, strict=True))
            midpoints = self._integrate(seconds[:, None], before + (after - before) * shares[:, None])
            transition, noise = self._gathered
            for step, added in zip(*self._linearised(seconds[:, None, None], midpoints, whites), strict=True):
                transition, noise = step.dot(transition), step.dot(noise).dot(step.T) + added  # quicker than @
            self._gathered, self._pending = (transition, noise), ()
        elif self._state.sample is not self.sample:
            self._state = replace(self._state, sample=self.sample)

    def _integrate(self, seconds: np.ndarray, readings: np.ndarray) -> _Midpoints:
        """Moves the state through the steps, by the midpoint rule."""
        state, true = self._state, readings - self._state.biases
        rotation, rotations = state.pose.rotation, np.empty((len(seconds), 3, 3))
        for half_turn, middle in zip(rotation_matrices(true[:, :3] * (seconds / 2)), rotations, strict=True):
            rotation = rotation.dot(half_turn, out=middle).dot(half_turn)
        if isinstance(self.body, FlatBody):
            gravity, gradient = self.body.gravity_at(self._origin)
            gravities, gradients = gravity[None].repeat(len(seconds), 0), gradient[None]
            changes = ((rotations @ true[:, 3:, None])[..., 0] + gravity) * seconds
        else:
            # The map turns with the body, so its turn is taken out: up to each step's middle, and up to the end.
            elapsed = seconds.cumsum(axis=0)
            undone = rotation_matrices(-self.body.map_rate * np.concatenate([elapsed - seconds / 2, elapsed[-1:]]))
            rotations, rotation = undone[:-1] @ rotations, undone[-1] @ rotation
            forces = (rotations @ true[:, 3:, None])[..., 0]
            changes, gravities, gradients = self._steps_on_round_body(seconds[:, 0], forces)
        velocities = state.velocity + changes.cumsum(axis=0)
        moves = (means := velocities - changes / 2) * seconds
        positions = state.pose.position + moves.cumsum(axis=0)
        self._state = Inertial(self.stamp, Pose(rotation, positions[-1]), velocities[-1], state.biases, self.sample)
        return _Midpoints(rotations, positions - moves / 2, means, gravities, gradients)

    def _steps_on_round_body(self, seconds: np.ndarray, forces: np.ndarray) -> Iterator[np.ndarray]:
        """Each step's change of velocity, gravity and gravity's gradient, which depend on the steps before it."""
        position, velocity = self._origin + self._state.pose.position, self._state.velocity
        spin, steps = skew(self.body.map_rate), []
        for span, force in zip(seconds.tolist(), forces, strict=True):
            gravity, gradient = self.body.gravity_at(position + velocity * (span / 2))
            change = (force + gravity) * span
            change -= spin @ (2 * velocity + change) * span
            position, velocity = position + (velocity + change / 2) * span, velocity + change
            steps.append((change, gravity, gradient))
        return map(np.array, zip(*steps, strict=True))

    def _linearised(self, seconds: np.ndarray, at: _Midpoints, whites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each step's transition, and the noise that it adds."""
        position, velocity, gravity = skew(np.array([at.positions, at.velocities, at.gravities]))
        rates = np.zeros((len(seconds), SIZE, SIZE))
        rates[:, VELOCITY, TURN], rates[:, POSITION, VELOCITY] = gravity, _IDENTITY3
        if not isinstance(self.body, FlatBody):
            spin = skew(self.body.map_rate)
            rates[:, TURN, TURN], rates[:, POSITION, TURN] = -spin, -position @ spin
            rates[:, VELOCITY, TURN] += velocity @ spin - at.gradients @ position
            rates[:, VELOCITY, POSITION], rates[:, VELOCITY, VELOCITY] = at.gradients, -2 * spin
        rates[:, TURN, GYRO_BIAS] = rates[:, VELOCITY, FORCE_BIAS] = backwards = -at.rotations
        rates[:, POSITION, GYRO_BIAS], rates[:, VELOCITY, GYRO_BIAS] = position @ backwards, velocity @ backwards
        rates *= seconds
        transitions, noises = _IDENTITY + rates + rates @ rates / 2, self._walk * seconds
        inputs = transitions[:, :9, BIASES]  # white noise enters as a bias does
        noises[:, :9, :9] += inputs * (whites[:, None] / seconds) @ inputs.transpose(0, 2, 1)
        return transitions, noises
