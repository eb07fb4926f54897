"""Every particle's landmarks that are out of view. Particles with one ancestor share its positions."""

import numpy as np

from nav_nodes.estimators.small_body.rbpf.drift import SIZE, Correction
from nav_nodes.geometry.pose import skew


class LandmarkStore:
    def __init__(self, particles: int) -> None:
        self.ids = np.zeros(0, np.int64)
        self.drifts = np.zeros((0, SIZE, SIZE))
        """The drift's covariance when each was stored, carried to the map's origin."""
        self.travelled = np.zeros(0)
        """How far the view had then turned since the start."""
        # A drift correction δ moves each by regression · δ, its share of that drift, or the map would shear.
        self._regressions, self._offsets = np.zeros((0, 3, SIZE)), np.zeros((0, 3))
        self._pool, self._entries = np.zeros((0, 3)), np.zeros((particles, 0), np.int32)
        self._collected_size = 0

    def points(self, particles: np.ndarray | int | slice, rows: np.ndarray | slice) -> np.ndarray:
        return self._pool[self._entries[particles][..., rows]] + self._offsets[rows]

    def select(self, particles: np.ndarray) -> None:
        self._entries = self._entries[particles]

    def add(self, ids: np.ndarray, points: np.ndarray, eye: np.ndarray, drift: np.ndarray, travelled: float) -> None:
        """`points` is (particles, landmarks, 3), as seen from `eye`."""
        count, levers = len(ids), points.mean(axis=0) - eye
        regressions = np.concatenate([np.tile(np.eye(3), (count, 1, 1)), -skew(levers), levers[..., None]], axis=2)
        self.ids, self.travelled = np.append(self.ids, ids), np.append(self.travelled, np.full(count, travelled))
        self.drifts = np.concatenate([self.drifts, np.tile(drift, (count, 1, 1))])
        self._regressions = np.concatenate([self._regressions, regressions])
        self._offsets = np.concatenate([self._offsets, np.zeros((count, 3))])
        entries = self._pooled(points)
        self._entries = np.hstack([self._entries, entries])

    def correct(self, correction: Correction) -> None:
        self._regressions = self._regressions @ correction.earlier_from_later
        self._offsets += self._regressions @ correction.step

    def move(self, rows: np.ndarray, points: np.ndarray) -> None:
        entries = self._pooled(points - self._offsets[rows])
        self._entries[:, rows] = entries

    def keep(self, rows: np.ndarray) -> None:
        self.ids, self.drifts, self.travelled = self.ids[rows], self.drifts[rows], self.travelled[rows]
        self._regressions, self._offsets = self._regressions[rows], self._offsets[rows]
        self._entries = self._entries[:, rows]

    def _pooled(self, points: np.ndarray) -> np.ndarray:
        if len(self._pool) > 2 * self._collected_size:
            reached = np.zeros(len(self._pool), bool)
            reached[self._entries] = True
            self._pool, self._entries = self._pool[reached], (np.cumsum(reached, dtype=np.int32) - 1)[self._entries]
            self._collected_size = len(self._pool)
        first, self._pool = len(self._pool), np.vstack([self._pool, points.reshape(-1, 3)])
        return np.arange(first, len(self._pool), dtype=np.int32).reshape(points.shape[:2])
