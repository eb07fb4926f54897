"""Where an estimator starts again: from its last estimate, or from an operator's pose."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose, carry_covariance, rotation_matrix
from nav_nodes.missions.common import RecoveryConfig
from nav_nodes.models.motion.odometry import OdometryConfig
from nav_nodes.models.motion.orbital import propagate
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.initial import InitialState
from nav_nodes.navigation.status import Status
from nav_nodes.sensors.measurements import PoseSeed
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.body import RoundBody

_LONGEST_GAP = 1e6  # s; keeps the covariance finite whatever the stamps
_ODOMETRY_GATE = 30.0  # chi-square of six degrees of freedom
_SPEED_DOUBT = 0.1  # of the last speed, which one frame's twist gives no better
_UNSEEN_GRAVITY = 6e-5  # of the surface's, in orbit
_UNSEEN_CENTRIPETAL = 5.0  # times speed times turn rate, which holds a vehicle over a spinning body
_UNSEEN_TURN = 0.2  # of the rate of a grazing orbit, or of the last turn rate


def is_sound(estimate: Estimate) -> bool:
    pose = estimate.map_from_base
    parts = pose.rotation, pose.position, estimate.twist, estimate.covariance, estimate.twist_covariance
    if not np.abs(np.concatenate([part.ravel() for part in parts])).max() < 1e30 or np.abs(pose.position).max() > 1e12:
        return False
    return linalg.lapack.dpotrf(estimate.covariance)[1] == 0


def carried_on(estimate: Estimate, stamp: int, config: RecoveryConfig, body: RoundBody | None) -> Estimate:
    """At a constant twist, or along its orbit round a `body`, with a covariance widened for the gap."""
    seconds, pose = min((stamp - estimate.stamp) / NANOSECONDS, _LONGEST_GAP), estimate.map_from_base
    step, span = estimate.twist * seconds, abs(seconds)
    arc, speed_sigma = Pose.along_arc(step), _widest(estimate.twist_covariance[:3, :3])
    if body:
        state, transition = propagate(body, np.concatenate([pose.position, estimate.velocity]), seconds)
        # The correlation of position and velocity is not kept, so their errors add in full.
        sigmas = np.linalg.norm(transition.reshape(2, 3, 2, 3), 2, axis=(1, 3)) @ [
            _widest(estimate.covariance[:3, :3]),
            speed_sigma,
        ]
        moved, covariance = (
            Pose(pose.rotation @ arc.rotation, state[:3]),
            linalg.block_diag(np.zeros((3, 3)), estimate.covariance[3:, 3:]),
        )
        twist, (astray, speed_sigma) = np.concatenate([state[3:] @ moved.rotation, estimate.twist[3:]]), sigmas
    else:
        moved, twist = pose @ arc, estimate.twist
        covariance = carry_covariance(estimate.covariance, moved.position - pose.position)
        astray = (speed_sigma + _SPEED_DOUBT * np.linalg.norm(twist[:3])) * span
    acceleration, turn_rate = _unseen_motion(estimate, config, body)
    rate_sigma = np.hypot(_widest(estimate.twist_covariance[3:, 3:]), turn_rate)
    added = astray + acceleration * span**2 / 2, min(rate_sigma * span, np.pi)
    twist_covariance = np.diag(np.repeat([speed_sigma + acceleration * span, rate_sigma], 3) ** 2)
    covariance = covariance + np.diag(np.repeat(added, 3) ** 2)
    return Estimate(stamp, Status.DEGRADED, estimate.reason, moved, covariance, twist, twist_covariance)


def _unseen_motion(estimate: Estimate, config: RecoveryConfig, body: RoundBody | None) -> tuple[float, float]:
    """The sigmas of acceleration and turn rate: as given, or else in proportion to the scene's own."""
    if body:
        rate, acceleration = body.grazing_rate, _UNSEEN_GRAVITY * body.mu / body.radius**2
    else:
        speed = float(np.linalg.norm(estimate.twist[:3])) + _widest(estimate.twist_covariance[:3, :3])
        rate = float(np.linalg.norm(estimate.twist[3:])) + _widest(estimate.twist_covariance[3:, 3:])
        acceleration = _UNSEEN_CENTRIPETAL * speed * rate
    return (
        acceleration if config.acceleration_sigma is None else config.acceleration_sigma,
        _UNSEEN_TURN * rate if config.turn_rate_sigma_deg is None else np.radians(config.turn_rate_sigma_deg),
    )


