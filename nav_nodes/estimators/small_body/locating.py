"""A frame's pose from the landmarks that it tracks and from odometry."""

from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.geometry.resection import Resection, resect
from nav_nodes.stage import Counters

LEAST_TRACKS = 10
_POSE_GATE = 60.0  # chi-square of six degrees of freedom, wide to allow for linearisation error


@dataclass(frozen=True)
class Observations:
    camera: Pinhole
    pixels: np.ndarray
    sigma: float
    points: np.ndarray
    covariances: np.ndarray

    def resect(self, prior: Pose, covariance: np.ndarray) -> Resection:
        return resect(self.camera, self.pixels, self.sigma, self.points, self.covariances, prior, covariance)


def diffuse_covariance(depth: float) -> np.ndarray:
    return np.diag(np.repeat([depth, 1.0], 3) * heuristics.SMALL_BODY_DIFFUSE_SIGMA) ** 2


def poses_agree(a: Pose, b: Pose, covariance: np.ndarray) -> bool:
    """The Mahalanobis test of their difference, whose covariance is given."""
    return _nis(a, b, covariance) < _POSE_GATE


def _nis(a: Pose, b: Pose, covariance: np.ndarray) -> float:
    step = a.step_to(b)
    return float(step @ np.linalg.solve(covariance, step))


def locate(
    observations: Observations, last: Pose, expected: Pose, covariance: np.ndarray, counters: Counters
) -> tuple[Resection, bool] | None:
    """The resection, and whether odometry's `expected` pose was its prior. It is not if the landmarks contradict it."""
    if len(observations.points) < LEAST_TRACKS:
        return None
    enough = max(LEAST_TRACKS, 0.5 * len(observations.points))
    fit = observations.resect(expected, covariance)
    if fit.converged and fit.inliers.sum() >= enough and poses_agree(expected, fit.map_from_camera, covariance):
        counters.compared("odom", _nis(expected, fit.map_from_camera, covariance), 6)
        return fit, True
    distance = float(np.linalg.norm(observations.points.mean(axis=0) - last.position))
    alone = observations.resect(last, diffuse_covariance(distance))
    if not (fit.converged and alone.converged):
        counters.refuse("resection_unconverged", "the pose did not converge on the landmarks")
    if not alone.converged or alone.inliers.sum() < enough:
        return None
    counters.compared("odom", np.inf)
    counters.refuse("odometry_outlier", "odometry disagrees with the camera")
    return alone, False
