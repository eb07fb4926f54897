"""What a bundle holds: views, points, and each view's observations of the points."""

from dataclasses import dataclass, field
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
    points, observations = np.array(keys, np.int64), [each for view in views for each in view.observations.values()]
    observed = np.fromiter((key for view in views for key in view.observations), np.int64, len(observations))
    rows = np.repeat(np.arange(len(views)), [len(view.observations) for view in views])
    lenses = np.array([[view.camera.fx, view.camera.fy, view.camera.cx, view.camera.cy] for view in views])[rows]
    planes = (stacked([each.pixel for each in observations], 2) - lenses[:, 2:]) / lenses[:, :2]
    sigmas = np.array([each.sigma for each in observations])
    every = Projections(rows, points.searchsorted(observed), planes, lenses[:, :2] / sigmas[:, None], sigmas)
    return every[np.flatnonzero(is_in(observed, points))]
