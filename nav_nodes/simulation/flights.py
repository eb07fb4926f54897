"""The three flights of Wan, Shao and Li, as tracks over the ground."""

from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from nav_nodes.geometry.pose import Pose

Pattern = Literal["circular", "forward", "scanning"]


def ground_track(pattern: Pattern, distances: np.ndarray, size: float, lane: float) -> tuple[np.ndarray, np.ndarray]:
    """Points and headings at distances along a track. `size` is the circle's diameter or a lane's length."""
    if pattern == "circular":
        angle = 2 * distances / size
        return size / 2 * np.column_stack([np.sin(angle), -np.cos(angle)]), angle
    if pattern == "forward":
        return np.column_stack([distances, np.zeros_like(distances)]), np.zeros_like(distances)
    lanes, along = np.divmod(distances, size + np.pi * lane / 2)
    turned, backwards = np.maximum(along - size, 0) / (lane / 2), lanes % 2 == 1
    x = np.minimum(along, size) + lane / 2 * np.sin(turned)
    y = lane * (lanes + (1 - np.cos(turned)) / 2)
    return np.column_stack([np.where(backwards, size - x, x), y]), np.where(backwards, np.pi - turned, turned)


def sway(rng: np.random.Generator, seconds: np.ndarray, shortest: float, longest: float) -> np.ndarray:
    """A smooth random signal of about unit deviation, with periods in the given range."""
    periods, phases = rng.uniform(shortest, longest, 3), rng.uniform(0, 2 * np.pi, 3)
    return np.sin(2 * np.pi * seconds[:, None] / periods + phases).sum(axis=1) / np.sqrt(1.5)


def fly(
    rng: np.random.Generator, seconds: np.ndarray, points: np.ndarray, headings: np.ndarray, tilt: float
) -> list[Pose]:
    """Poses through `points` that roll, pitch and yaw by about `tilt` radians, as in gusts."""
    yaw, pitch, roll = (tilt * sway(rng, seconds, 15, 50) for _ in range(3))
    rotations = Rotation.from_euler("ZYX", np.column_stack([headings + 2 * yaw, pitch, roll])).as_matrix()
    return list(map(Pose, rotations, points))
