"""A bundle's observations as arrays, and the Schur complement that eliminates their points.

Most points are touched by no factor but their observations. Those are eliminated here, all at once, which is several
times quicker than GTSAM's elimination of one at a time. The steps are in GTSAM's increments, so that its factors can
share them.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy

from nav_nodes.geometry.pose import Pose
from nav_nodes.rows import Rows
from nav_nodes.solvers.graph.factors import Kernel

Matrix: TypeAlias = "np.ndarray | scipy.sparse.bsr_array"
_LEAST_DEPTH = 1e-9
_FEW_VIEWS = 16  # up to which a dense matrix is the quicker


@dataclass(frozen=True)
class Projections(Rows):
    """In the order of their views."""

    views: np.ndarray
    points: np.ndarray
    """Both are rows of the lists that `Reprojection` is given."""
    planes: np.ndarray
    """The measured x / z and y / z."""
    weights: np.ndarray
    """For each of those, the focal length over the sigma in pixels."""
    sigmas: np.ndarray
    """In pixels."""


class Reprojection:
    """The observations at these poses and points."""

    def __init__(self, seen: Projections, poses: list[Pose], points: np.ndarray) -> None:
        self.seen, self._count = seen, len(points)
        self._starts = np.searchsorted(seen.views, np.arange(len(poses) + 1))
        self._rotations = np.array([pose.rotation for pose in poses])[seen.views]
        rays = points[seen.points] - np.array([pose.position for pose in poses])[seen.views]
        self.local = np.einsum("ni,nij->nj", rays, self._rotations)
        self.is_in_front = self.local[:, 2] > _LEAST_DEPTH
        self._inverse_depths = 1 / np.where(self.is_in_front, self.local[:, 2], np.inf)
        self._planes = self.local[:, :2] * self._inverse_depths[:, None]
        self.residuals = (seen.planes - self._planes) * seen.weights
        """In sigmas."""
        self.lengths = np.where(self.is_in_front, np.hypot(*self.residuals.T), np.inf)

    def jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the predictions, in sigmas: by the pose's increment (N, 2, 6), and by the point (N, 2, 3)."""
        (x, y), near, zero = self._planes.T, self._inverse_depths, np.zeros(len(self._planes))
        rows = [[x * y, -1 - x * x, y, -near, zero, near * x], [1 + y * y, -x * y, -x, zero, -near, near * y]]
        by_pose = np.ascontiguousarray(np.array(rows).transpose(2, 0, 1)) * self.seen.weights[..., None]
        return by_pose, -by_pose[..., 3:] @ self._rotations.transpose(0, 2, 1)

    def for_each_point(self, values: np.ndarray) -> np.ndarray:
        """The sums of the observations' values."""
        columns = values.reshape(len(values), np.prod(values.shape[1:])).T
        sums = [np.bincount(self.seen.points, column, self._count) for column in columns]
        return np.column_stack(sums).reshape(self._count, *values.shape[1:])

    def eliminated(self, kernel: Kernel) -> "Elimination":
        """With the kernel's weights as they are here. Raises LinAlgError if a point is not determined."""
        roots = np.sqrt(kernel.weights(self.lengths))[:, None, None]
        by_pose, by_point = (roots * each for each in self.jacobians())
        residuals, across = roots * self.residuals[..., None], by_point.transpose(0, 2, 1)
        whiten = np.linalg.inv(np.linalg.cholesky(self.for_each_point(across @ by_point)))
        own = (whiten @ self.for_each_point(across @ residuals)).ravel()
        blocks = by_pose.transpose(0, 2, 1) @ (by_point @ whiten.transpose(0, 2, 1)[self.seen.points])
        coupling = self._assembled(blocks)
        information, gradient = -(coupling @ coupling.T), -(coupling @ own)
        information = information if isinstance(information, np.ndarray) else information.toarray()
        for view, (start, end) in enumerate(zip(self._starts, self._starts[1:], strict=False)):
            jacobian, at = by_pose[start:end].reshape(-1, 6), slice(6 * view, 6 * view + 6)
            information[at, at] += jacobian.T @ jacobian
            gradient[at] += jacobian.T @ residuals[start:end].ravel()
        return Elimination(information, gradient, whiten, own, coupling)

    def _assembled(self, blocks: np.ndarray) -> Matrix:
        """The matrix that has each observation's 6 x 3 block at its view's rows and its point's columns."""
        views = len(self._starts) - 1
        if views > _FEW_VIEWS:
            return scipy.sparse.bsr_array((blocks, self.seen.points, self._starts), (6 * views, 3 * self._count))
        dense = np.zeros((views, 6, self._count, 3))
        dense[self.seen.views, :, self.seen.points] = blocks
        return dense.reshape(6 * views, 3 * self._count)


@dataclass(frozen=True)
class Elimination:
    """With the normal equations [U W; Wᵀ V] [x; y] = [a; b] for the poses and the points, and V = L Lᵀ."""

    information: np.ndarray
    """U - W V⁻¹ Wᵀ"""
    gradient: np.ndarray
    """a - W V⁻¹ b"""
    whiten: np.ndarray
    """Each point's L⁻¹."""
    own: np.ndarray
    """L⁻¹ b"""
    coupling: Matrix
    """W L⁻ᵀ"""

    def point_steps(self, pose_steps: np.ndarray) -> np.ndarray:
        """y for that x, by back-substitution."""
        return np.einsum("nij,ni->nj", self.whiten, (self.own - pose_steps @ self.coupling).reshape(-1, 3))
