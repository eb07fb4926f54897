"""A first depth for each new landmark.

Its prior reaches from infinity to about a quarter of the guessed depth. In a scene with near things and far, the
typical depth is therefore no guess for the near ones, and their tracks' recent parallax gives a better one.
"""

from collections import deque

import numpy as np

from nav_nodes.geometry.pose import Pose, cross_rows, skew
from nav_nodes.vision.tracking import Tracks

_FRAMES = 8
_LEAST_PARALLAX = 4.0  # px
_NEARER = 1.5, 100.0  # than the typical depth: the least that is worth taking, and the most that is believed


class DepthGuess:
    def __init__(self) -> None:
        self._recent: deque[tuple[Tracks, Pose, dict[int, int]]] = deque(maxlen=_FRAMES)
        """Each frame, the camera's pose in it, and the row of each track by its id."""

    def add(self, tracks: Tracks, pose: Pose) -> None:
        """`pose` is the camera's, in any frame that does not jump."""
        self._recent.append((tracks, pose, {key: row for row, key in enumerate(tracks.ids.tolist())}))

    def forget(self) -> None:
        self._recent.clear()

    def inverse_depths(self, tracks: Tracks, rows: np.ndarray, depth: float) -> np.ndarray:
        """Of those rows of the frame that was added last. `depth` is the scene's typical one."""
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
            waiting[here], step = False, pose.inverse() @ self._recent[-1][1]
            seen = earlier.camera.rays(earlier.pixels[there])
            parallax, by_depth = cross_rows(seen, rays[here] @ step.rotation.T), seen @ skew(step.position).T
            nearer = depth * (parallax * by_depth).sum(axis=1) / ((by_depth**2).sum(axis=1) + 1e-300)
            is_clear = np.linalg.norm(parallax, axis=1) * tracks.camera.fx > _LEAST_PARALLAX
            guesses[here] *= np.where(is_clear & (nearer > _NEARER[0]), np.minimum(nearer, _NEARER[1]), 1)
            if not waiting.any():
                break
        return guesses
