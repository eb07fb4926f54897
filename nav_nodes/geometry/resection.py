"""A camera's pose from the pixels of known points."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose

INLIER_CHI2 = 13.8  # two degrees of freedom, 99.9 %
_MEDIAN_CHI2 = 1.386
_CAUCHY_CHI2 = 6.0
_MOST_ITERATIONS = 30
_CONVERGED = 0.1  # the squared Mahalanobis length of the last step


@dataclass(frozen=True)
class Resection:
    map_from_camera: Pose
    covariance: np.ndarray
    chi2: np.ndarray
    """Each point's squared Mahalanobis distance."""
    converged: bool = True
    """If not, the covariance includes the last step."""

    @property
    def inliers(self) -> np.ndarray:
        return self.chi2 < INLIER_CHI2

    @property
    def variance_factor(self) -> float:
        """The residuals' variance over the one that was assumed, if that is more than 1."""
        return max(float(np.median(self.chi2)) / _MEDIAN_CHI2 * len(self.chi2) / max(len(self.chi2) - 3, 1), 1.0)


def resect(
    camera: Pinhole,
    pixels: np.ndarray,
    pixel_sigma: float,
    points: np.ndarray,
    point_covariances: np.ndarray,
    prior: Pose,
    prior_covariance: np.ndarray,
    start: Pose | None = None,
) -> Resection:
    """Robust Gauss-Newton from `start`, or the prior. Each point's covariance is added to its pixel's."""
    pose, prior_information = start or prior, np.linalg.inv(prior_covariance)
    for iteration in range(_MOST_ITERATIONS):
        predicted, by_pose, by_point = camera.observe(pose, points)
        whiten = whitening(by_point, point_covariances, pixel_sigma)
        residuals, jacobians = (whiten @ (pixels - predicted)[..., None])[..., 0], whiten @ by_pose
        chi2 = (residuals**2).sum(axis=1)
        # The kernel is as wide as the typical residual, so that a far start is not taken for outliers.
        width = max(_CAUCHY_CHI2, 4 * float(np.median(chi2)))
        weighted = (jacobians / (1 + chi2 / width)[:, None, None]).reshape(-1, 6)
        information = prior_information + weighted.T @ jacobians.reshape(-1, 6)
        gradient = weighted.T @ residuals.ravel() + prior_information @ pose.step_to(prior)
        step = np.linalg.solve(information, gradient)
        pose = pose.moved(step)
        if iteration and step @ gradient < _CONVERGED:
            return Resection(pose, np.linalg.inv(information), chi2)
    return Resection(pose, np.linalg.inv(information) + np.outer(step, step), chi2, converged=False)


def whitening(by_point: np.ndarray, point_covariances: np.ndarray, pixel_sigma: float) -> np.ndarray:
    """The inverse Cholesky factor of each residual's covariance. The closed form is ten times faster than LAPACK."""
    matrices = by_point @ point_covariances @ by_point.transpose(0, 2, 1) + pixel_sigma**2 * np.eye(2)
    first = np.sqrt(matrices[:, 0, 0])
    cross = matrices[:, 1, 0] / first
    second = np.sqrt(np.maximum(matrices[:, 1, 1] - cross**2, 1e-12))
    inverse = np.zeros_like(matrices)
    inverse[:, 0, 0], inverse[:, 1, 0], inverse[:, 1, 1] = 1 / first, -cross / (first * second), 1 / second
    return inverse
