"""Each particle's map beyond the landmarks in view: the stored landmarks, and the occupancy that culls them."""

import numpy as np

from nav_nodes.estimators.small_body.config import OctreeConfig, RbpfConfig, SmallBodyConfig
from nav_nodes.estimators.small_body.rbpf.octree import Octrees
from nav_nodes.estimators.small_body.rbpf.population import InView, Motions
from nav_nodes.estimators.small_body.rbpf.store import LandmarkStore
from nav_nodes.estimators.small_body.recognition import Appearances, Recognition
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

_CLEARANCES = np.array([0, 2.0, 3.5])  # cells before a landmark: its own, and two that the line of sight shows free
_RECENT = 0.7  # rad; landmarks stored since share the present drift, so they close no loop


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

    def retire(self, poses: Motions, landmarks: InView, drift: np.ndarray, travelled: float) -> None:
        landmarks = landmarks[~np.isin(landmarks.ids, self._duplicates)]
        if len(landmarks.ids):
            self.store.add(landmarks.ids, poses.apply(landmarks.points), poses.positions.mean(axis=0), drift, travelled)

    def cull(self, best: int, in_view: np.ndarray) -> None:
        """All particles hold the same landmarks, so the likeliest one's free cells decide which are deleted."""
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
