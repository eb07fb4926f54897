"""Hypotheses of one frame's motion: drawn from odometry, or solved from a few matches and screened by it.

Each is a step from the odometry's own motion, in the coordinates of its covariance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from nav_nodes.geometry.pose import Pose
from nav_nodes.solvers.kalman import square_root

_BRACKET = 3.0  # sigmas
_SAMPLE_SIZES = (5, 7, 8)
_QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])


@dataclass(frozen=True)
class Matches:
    """Unit-depth rays of the same features in two frames."""

    before: np.ndarray
    after: np.ndarray
    ranged: np.ndarray
    """The rows of those whose depth in the second frame is known, from the range or from the map."""
    depths: np.ndarray


def from_odometry(rng: np.random.Generator, covariance: np.ndarray, count: int) -> np.ndarray:
    return rng.standard_normal((count, len(covariance))) @ square_root(covariance).T


def from_images(rng: np.random.Generator, matches: Matches, odometry: Pose, samples: int) -> np.ndarray:
    """Equations 5 to 9: a hypothesis for each real solution of each minimal sample."""
    if len(matches.before) < max(_SAMPLE_SIZES) or not len(matches.ranged):
        return np.zeros((0, 6))
    essentials = np.array(list(_essentials(rng, matches, samples))).reshape(-1, 3, 3)
    left, _, right = np.linalg.svd(essentials[np.isfinite(essentials).all(axis=(1, 2))])
    rotations = np.concatenate([left @ _QUARTER_TURN @ right, left @ _QUARTER_TURN.T @ right])
    rotations *= np.linalg.det(rotations)[:, None, None]
    directions = np.tile(left[:, :, 2], (2, 1))
    near, far = two_view_depths(rotations, directions, matches.before[matches.ranged], matches.after[matches.ranged])
    # A negative scale turns the direction round. The twisted rotation puts points behind one camera.
    scales, ahead = np.median(matches.depths / (far + 1e-300), axis=1), np.median(near * far, axis=1) > 0
    if not ahead.any():
        return np.zeros((0, 6))
    turns = Rotation.from_matrix(rotations[ahead] @ odometry.rotation.T).as_rotvec()
    return np.column_stack([(scales[:, None] * directions)[ahead] - odometry.position, turns])


def inside_bracket(steps: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return (np.abs(steps) <= _BRACKET * np.sqrt(np.diag(covariance))).all(axis=1)


def two_view_depths(
    rotations: np.ndarray, positions: np.ndarray, before: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Equation 7, for N motions `before_from_after` and L matches: (N, L) depths in each frame."""
    turned = after @ rotations.transpose(0, 2, 1)
    aa, ab, bb = (before**2).sum(axis=1), np.einsum("li,nli->nl", before, turned), (after**2).sum(axis=1)
    at, bt = positions @ before.T, (turned @ positions[..., None])[..., 0]
    determinant = np.maximum(aa * bb - ab**2, 1e-18)
    return (bb * at - ab * bt) / determinant, (ab * at - aa * bt) / determinant


def _essentials(rng: np.random.Generator, matches: Matches, samples: int) -> Iterator[np.ndarray]:
    """Each has `before @ E @ after == 0`."""
    for sample in range(samples):
        size = _SAMPLE_SIZES[sample % len(_SAMPLE_SIZES)]
        rows = rng.permutation(len(matches.before))[:size]
        after, before = matches.after[rows, :2], matches.before[rows, :2]
        if size == 5:
            found = cv2.findEssentialMat(after, before, np.eye(3))[0]
        else:
            found = cv2.findFundamentalMat(after, before, cv2.FM_7POINT if size == 7 else cv2.FM_8POINT)[0]
        if found is not None:
            yield from found.reshape(-1, 3, 3)
