"""What a bundle holds: views, points, and each view's observations of the points."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.rows import is_in
from nav_nodes.solvers.graph.factors import Factor
from nav_nodes.solvers.graph.projections import Projections


class Observation(NamedTuple):
    pixel: np.ndarray
    sigma: float
    factor: Factor


@dataclass
class View:
    stamp: int
    camera: Pinhole
    pose: Pose
    observations: dict[int, Observation] = field(default_factory=dict)
    """By the point's key. Change them only through `add` and `remove`."""

    def add(self, key: int, observation: Observation) -> None:
        self.observations[key] = observation
        self.__dict__.pop("projections", None)

    def remove(self, key: int) -> None:
        del self.observations[key]
        self.__dict__.pop("projections", None)

    @cached_property
    def projections(self) -> Projections:
        """Its observations as those of view 0, with keys for the points' rows. Kept, since few views change."""
        camera, seen, keys = self.camera, self.observations.values(), np.array(list(self.observations), np.int64)
        planes = camera.rays(stacked([each.pixel for each in seen], 2))[:, :2]
        sigmas = np.array([each.sigma for each in seen])
        return Projections(np.zeros(len(keys), int), keys, planes, [camera.fx, camera.fy] / sigmas[:, None], sigmas)


class PointPrior(NamedTuple):
    mean: np.ndarray
    information: np.ndarray


@dataclass
class Point:
    position: np.ndarray
    covariance: np.ndarray
    """Given the poses of the views that observe it."""
    prior: PointPrior | None = None
    triangulated: bool = False


def stacked(vectors: list[np.ndarray], *shape: int) -> np.ndarray:
    """An array of N rows of that shape, made twice as quickly as by `np.array`."""
    return (np.concatenate(vectors) if vectors else np.zeros(0)).reshape(-1, *shape)


def projections_of(views: list[View], keys: list[int]) -> Projections:
    """The observations from those views of the points with those keys, which must be sorted."""
    points, every = np.array(keys, np.int64), Projections.joined([view.projections for view in views])
    rows = np.repeat(np.arange(len(views)), [len(view.observations) for view in views])
    numbered = replace(every, views=rows, points=points.searchsorted(every.points))
    return numbered[np.flatnonzero(is_in(every.points, points))]
