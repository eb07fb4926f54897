"""The three flights of Wan, Shao and Li, as tracks over the ground."""

from typing import Literal

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from nav_nodes.geometry.pose import Pose

Pattern = Literal["circular", "forward", "scanning"]
_STEP = 1e-3  # s, for derivatives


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


class SmoothPath:
    """Through poses of a vehicle that stays near upright, at those seconds."""

    def __init__(self, seconds: np.ndarray, poses: list[Pose]) -> None:
        degree, turns = min(5, len(poses) - 1), Rotation.from_matrix([pose.rotation for pose in poses])
        self._start = poses[0].position
        self._angles = make_interp_spline(seconds, np.unwrap(turns.as_euler("ZYX"), axis=0), degree)
        self._path = make_interp_spline(seconds, [pose.position - self._start for pose in poses], degree)

    def pose_at(self, second: float) -> Pose:
        return Pose(Rotation.from_euler("ZYX", self._angles(second)).as_matrix(), self._start + self._path(second))

    def inertial(self, times: np.ndarray, base_from_imu: Pose, gravity: float) -> np.ndarray:
        """Rows of the exact rate and specific force."""
        bases = [Rotation.from_euler("ZYX", self._angles(times + step)) for step in (-_STEP, 0, _STEP)]
        before, lever, after = (each.apply(base_from_imu.position) for each in bases)
        accelerations = self._path(times, 2) + (after - 2 * lever + before) / _STEP**2 + [0, 0, gravity]
        earlier, now, later = (each * Rotation.from_matrix(base_from_imu.rotation) for each in bases)
        return np.hstack([(earlier.inv() * later).as_rotvec() / (2 * _STEP), now.inv().apply(accelerations)])
