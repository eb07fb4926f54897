"""Where an estimator starts again: from its last state carried across the gap, or from an operator's pose."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nav_nodes import heuristics
from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose, rotation_matrix, skew
from nav_nodes.missions.common import RecoveryConfig
from nav_nodes.missions.table import Navigation
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.motion.orbit_propagation import coast
from nav_nodes.motion.unknown_forces import UnknownForces
from nav_nodes.navigation.initial import pose_covariance
from nav_nodes.navigation.state import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    MOTION_BLOCKS,
    POSITION,
    VELOCITY,
    NavigationState,
    greatest_sigma,
    isotropic,
)
from nav_nodes.sensors.measurements import PoseSeed
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.body import Body

_LONGEST_GAP = 1e6  # s; keeps the covariance finite whatever the stamps
_ODOMETRY_GATE = 30.0  # chi-square of six degrees of freedom


@dataclass(frozen=True)
class GapModel:
    """The motion model that propagates a state across the time for which its estimator was down."""

    config: RecoveryConfig
    forces: UnknownForces | None
    random_walks: Mapping[str, np.ndarray]
    ground: Body | None = None
    """The body whose vertical the vehicle stays near, or None if it may take any attitude."""

    @staticmethod
    def of(navigation: Navigation, parameters: Any) -> "GapModel":
        forces = navigation.forces(parameters) if navigation.forces else None
        ground = navigation.body(parameters) if navigation.keeps_upright and not forces else None
        return GapModel(parameters.recovery, forces, navigation.random_walks(parameters), ground)

    def carried(self, state: NavigationState, stamp: int) -> NavigationState:
        """The state propagated to `stamp`, along its orbit if there are `forces` and otherwise at a constant twist."""
        seconds, transition = _seconds(state, stamp), np.eye(12)
        step, noise = state.twist * seconds, self._noise(state, abs(seconds))
        if self.ground:
            step, noise = _upright(state.pose, self.ground.up(state.pose.position), step, noise)
        pose = state.pose @ Pose.along_arc(step)
        if self.forces:
            start, orbit = state.stamp or 0, np.concatenate([state.pose.position, state.velocity])
            orbit, by_orbit = coast(self.forces.known, orbit, start, start + round(seconds * NANOSECONDS))
            pose, velocity, columns = Pose(pose.rotation, orbit[:3]), orbit[3:], np.r_[POSITION, VELOCITY]
            transition[np.ix_(columns, columns)] = by_orbit
        else:
            half_turn = rotation_matrix(state.pose.rotation @ step[3:] / 2)
            transition[POSITION, VELOCITY], transition[VELOCITY, VELOCITY] = seconds * half_turn, half_turn @ half_turn
            velocity = half_turn @ half_turn @ state.velocity
        return state.predicted(stamp, transition, noise, pose=pose, velocity=velocity)

    def by_odometry(self, state: NavigationState, stamp: int, pose: Pose, config: OdometryConfig) -> NavigationState:
        """The state moved to the odometry's `pose`, or `carried` if that fails a gate, as when odometry restarts."""
        guess, span = self.carried(state, stamp), abs(_seconds(state, stamp))
        residual, step = guess.pose.step_to(pose), pose.position - state.pose.position
        if residual @ np.linalg.solve(guess.covariance_of("pose"), residual) > _ODOMETRY_GATE:
            return guess
        path = max(np.linalg.norm(step), np.linalg.norm(state.velocity) * span)
        share = config.bias_fraction + config.noise_fraction + 2 * np.radians(config.rotation_sigma_deg)
        transition, noise, turn = np.eye(12), self._noise(state, span), pose.rotation @ state.pose.rotation.T
        transition[POSITION, ATTITUDE], transition[VELOCITY, VELOCITY] = -skew(step), turn
        noise[POSITION, POSITION] = isotropic(share * path)
        return state.predicted(stamp, transition, noise, pose=pose, velocity=turn @ state.velocity)

    def restamped(self, state: NavigationState, stamp: int) -> NavigationState:
        """The state after the clock has stepped back. The mean stays, and the covariance allows for a rewound bag."""
        then = self.carried(state := state.only(*MOTION_BLOCKS), stamp)
        gaps = *state.pose.step_to(then.pose).reshape(2, 3), then.velocity - state.velocity, np.zeros(3)
        return replace(state, stamp=stamp, covariance=then.covariance + isotropic(*np.linalg.norm(gaps, axis=1)))

    def _noise(self, state: NavigationState, span: float) -> np.ndarray:
        acceleration, turn_rate = self._process_sigmas(state)
        speed_sigma = 0.0 if self.forces else heuristics.GAP_SPEED_SIGMA * float(np.linalg.norm(state.velocity))
        turn = min(np.hypot(state.sigma(ANGULAR_VELOCITY), turn_rate) * span, np.pi)
        noise = np.zeros_like(state.covariance)
        noise[:12, :12] = isotropic(
            speed_sigma * span + acceleration * span**2 / 2, turn, acceleration * span, turn_rate
        )
        for name, density in self.random_walks.items():
            if name in state.mean and state.mean[name].shape == density.shape:
                noise[state.mean.at(name), state.mean.at(name)] = np.diag(density**2 * span)
        return noise

    def _process_sigmas(self, state: NavigationState) -> tuple[float, float]:
        """The sigmas of acceleration and turn rate: as configured, or else scaled to the orbit or the last motion."""
        config = self.config
        if self.forces:
            body, distance = self.forces.known.body, float(np.linalg.norm(state.pose.position))
            unknown = float(np.linalg.norm(self.forces.at(distance)[0]))
            acceleration = max(heuristics.GAP_ORBIT_ACCELERATION * body.mu / body.radius**2, unknown)
            rate = body.grazing_rate
        else:
            speed = float(np.linalg.norm(state.velocity)) + state.sigma(VELOCITY)
            rate = float(np.linalg.norm(state.twist[3:])) + state.sigma(ANGULAR_VELOCITY)
            acceleration = heuristics.GAP_HOVER_ACCELERATION * speed * rate
        return (
            acceleration if config.acceleration_sigma is None else config.acceleration_sigma,
            heuristics.GAP_RATE_SIGMA * rate
            if config.turn_rate_sigma_deg is None
            else np.radians(config.turn_rate_sigma_deg),
        )


