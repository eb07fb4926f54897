"""Error models of the sensors that missions share."""

from collections.abc import Iterable, Iterator

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.sensors.altimeter import AltimeterConfig
from nav_nodes.sensors.imu import ImuConfig
from nav_nodes.world.grid import HeightGrid

LOOKING_DOWN = np.array([[0, -1, 0], [-1, 0, 0], [0, 0, -1.0]])
"""The rotation in `base_link` of a camera that looks down, with the top of its image forward."""


def turned(rng: np.random.Generator, pose: Pose, sigma_deg: float) -> Pose:
    """The pose with white noise on its attitude."""
    return pose.moved(np.concatenate([np.zeros(3), np.radians(sigma_deg) * rng.normal(size=3)]))


def exposed(rng: np.random.Generator, image: np.ndarray, noise: float) -> np.ndarray:
    """Grey levels as an 8-bit camera gives them, with white noise of that deviation."""
    return np.rint(image + noise * rng.standard_normal(image.shape, np.float32)).clip(0, 255).astype(np.uint8)


def imu_samples(rng: np.random.Generator, exact: np.ndarray, period: float, errors: ImuConfig) -> np.ndarray:
    """Rows of rate and specific force, with white noise and biases that wander."""
    white = np.repeat([errors.gyroscope_noise_density, errors.accelerometer_noise_density], 3) / np.sqrt(period)
    walk = np.repeat([errors.gyroscope_random_walk, errors.accelerometer_random_walk], 3) * np.sqrt(period)
    turn_on = np.repeat([errors.gyroscope_bias_sigma, errors.accelerometer_bias_sigma], 3) * rng.normal(size=6)
    wander = np.cumsum(walk * rng.normal(size=exact.shape), axis=0)
    return exact + turn_on + wander + white * rng.normal(size=exact.shape)


def distance_to(ground: HeightGrid, beam: Pose) -> float:
    return float(ground.intersect(beam.position, beam.rotation[:, :1].T)[0])


def measured_range(rng: np.random.Generator, ground: HeightGrid, beam: Pose, errors: AltimeterConfig) -> float:
    return noisy_range(rng, distance_to(ground, beam), errors)


def noisy_range(rng: np.random.Generator, distance: float, errors: AltimeterConfig) -> float:
    noise = rng.normal() * np.hypot(errors.sigma, errors.sigma_fraction * distance)
    return float(distance + noise if np.isfinite(distance) else distance)


def drifting_odometry(rng: np.random.Generator, truth: Iterable[Pose], errors: OdometryConfig) -> Iterator[Pose]:
    """`odom_from_base` at each true pose. Scale and slip together start at exactly `bias_fraction`, and wander."""
    angle = rng.uniform(0, 2 * np.pi)
    bias, pose = errors.bias_fraction * np.array([np.cos(angle), np.sin(angle)]), Pose.identity()
    poses = iter(truth)
    before = next(poses)
    yield pose
    for after in poses:
        step, before = before.inverse() @ after, after
        length = np.linalg.norm(step.position)
        (x, y, _), memory = step.position, np.exp(-length / errors.bias_length)
        bias = memory * bias + errors.bias_fraction * np.sqrt((1 - memory**2) / 2) * rng.normal(size=2)
        systematic = bias[0] * step.position + bias[1] * np.array([-y, x, 0])
        error = systematic + errors.noise_fraction * length * rng.normal(size=3)
        pose = pose @ turned(rng, Pose(step.rotation, step.position + error), errors.rotation_sigma_deg)
        yield pose
