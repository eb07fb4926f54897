"""Each particle's map beyond the landmarks in view: the stored landmarks, and the occupancy that culls them."""

import numpy as np

from nav_nodes.estimators.small_body.config import OctreeConfig, RbpfConfig, SmallBodyConfig
from nav_nodes.estimators.small_body.rbpf.octree import Octrees
from nav_nodes.estimators.small_body.rbpf.population import InView, Motions
from nav_nodes.estimators.small_body.recognition import Appearances, Recognition
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

_CLEARANCES = np.array([0, 2.0, 3.5])  # cells before a landmark: its own, and two that the line of sight shows free
_RECENT = 0.7  # rad; landmarks stored since share the present drift, so they close no loop
_WORTH_STORING = 0.0045  # a landmark that leaves the view is stored if its depth's relative sigma is below this


class LandmarkStore:
    """Particles with one ancestor share its positions."""

    def __init__(self, particles: int) -> None:
        self.ids, self.travelled = np.zeros(0, np.int64), np.zeros(0)
        """How far the view had turned since the start when each was stored."""
        self._pool, self._entries = np.zeros((0, 3)), np.zeros((particles, 0), np.int32)
        self._collected_size = 0

    def points(self, particles: np.ndarray | int | slice, rows: np.ndarray | slice) -> np.ndarray:
        return self._pool[self._entries[particles][..., rows]]

    def select(self, particles: np.ndarray) -> None:
        self._entries = self._entries[particles]

    def add(self, ids: np.ndarray, points: np.ndarray, travelled: float) -> None:
        """`points` is (particles, landmarks, 3)."""
        self.ids, self.travelled = np.append(self.ids, ids), np.append(self.travelled, np.full(len(ids), travelled))
        entries = self._pooled(points)
        self._entries = np.hstack([self._entries, entries])

    def move(self, rows: np.ndarray, points: np.ndarray) -> None:
        entries = self._pooled(points)
        self._entries[:, rows] = entries

    def keep(self, rows: np.ndarray) -> None:
        self.ids, self.travelled, self._entries = self.ids[rows], self.travelled[rows], self._entries[:, rows]

    def _pooled(self, points: np.ndarray) -> np.ndarray:
        if len(self._pool) > 2 * self._collected_size:
            reached = np.zeros(len(self._pool), bool)
            reached[self._entries] = True
            self._pool, self._entries = self._pool[reached], (np.cumsum(reached, dtype=np.int32) - 1)[self._entries]
            self._collected_size = len(self._pool)
        first, self._pool = len(self._pool), np.vstack([self._pool, points.reshape(-1, 3)])
        return np.arange(first, len(self._pool), dtype=np.int32).reshape(points.shape[:2])


class ParticleMaps:
    def __init__(self, common: SmallBodyConfig, config: RbpfConfig, octree: OctreeConfig, counters: Counters) -> None:
        self._config, self._octree, self._counters = config, octree, counters
        self.store, self.appearances = LandmarkStore(config.particles), Appearances(common)
        self.octrees: Octrees | None = None
        self._duplicates = np.zeros(0, np.int64)

    def centre_on(self, ground: np.ndarray, depth: float) -> None:
        """Make the octrees round this ground point, unless they exist."""
        resolution = self._octree.resolution or depth / 2 ** (self._octree.depth - 1)
        self.octrees = self.octrees or Octrees(self._octree, ground, resolution, self._config.particles)

    def select(self, particles: np.ndarray) -> None:
        self.store.select(particles)
        if self.octrees:
            self.octrees.select(particles)

    def log_obstacle(self, particles: np.ndarray, points: np.ndarray) -> np.ndarray:
        assert self.octrees is not None
        return np.log(np.maximum(self.octrees.probabilities(particles, points), 1e-3))

    def observe(self, poses: Motions, landmarks: InView) -> None:
        assert self.octrees is not None
        points = landmarks[landmarks.depth_sigmas < self.octrees.resolution].points
        shares = 1 - self.octrees.resolution * _CLEARANCES[:, None] / np.linalg.norm(points[0], axis=1)
        samples = (points[:, None] * shares[..., None]).reshape(len(points), -1, 3)
        ahead, evidence = shares.ravel() > 0, np.repeat(_CLEARANCES == 0, points.shape[1]).astype(float)
        self.octrees.update(poses.apply(samples[:, ahead]), evidence[ahead])

    def retire(self, poses: Motions, landmarks: InView, travelled: float) -> None:
        is_sure = landmarks.depth_sigmas < _WORTH_STORING * landmarks.points[0, :, 2]
        landmarks = landmarks[is_sure & ~np.isin(landmarks.ids, self._duplicates)]
        if len(landmarks.ids):
            self.store.add(landmarks.ids, poses.apply(landmarks.points), travelled)

    def cull(self, best: int, in_view: np.ndarray) -> None:
        """All particles hold the same landmarks, so the most central one's free cells decide which are deleted."""
        assert self.octrees is not None
        points = self.store.points(np.array([best]), slice(None))
        kept = np.flatnonzero(self.octrees.probabilities(np.array([best]), points)[0] >= self._octree.free)
        self._counters.refused["landmark_in_free_cell"] += points.shape[1] - len(kept)
        self.store.keep(kept[: self._config.most_landmarks])  # the oldest have drifted least
        self._duplicates = np.intersect1d(self._duplicates, in_view)
        self.appearances.keep({*self.store.ids.tolist(), *in_view.tolist()})

    def recognise(self, tracks: Tracks, best: int, travelled: float) -> Recognition | None:
        """The result's `landmarks` are rows of the store."""
        old = np.flatnonzero(self.store.travelled < travelled - _RECENT)  # they come first
        return self.appearances.recognise(tracks, self.store.ids[old].tolist(), self.store.points(best, old))

    def reobserve(self, poses: Motions, tracks: Tracks, found: Recognition) -> None:
        """Low-pass recognised landmarks towards the rays that they were seen along."""
        assert tracks.camera is not None
        points = poses.apply_inverse(self.store.points(slice(None), found.landmarks))
        points += self._config.landmark_gain * (
            tracks.camera.rays(tracks.pixels[found.tracks]) * points[..., 2:] - points
        )
        self.store.move(found.landmarks, poses.apply(points))
        self._duplicates = np.union1d(self._duplicates, tracks.ids[found.tracks])
