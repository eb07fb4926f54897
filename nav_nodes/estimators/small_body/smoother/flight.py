"""Joins the keyframes by the body's spin and the vehicle's orbit, given a star tracker that is inertial."""

from functools import partial

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.small_body.attitude import Pointing
from nav_nodes.estimators.small_body.config import SmootherConfig
from nav_nodes.estimators.small_body.outputs import BodyConstants
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.matrices import block_diagonal
from nav_nodes.motion import free_flight
from nav_nodes.motion.free_flight import ALIGNMENT, CENTRE, MOUNT, MU, PUSH, SIZE, SPIN
from nav_nodes.solvers import kalman
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.bundle import Bundle
from nav_nodes.solvers.graph.factors import Factor
from nav_nodes.solvers.graph.structure import VECTOR_KEYS
from nav_nodes.stage import NANOSECONDS

_LEAST_KEYFRAMES = 3
_RECENT_IMPULSES = 5  # whose size sets the noise of the next
_LONGEST_COAST = 30.0  # rad of the orbit
_REFUSAL_MEMORY, _MOST_REFUSALS = 0.9, 3.0
_FIRST_PAUSE = 20  # keyframes
_STEP = 1e-3  # sigmas, for finite differences


class Flight:
    def __init__(self, config: SmootherConfig, bundle: Bundle, mount_sigma: float) -> None:
        self._config, self._bundle, self._mount_sigma = config, bundle, mount_sigma
        self._readings: dict[int, Pointing] = {}
        """Each keyframe's `inertial_from_camera`."""
        self._attitudes: dict[int, Factor] = {}
        self._impulses: dict[tuple[int, ...], Factor] = {}
        self._base_in_camera = np.zeros(3)
        self._epoch, self._first_alignment = 0, np.eye(3)
        self._mean, self._sigmas = np.zeros(SIZE), np.ones(SIZE)
        """The constants' prior. The bundle holds them in these sigmas."""
        self._last_two: tuple[int, ...] = ()
        self._joint = np.zeros((0, 0))
        """The covariance of those keyframes and the constants, at the last adjustment."""
        self._thrust = 0.0
        """The density of the acceleration that the last keyframes have shown."""
        self._refusals, self._pause, self._resumes_at = 0.0, 0, 0
        """A fading count of refused attitudes; and, in keyframes, the last pause for them and its end."""

    @property
    def is_on_probation(self) -> bool:
        """Through a pause, and for as long again."""
        return self._bundle.newest < self._resumes_at + self._pause if self._pause else False

    @property
    def has_started(self) -> bool:
        """Whether its constants are in the bundle, and have been adjusted."""
        return bool(self._joint.size)

    @property
    def factors(self) -> list[Factor]:
        return [*self._attitudes.values(), *self._impulses.values()]

    @property
    def constants(self) -> np.ndarray:
        return self._constants(self._bundle.vectors[VECTOR_KEYS])

    @property
    def covariance(self) -> np.ndarray:
        return self._joint[-SIZE:, -SIZE:] * np.outer(self._sigmas, self._sigmas)

    def body(self, stamp: int, slip: float) -> BodyConstants | None:
        """`slip` is a further sigma of the spin, as a share of it. On probation they have the prior's sigmas."""
        if not (self.has_started or self.is_on_probation):
            return None
        values = self.constants if self.has_started else self._mean.copy()
        sigmas = self._sigmas.copy() if self.is_on_probation else np.sqrt(np.diag(self.covariance))
        sigmas[SPIN] = np.hypot(sigmas[SPIN], slip * values[SPIN])
        return BodyConstants(
            stamp, values[SPIN], sigmas[SPIN], values[CENTRE], sigmas[CENTRE], float(values[MU]), float(sigmas[MU])
        )

    def add(self, pointing: Pointing, base_from_camera: Pose) -> None:
        """The star tracker's reading at the newest keyframe."""
        self._base_in_camera = base_from_camera.inverse().position
        if self._bundle.newest > self._resumes_at - _LEAST_KEYFRAMES:
            self._readings[self._bundle.newest] = pointing

    def judge(self, is_refused: bool) -> None:
        """Of each frame's attitude. If many are refused, the spin may have bent the map, so it is taken out."""
        self._refusals = _REFUSAL_MEMORY * self._refusals + is_refused
        if self._refusals > _MOST_REFUSALS:
            self._mean, self._joint, self._refusals = self.constants, np.zeros((0, 0)), 0.0
            self._pause = 2 * self._pause if self.is_on_probation else _FIRST_PAUSE
            self._resumes_at = self._bundle.newest + self._pause
            self._readings, self._attitudes, self._impulses = {}, {}, {}
            self._bundle.remove_vector(VECTOR_KEYS)

    def start(self, ground: np.ndarray) -> bool:
        """If enough keyframes have readings; they give the first spin. `ground` is a point of the body."""
        views = self._bundle.views
        known = [(views[number], each.rotation) for number, each in self._readings.items() if number in views]
        if self._bundle.vectors or len(known) < _LEAST_KEYFRAMES or self._bundle.newest < self._resumes_at:
            return False
        older, newer = (Pose(view.pose.rotation @ rotation.T, np.zeros(3)) for view, rotation in known[-2:])
        self._epoch, self._first_alignment, (last, _) = known[-1][0].stamp, newer.rotation, known[-2]
        seconds, distance = -self._seconds(last.stamp), np.linalg.norm(ground - last.pose.position)
        self._mean = np.zeros(SIZE)
        self._mean[SPIN], self._mean[CENTRE] = newer.step_to(older)[3:] / seconds, ground
        rate = np.linalg.norm(self._mean[SPIN]) + heuristics.UNKNOWN_TURN_SIGMA / seconds
        self._sigmas[SPIN], self._sigmas[CENTRE] = rate, heuristics.CENTRE_OF_MASS_SIGMA * distance
        self._sigmas[MU], self._sigmas[PUSH] = rate**2 * distance**3, rate**2 * distance
        self._sigmas[ALIGNMENT], self._sigmas[MOUNT] = 1, self._mount_sigma
        self._bundle.thaw()
        self._bundle.vectors[VECTOR_KEYS] = np.zeros(SIZE)
        self._bundle.constraints.append(factors.unit_prior(VECTOR_KEYS, SIZE))
        return True

    def connect(self) -> None:
        """Brings the factors up to date with the keyframes."""
        numbers = list(self._bundle.views)
        self._readings = {number: self._readings[number] for number in numbers if number in self._readings}
        if self._bundle.vectors:
            self._attitudes = {key: self._attitudes.get(key) or self._attitude_factor(key) for key in self._readings}
            triples = zip(numbers, numbers[1:], numbers[2:], strict=False)
            self._impulses = {keys: self._impulses.get(keys) or self._impulse_factor(keys) for keys in triples}

    def review(self) -> None:
        """After an adjustment: a vehicle that is thrusting may go on doing so."""
        if self._bundle.vectors:
            self._joint = self._bundle.joint[-12 - SIZE :, -12 - SIZE :]
        self._last_two, densities = tuple(self._bundle.views)[-2:], []
        for keys in list(self._impulses)[-_RECENT_IMPULSES:]:
            seconds, poses = self._times(keys), [self._bundle.views[key].pose for key in keys]
            unexplained = self._impulse(seconds, poses, self._bundle.vectors[VECTOR_KEYS])[0]
            densities.append(np.mean(unexplained**2) / (np.ptp(seconds) / 2))
        self._thrust = float(np.sqrt(np.mean(densities or 0)))

    def pointing(self, stamp: int, inertial: Pointing) -> Pointing:
        """In the map. Its sigma is relative to the newest keyframe."""
        keyframe, constants = self._bundle.views[self._bundle.newest], self.constants
        rotation, jacobian = self._attitude(constants, stamp, inertial)
        before = self._readings.get(self._bundle.newest)
        if before:
            jacobian = jacobian - self._attitude(constants, keyframe.stamp, before)[1]
        variance = np.trace(jacobian @ self.covariance @ jacobian.T) + 2 * inertial.sigma**2
        return Pointing(rotation, float(np.sqrt(variance)), np.zeros(3))

    def coast(self, stamp: int, inertial: Pointing) -> tuple[Pose, np.ndarray] | None:
        """The camera's pose and its covariance, from the last two keyframes. None where that would mean nothing."""
        keys, views = self._last_two, self._bundle.views
        if keys[-1] != self._bundle.newest:  # its adjustment failed
            return None
        seconds, poses = np.append(self._times(keys), self._seconds(stamp)), [views[key].pose for key in keys]
        (before, after), distance = np.diff(seconds), np.linalg.norm(poses[1].position - self.constants[CENTRE])
        rate = np.sqrt((abs(self.constants[MU]) + np.sqrt(self.covariance[MU, MU])) / distance**3)
        if not 0 < rate * after < _LONGEST_COAST:
            return None
        to_steps = block_diagonal(*(factors.step_from_tangent(pose) for pose in poses), np.diag(self._sigmas))

        def predicted(errors: np.ndarray) -> Pose:
            constants = self.constants + errors[-SIZE:]
            bases = [
                pose.moved(step).apply(self._base_in_camera)
                for pose, step in zip(poses, errors[:12].reshape(2, 6), strict=True)
            ]
            rotation = self._attitude(constants, stamp, inertial)[0]
            return Pose(
                rotation, free_flight.coast(constants, seconds, np.array(bases)) - rotation @ self._base_in_camera
            )

        pose, root = predicted(np.zeros(12 + SIZE)), kalman.square_root(self._joint)
        spread = np.array([pose.step_to(predicted(_STEP * column)) / _STEP for column in (to_steps @ root).T])
        growth = np.cosh(min(np.sqrt(2) * rate * after, 2))  # by the gradient of gravity
        wander = (self._density(keys) * after * growth) ** 2 * (before + after) / 3
        return pose, spread.T @ spread + np.diag(np.repeat([wander, inertial.sigma**2], 3))

    def _constants(self, vector: np.ndarray) -> np.ndarray:
        return self._mean + self._sigmas * vector

    def _seconds(self, stamp: int) -> float:
        return (stamp - self._epoch) / NANOSECONDS

    def _times(self, keys: tuple[int, ...]) -> np.ndarray:
        return np.array([self._seconds(self._bundle.views[key].stamp) for key in keys])

    def _attitude(self, constants: np.ndarray, stamp: int, inertial: Pointing) -> tuple[np.ndarray, np.ndarray]:
        return free_flight.attitude(constants, self._seconds(stamp), self._first_alignment @ inertial.rotation)

    def _attitude_factor(self, key: int) -> Factor:
        stamp, pointing = self._bundle.views[key].stamp, self._readings[key]

        def model(poses: list[Pose], vector: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
            rotation, jacobian = self._attitude(self._constants(vector), stamp, pointing)
            return Pose(rotation, poses[0].position).step_to(poses[0])[3:], [np.eye(3, 6, 3)], -jacobian * self._sigmas

        return factors.custom([key], VECTOR_KEYS, model, pointing.sigma, factors.Huber(3.5))

    def _impulse(
        self, seconds: np.ndarray, poses: list[Pose], vector: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        levers = [pose.rotation @ self._base_in_camera for pose in poses]
        bases = np.array([pose.position for pose in poses]) + levers
        residual, by_bases, by_constants = free_flight.impulse(self._constants(vector), seconds, bases)
        by_poses = [np.hstack([by, -by @ skew(lever)]) for by, lever in zip(by_bases, levers, strict=True)]
        return residual, by_poses, by_constants * self._sigmas

    def _impulse_factor(self, keys: tuple[int, ...]) -> Factor:
        """Neighbours share some noise, and this sigma keeps the variance of their sum. A burn is an outlier."""
        seconds = self._times(keys)
        sigma = self._density(keys[-2:]) * np.sqrt(np.ptp(seconds) / 2)
        return factors.custom(list(keys), VECTOR_KEYS, partial(self._impulse, seconds), sigma, factors.CAUCHY)

    def _density(self, keys: tuple[int, ...]) -> float:
        """Of the white acceleration between two keyframes. Uneven gravity changes as fast as the ground goes by."""
        constants, seconds = self.constants, np.ptp(self._times(keys))
        old, new = (self._bundle.views[key].pose.position - constants[CENTRE] for key in keys)
        distance = float(np.linalg.norm(new))
        rate = max(np.linalg.norm(constants[SPIN]), np.linalg.norm(new - old) / distance / seconds)
        return max(self._config.orbit_wander * distance * float(rate) ** 1.5, self._thrust)
