"""Bearings with no rendering, for Monte Carlo runs of the filter alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nav_nodes.models.measurement.bearing import Bearings
from nav_nodes.simulation.orbiter.flight import true_states
from nav_nodes.simulation.orbiter.scenario import Scenario
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.atlas import DESCRIPTOR_SIZE, SHARED_ERRORS, Atlas


@dataclass(frozen=True)
class LandmarkField:
    """Landmarks spread uniformly over a sphere. Each has a descriptor of its own, by which it can be recognised."""

    points: np.ndarray
    descriptors: np.ndarray

    @staticmethod
    def uniform(rng: np.random.Generator, count: int, radius: float) -> "LandmarkField":
        directions = rng.normal(size=(count, 3))
        points = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return LandmarkField(points, rng.integers(0, 90, (count, DESCRIPTOR_SIZE), np.uint8))

    def rough_map(self, rng: np.random.Generator, sigma: float) -> Atlas:
        count, points = len(self.points), self.points + sigma * rng.normal(size=self.points.shape)
        return Atlas(
            0,
            points,
            np.tile(sigma**2 * np.eye(3), (count, 1, 1)),
            np.zeros((count, 3, SHARED_ERRORS)),
            self.descriptors,
        )

    def observe(
        self, rng: np.random.Generator, scenario: Scenario, sigma: float, occlusion: bool
    ) -> Iterator[tuple[np.ndarray, Bearings]]:
        """The true state and the bearings at each frame, from stamp 0. A landmark that sets and rises has a new id."""
        passes, before = np.zeros(len(self.points), np.int64), np.zeros(len(self.points), bool)
        for seconds, state in true_states(rng.spawn(1)[0], scenario):
            points = self.points @ scenario.body.map_from_body(seconds).T
            rays = points - state[:3]
            seen = ((rays * points).sum(axis=1) < 0) | (not occlusion)
            passes += seen & ~before
            before, rows = seen, np.flatnonzero(seen)
            directions = rays[rows] / np.linalg.norm(rays[rows], axis=1, keepdims=True)
            directions += np.cross(directions, sigma * rng.normal(size=directions.shape))
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            ids = passes[rows] * len(points) + rows
            yield (
                state,
                Bearings(
                    round(seconds * NANOSECONDS), ids, directions, np.full(len(rows), sigma), self.descriptors[rows]
                ),
            )
