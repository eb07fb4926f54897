"""The motion of a stereo rig between two pairs, from features that are seen in all four images.

An observation is a feature's column and row in the left image, and its column in the right one. Errors are nearly
Gaussian there, as they are not in 3D (Matthies and Shafer, "Error Modeling in Stereo Navigation").
"""

from dataclasses import dataclass

import cv2
import numpy as np
import scipy

from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.vision.stereo.disparity import RectifiedRig

LEAST_FEATURES = 12
_MEDIAN_CHI2, _INLIER_CHI2 = scipy.special.chdtri(3, 0.5), scipy.special.chdtri(3, 0.001)
_LEAST_PIXEL_SIGMA, _MOST_PIXEL_SIGMA = 0.01, 0.6  # px; residuals beyond the second are not those of one motion
_ROUGH_TOLERANCE = 3.0  # px
_ITERATIONS = 6
_LEAST_DEPTH_RATIO = 0.05  # of a feature's depth to its earlier one; it has then gone by


@dataclass(frozen=True)
class RigMotion:
    before_from_after: Pose
    """Of the rectified left camera."""
    covariance: np.ndarray
    inliers: np.ndarray


def transferred(rig: RectifiedRig, before_from_after: Pose, observations: np.ndarray) -> np.ndarray:
    """Where those features are seen after that motion."""
    return _observations(rig, *_directions(rig, before_from_after, observations))


def transfer_jacobians(rig: RectifiedRig, motion: Pose, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of `transferred`, by the motion (N, 3, 6) and by the earlier observations (N, 3, 3)."""
    camera, (directions, inverse_depths) = rig.camera, _directions(rig, motion, observations)
    (x, y, z), by_direction = directions.T, np.zeros((len(observations), 3, 3))
    by_direction[:, [0, 2], 0], by_direction[:, 1, 1] = camera.fx / z[:, None], camera.fy / z
    by_direction[:, :, 2] = -np.column_stack([x, y, x - rig.baseline * inverse_depths]) / z[:, None] ** 2
    by_direction[:, :, 2] *= [camera.fx, camera.fy, camera.fx]
    by_ray = by_direction @ motion.rotation.T
    by_turn = by_ray @ skew(directions @ motion.rotation.T)
    by_disparity = -(by_ray @ motion.position) / rig.focal_baseline
    by_disparity[:, 2] -= 1 / z
    by_observation = by_ray[..., 0] / camera.fx + by_disparity, by_ray[..., 1] / camera.fy, -by_disparity
    return np.dstack([-by_ray * inverse_depths[:, None, None], by_turn]), np.dstack(by_observation)


def _directions(rig: RectifiedRig, motion: Pose, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point after the motion, times its inverse depth before it, so that infinity is no special case."""
    inverse_depths = (observations[:, 0] - observations[:, 2]) / rig.focal_baseline
    directions = (rig.camera.rays(observations[:, :2]) - inverse_depths[:, None] * motion.position) @ motion.rotation
    directions[:, 2] = np.maximum(directions[:, 2], _LEAST_DEPTH_RATIO)
    return directions, inverse_depths


def _observations(rig: RectifiedRig, directions: np.ndarray, inverse_depths: np.ndarray) -> np.ndarray:
    pixels = rig.camera.project(directions)
    return np.column_stack([pixels, pixels[:, 0] - rig.focal_baseline * inverse_depths / directions[:, 2]])


def rough_motion(
    rig: RectifiedRig,
    observations: np.ndarray,
    pixels: np.ndarray,
    least: int = LEAST_FEATURES,
    tolerance: float = _ROUGH_TOLERANCE,
    trials: int = 150,
) -> Pose | None:
    """By RANSAC, from where the features may now be in the left image. So many must fit to within so many pixels."""
    if len(pixels) < least:
        return None
    disparities = observations[:, :1] - observations[:, 2:]
    points = rig.camera.rays(observations[:, :2]) * rig.camera.fx / disparities  # in baselines
    is_found, turn, shift, inliers = cv2.solvePnPRansac(
        points, np.ascontiguousarray(pixels, float), rig.camera.matrix, np.zeros(4),
        iterationsCount=trials, reprojectionError=tolerance, flags=cv2.SOLVEPNP_AP3P,
    )  # fmt: skip
    if not is_found or len(inliers) < least or not np.isfinite([turn, shift]).all():
        return None
    return Pose(cv2.Rodrigues(turn)[0], rig.baseline * shift.ravel()).inverse()


def fitted_motion(
    rig: RectifiedRig, before: np.ndarray, after: np.ndarray, sigmas: np.ndarray, start: Pose
) -> RigMotion | None:
    """Bundle adjustment of both pairs, with the points eliminated. `sigmas` only weigh one feature against another,
    since the residuals give the noise's size."""
    if len(before) < LEAST_FEATURES:
        return None
    motion, adjusted, variances = start, before, (sigmas / np.median(sigmas))[:, None, None] ** 2
    for iteration in range(_ITERATIONS):
        by_motion, by_observation = transfer_jacobians(rig, motion, adjusted)
        predicted = transferred(rig, motion, adjusted)
        residuals = (after - predicted)[..., None] - by_observation @ (before - adjusted)[..., None]
        weights = np.linalg.inv(np.eye(3) + by_observation @ by_observation.transpose(0, 2, 1)) / variances
        chi2 = (residuals * (weights @ residuals)).sum(axis=(1, 2))
        noise = max(float(np.median(chi2)) / _MEDIAN_CHI2, _LEAST_PIXEL_SIGMA**2)
        inliers = chi2 < _INLIER_CHI2 * noise
        kernel = inliers if iteration >= _ITERATIONS // 2 else 1 / (1 + chi2 / noise / _MEDIAN_CHI2)
        weighted = (weights @ by_motion * kernel[:, None, None]).reshape(-1, 6).T
        information = weighted @ by_motion.reshape(-1, 6)
        if inliers.sum() < LEAST_FEATURES or np.linalg.det(information) <= 0:
            return None
        step = np.linalg.solve(information, weighted @ residuals.ravel())
        left_over = weights @ (residuals - by_motion @ step[:, None]) * variances * kernel[:, None, None]
        motion, adjusted = motion.moved(step), before + (by_observation.transpose(0, 2, 1) @ left_over)[..., 0]
    noise = max(float(chi2[inliers].sum()) / (3 * inliers.sum() - 6), _LEAST_PIXEL_SIGMA**2)
    return RigMotion(motion, noise * np.linalg.inv(information), inliers) if noise < _MOST_PIXEL_SIGMA**2 else None