def restamped(estimate: Estimate, stamp: int, config: RecoveryConfig, body: RoundBody | None) -> Estimate:
    """After the clock has stepped back. The vehicle stayed where it was, unless a bag was wound back."""
    then = carried_on(estimate, stamp, config, body)
    gap = (estimate.map_from_base.step_to(then.map_from_base).reshape(2, 3) ** 2).sum(axis=1)
    twist_covariance = then.twist_covariance + np.sum((then.velocity - estimate.velocity) ** 2) * np.diag(
        [1, 1, 1, 0, 0, 0]
    )
    covariance = then.covariance + np.diag(np.repeat(gap, 3))
    return replace(estimate, stamp=stamp, covariance=covariance, twist_covariance=twist_covariance, odom=None)


def by_odometry(estimate: Estimate, guess: Estimate, odom_from_base: Pose, config: OdometryConfig) -> Estimate:
    """Better than the `guess`, unless the two disagree, as they do if odometry has also started again."""
    assert estimate.odom
    pose = estimate.odom[1] @ odom_from_base
    miss, step = guess.map_from_base.step_to(pose), pose.position - estimate.map_from_base.position
    if miss @ np.linalg.solve(guess.covariance, miss) > _ODOMETRY_GATE:
        return guess
    path = max(np.linalg.norm(step), np.linalg.norm(estimate.twist[:3]) * (guess.stamp - estimate.stamp) / NANOSECONDS)
    astray = (config.bias_fraction + config.noise_fraction + 2 * np.radians(config.rotation_sigma_deg)) * path
    position = carry_covariance(estimate.covariance, step)[:3, :3] + astray**2 * np.eye(3)
    return replace(guess, map_from_base=pose, covariance=linalg.block_diag(position, guess.covariance[3:, 3:]))


def as_initial(estimate: Estimate) -> InitialState:
    return InitialState(
        tuple(estimate.map_from_base.position.tolist()),
        tuple(estimate.map_from_base.xyzw.tolist()),
        _widest(estimate.covariance[:3, :3]),
        float(min(np.degrees(_widest(estimate.covariance[3:, 3:])), 180)),
        tuple(estimate.velocity.tolist()),
        _widest(estimate.twist_covariance[:3, :3]),
    )


def seed_in_map(seed: PoseSeed, parameters: Any) -> PoseSeed:
    frames = parameters.frames
    if seed.frame_id in ("", frames.map):
        return seed
    if seed.frame_id != frames.display_frame:
        raise InputError(f"initialpose is in {seed.frame_id!r}; give it in {frames.map!r}")
    position = seed.pose.position / frames.display_scale + frames.display_origin(parameters.initial)
    scales = np.repeat([frames.display_scale, 1], 3)
    return PoseSeed(frames.map, Pose(seed.pose.rotation, position), seed.covariance / np.outer(scales, scales))


def seeded(now: InitialState, seed: PoseSeed) -> InitialState:
    """RViz gives only x, y and heading, and zero variance for the rest, which then stays as it is."""
    pose, covariance = seed.pose, seed.covariance
    sigmas = _widest(covariance[:3, :3]), float(np.degrees(_widest(covariance[3:, 3:])))
    if not np.diag(covariance)[2:5].any():
        old = now.map_from_base
        turn = np.arctan2(*pose.rotation[1::-1, 0]) - np.arctan2(*old.rotation[1::-1, 0])
        pose = Pose(rotation_matrix([0, 0, turn]) @ old.rotation, np.append(pose.position[:2], old.position[2]))
        sigmas = (
            max(sigmas[0], now.position_sigma if not covariance.any() else 0),
            max(sigmas[1], now.orientation_sigma_deg),
        )
    velocity = pose.rotation @ now.map_from_base.rotation.T @ now.velocity
    return replace(
        now,
        position=tuple(pose.position.tolist()),
        orientation_xyzw=tuple(pose.xyzw.tolist()),
        position_sigma=sigmas[0],
        orientation_sigma_deg=min(sigmas[1], 180.0),
        velocity=tuple(velocity.tolist()),
    )


def _widest(covariance: np.ndarray) -> float:
    return float(np.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0)))