def _upright(pose: Pose, up: np.ndarray, step: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """That step and its noise, without a roll or a pitch that would have gone on until the vehicle tipped over."""
    vertical, turn = np.outer(up, up), pose.rotation @ step[3:]
    if np.linalg.norm(turn - vertical @ turn) <= heuristics.GAP_TILT_SIGMA:
        return step, noise
    noise = noise.copy()
    noise[ATTITUDE, ATTITUDE] = noise[3, 3] * vertical + heuristics.GAP_TILT_SIGMA**2 * (np.eye(3) - vertical)
    return np.append(step[:3], vertical @ turn @ pose.rotation), noise


def seed_in_map(seed: PoseSeed, parameters: Any) -> PoseSeed:
    frames = parameters.frames
    if seed.frame_id in ("", frames.map):
        return seed
    if seed.frame_id != frames.display_frame:
        raise InputError(f"initialpose is in {seed.frame_id!r}; give it in {frames.map!r}")
    position = seed.pose.position / frames.display_scale + frames.display_origin(parameters.initial)
    scales = np.repeat([frames.display_scale, 1], 3)
    return PoseSeed(frames.map, Pose(seed.pose.rotation, position), seed.covariance / np.outer(scales, scales))


def seeded(now: NavigationState, seed: PoseSeed) -> NavigationState:
    """The state at an operator's pose. An estimate that needed one may have wrong biases, so those are dropped."""
    pose, covariance, old = seed.pose, seed.covariance, now.pose
    position_sigma, attitude_sigma = greatest_sigma(covariance[:3, :3]), greatest_sigma(covariance[3:, 3:])
    if not np.diag(covariance)[2:5].any():  # RViz gives only x, y and heading, so the rest stays as it is
        heading = np.arctan2(*pose.rotation[1::-1, 0]) - np.arctan2(*old.rotation[1::-1, 0])
        pose = Pose(rotation_matrix([0, 0, heading]) @ old.rotation, np.append(pose.position[:2], old.position[2]))
        position_sigma = position_sigma if covariance.any() else now.sigma(POSITION)
        attitude_sigma = max(attitude_sigma, now.sigma(ATTITUDE))
    transition, turn = np.diag([0.0] * 6 + [1.0] * 6), pose.rotation @ old.rotation.T
    transition[VELOCITY, VELOCITY], noise = turn, pose_covariance(position_sigma, min(attitude_sigma, np.pi))
    return now.only(*MOTION_BLOCKS).predicted(now.stamp, transition, noise, pose=pose, velocity=turn @ now.velocity)


def _seconds(state: NavigationState, stamp: int) -> float:
    assert state.stamp is not None
    return min((stamp - state.stamp) / NANOSECONDS, _LONGEST_GAP)
