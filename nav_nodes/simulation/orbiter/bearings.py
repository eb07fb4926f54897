"""Bearings with no rendering, for Monte Carlo runs of the filter alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.orbiter.flight import true_states
from nav_nodes.simulation.orbiter.scenario import Scenario
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.atlas import DESCRIPTOR_SIZE, SHARED_ERRORS, Atlas


class Stereographic(Pinhole):
    """A lens that keeps angles, so that a bearing's noise is as round in the image as it is on the sky."""

    def project(self, points: np.ndarray) -> np.ndarray:
        return 2 * self.fx * points[..., :2] / (np.linalg.norm(points, axis=-1, keepdims=True) + points[..., 2:])

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        halves = pixels / (2 * self.fx)
        plane = 2 * halves / (1 - (halves**2).sum(axis=-1, keepdims=True))
        return np.concatenate([plane, np.ones_like(plane[..., :1])], axis=-1)

    def projection_jacobians(self, points: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        by_denominator = (points / lengths + [0, 0, 1])[:, None]
        jacobians = 2 * self.fx * np.eye(2, 3) - self.project(points)[..., None] * by_denominator
        return jacobians / (lengths + points[:, 2:])[..., None]


CAMERA = Stereographic(1, 1, 1e6, 1e6, 0.0, 0.0)
"""Its pixels are so small that nothing which is stated in pixels matters."""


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
    ) -> Iterator[tuple[Pose, Tracks]]:
        """The true pose of a camera that looks straight down, and its tracks, at each frame from stamp 0.

        A landmark that sets and rises has a new id.
        """
        passes, before = np.zeros(len(self.points), np.int64), np.zeros(len(self.points), bool)
        for seconds, state in true_states(rng.spawn(1)[0], scenario):
            points = self.points @ scenario.body.map_from_body(seconds).T
            rays = points - state[:3]
            seen = ((rays * points).sum(axis=1) < 0) | (not occlusion)
            passes += seen & ~before
            before, rows, pose = seen, np.flatnonzero(seen), looking_down(state)
            directions = rays[rows] / np.linalg.norm(rays[rows], axis=1, keepdims=True)
            noisy = directions + np.cross(directions, sigma * rng.normal(size=directions.shape))
            sigmas = 2 * CAMERA.fx * sigma / (1 + directions @ pose.rotation[:, 2])
            ids, pixels = passes[rows] * len(points) + rows, CAMERA.project(noisy @ pose.rotation)
            stamp = round(seconds * NANOSECONDS)
            yield (
                pose,
                Tracks(stamp, "base_link", CAMERA, ids, pixels, sigmas, np.ones(len(ids)), self.descriptors[rows]),
            )


def looking_down(state: np.ndarray) -> Pose:
    down, normal = (each / np.linalg.norm(each) for each in (-state[:3], np.cross(state[:3], state[3:])))
    return Pose(np.column_stack([normal, np.cross(down, normal), down]), state[:3])
