"""A first depth for each new landmark, and its sigma."""

from collections import deque
from typing import Protocol

import numpy as np

from nav_nodes import heuristics
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.state import POSE, MountedCamera, position_jacobian
from nav_nodes.geometry.epipolar import triangulate
from nav_nodes.geometry.pose import Pose, cross_rows
from nav_nodes.vision.tracking import Tracks

_FRAMES = 8
_LEAST_PARALLAX = 4.0  # px
_NEARER = 1.5, 100.0  # than the typical depth: the least that is worth taking, and the most that is believed
_LEAST_RANGE = 0.01  # of a sphere's radius


class DepthPrior(Protocol):
    def add(self, tracks: Tracks, pose: Pose) -> None:
        """Each frame that is fused. `pose` is the camera's, in any frame that does not jump."""

    def forget(self) -> None: ...

    def admissible(self, ekf: Filter, camera: MountedCamera, tracks: Tracks) -> np.ndarray:
        """Which tracks may become landmarks."""

    def guess(
        self, ekf: Filter, camera: MountedCamera, tracks: Tracks, rows: np.ndarray, depth: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The inverse depths of those rows of the last frame, and their sigmas. `depth` is the scene's typical one."""


class SphereDepths:
    """Where the rays meet a sphere round the world's origin. The body's radius gives only a wide guess."""

    def __init__(self, radius: float, height_sigma: float, most_emission: float) -> None:
        self._radius, self._height_sigma, self._least_cosine = radius, height_sigma, np.cos(most_emission)

    def add(self, tracks: Tracks, pose: Pose) -> None:
        pass

    def forget(self) -> None:
        pass

    def admissible(self, ekf: Filter, camera: MountedCamera, tracks: Tracks) -> np.ndarray:
        return self._meet(ekf, camera, tracks.pixels)[1] > self._least_cosine

    def guess(
        self, ekf: Filter, camera: MountedCamera, tracks: Tracks, rows: np.ndarray, depth: float
    ) -> tuple[np.ndarray, np.ndarray]:
        ranges, cosines, lengths = self._meet(ekf, camera, tracks.pixels[rows])
        by_pose = position_jacobian(ekf.state.motion.pose.position)
        variance = self._height_sigma**2 + np.trace(by_pose @ ekf.covariance[POSE, POSE] @ by_pose.T)
        inverse_depths = lengths / ranges
        return inverse_depths, inverse_depths * np.minimum(np.sqrt(variance) / (cosines * ranges), 1)

    def _meet(self, ekf: Filter, camera: MountedCamera, pixels: np.ndarray) -> tuple[np.ndarray, ...]:
        """The range, the cosine of the emission angle (0 for a miss), and each ray's length at unit depth."""
        pose, rays = ekf.state.camera_pose(camera)[0], camera.pinhole.rays(pixels)
        position, lengths = pose.position + ekf.origin, np.linalg.norm(rays, axis=1)
        closest = -rays @ (position @ pose.rotation) / lengths
        cosines = np.sqrt(np.maximum(1 - (position @ position - closest**2) / self._radius**2, 0)) * (closest > 0)
        return np.maximum(np.abs(closest) - self._radius * cosines, _LEAST_RANGE * self._radius), cosines, lengths


class ParallaxDepths:
    """The scene's typical depth, with a prior from infinity to about a quarter of it.

    In a scene with near things and far, that is no guess for the near ones, and their tracks' parallax gives a better.
    """

    def __init__(self) -> None:
        self._recent: deque[tuple[Tracks, Pose, dict[int, int]]] = deque(maxlen=_FRAMES)
        """Each frame, the camera's pose in it, and the row of each track by its id."""

    def add(self, tracks: Tracks, pose: Pose) -> None:
        self._recent.append((tracks, pose, {key: row for row, key in enumerate(tracks.ids.tolist())}))

    def forget(self) -> None:
        self._recent.clear()

    def admissible(self, ekf: Filter, camera: MountedCamera, tracks: Tracks) -> np.ndarray:
        return np.ones(len(tracks.ids), bool)

    def guess(
        self, ekf: Filter, camera: MountedCamera, tracks: Tracks, rows: np.ndarray, depth: float
    ) -> tuple[np.ndarray, np.ndarray]:
        inverse_depths = self.inverse_depths(tracks, rows, depth)
        return inverse_depths, heuristics.NEW_INVERSE_DEPTH_SIGMA * inverse_depths

    def inverse_depths(self, tracks: Tracks, rows: np.ndarray, depth: float) -> np.ndarray:
        guesses = np.full(len(rows), 1 / depth)
        if tracks.camera is None or not self._recent or self._recent[-1][0] is not tracks:
            return guesses
        rays, waiting = tracks.camera.rays(tracks.pixels[rows]), np.ones(len(rows), bool)
        ids = tracks.ids[rows].tolist()
        for earlier, pose, rows_of in list(self._recent)[:-1]:  # the oldest has the longest baseline
            here = [row for row, key in enumerate(ids) if key in rows_of and waiting[row]]
            if not here or earlier.camera is None:
                continue
            there = [rows_of[ids[row]] for row in here]
            waiting[here] = False
            now_from_earlier = self._recent[-1][1].inverse() @ pose
            seen = earlier.camera.rays(earlier.pixels[there])
            parallax = cross_rows(seen @ now_from_earlier.rotation.T, rays[here])
            nearer = depth * triangulate(rays[here], seen, now_from_earlier)
            is_clear = np.linalg.norm(parallax, axis=1) * tracks.camera.fx > _LEAST_PARALLAX
            guesses[here] *= np.where(is_clear & (nearer > _NEARER[0]), np.minimum(nearer, _NEARER[1]), 1)
            if not waiting.any():
                break
        return guesses
