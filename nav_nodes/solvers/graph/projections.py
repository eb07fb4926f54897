"""A bundle's observations as arrays, and the Schur complement that eliminates their points.

Most points have no factors but their observations and priors. Those are eliminated here, all at once, which is several
times quicker than GTSAM's elimination of one at a time. The steps are in GTSAM's increments, so that its factors can
share them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from nav_nodes.geometry.pose import Pose
from nav_nodes.rows import Rows, is_in
from nav_nodes.solvers.graph.factors import Kernel
from nav_nodes.solvers.graph.point_priors import PointPriors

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


@dataclass(frozen=True)
class PointSet:
    """Some points, with their observations and priors."""

    keys: np.ndarray
    """In rising order."""
    seen: Projections
    priors: PointPriors

    def only(self, is_kept: np.ndarray) -> "PointSet":
        keys, seen = self.keys[is_kept], self.seen[np.flatnonzero(is_kept[self.seen.points])]
        seen = replace(seen, points=np.cumsum(is_kept)[seen.points] - 1)
        return PointSet(keys, seen, self.priors[is_in(self.priors.keys, keys)])


class Reprojection:
    """The observations' residuals at these poses and positions, under a robust kernel."""

    def __init__(self, points: PointSet, poses: list[Pose], positions: np.ndarray, kernel: Kernel) -> None:
        self.points, self.positions, self.kernel, seen = points, positions, kernel, points.seen
        self._seen, self._count, self._prior_rows = seen, len(positions), points.keys.searchsorted(points.priors.keys)
        self._starts = np.searchsorted(seen.views, np.arange(len(poses) + 1))
        self._rotations = np.array([pose.rotation for pose in poses])[seen.views]
        rays = positions[seen.points] - np.array([pose.position for pose in poses])[seen.views]
        self.local = np.einsum("ni,nij->nj", rays, self._rotations)
        self.is_in_front = self.local[:, 2] > _LEAST_DEPTH
        self._inverse_depths = 1 / np.where(self.is_in_front, self.local[:, 2], np.inf)
        self._planes = self.local[:, :2] * self._inverse_depths[:, None]
        self.residuals = (seen.planes - self._planes) * seen.weights
        """In sigmas."""
        self.lengths = np.where(self.is_in_front, np.hypot(*self.residuals.T), np.inf)

    @property
    def cost(self) -> float:
        return float(self.kernel.losses(self.lengths).sum()) + self.points.priors.cost(self.positions[self._prior_rows])

    def positions_seen_in(self, view: int) -> np.ndarray:
        return self.positions[self._seen.points[self._starts[view] : self._starts[view + 1]]]

    @cached_property
    def jacobians(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the predictions, in sigmas: by the pose's increment (N, 2, 6), and by the point (N, 2, 3)."""
        (x, y), near, zero = self._planes.T, self._inverse_depths, np.zeros(len(self._planes))
        rows = [[x * y, -1 - x * x, y, -near, zero, near * x], [1 + y * y, -x * y, -x, zero, -near, near * y]]
        by_pose = np.ascontiguousarray(np.array(rows).transpose(2, 0, 1)) * self._seen.weights[..., None]
        return by_pose, -by_pose[..., 3:] @ self._rotations.transpose(0, 2, 1)

    def for_each_point(self, values: np.ndarray) -> np.ndarray:
        """The sums of the observations' values."""
        return _sums(self._seen.points, values, self._count)

    def pose_gradient(self, shifts: np.ndarray) -> np.ndarray:
        """The change in `Elimination.gradient` if the measured pixels move by these shifts (N, 2)."""
        roots, by_pose, by_point, whiten, _ = self._weighted()
        shifts = roots * (shifts / self._seen.sigmas[:, None])[..., None]
        moves = whiten.transpose(0, 2, 1) @ (whiten @ self.for_each_point(by_point.transpose(0, 2, 1) @ shifts))
        unexplained = shifts - by_point @ moves[self._seen.points]
        return _sums(self._seen.views, by_pose.transpose(0, 2, 1) @ unexplained, len(self._starts) - 1).ravel()

    def eliminated(self) -> "Elimination":
        """With the kernel's weights as they are here. Raises LinAlgError if a point is not determined."""
        roots, by_pose, by_point, whiten, from_priors = self._weighted()
        residuals = roots * self.residuals[..., None]
        own = (whiten @ (self.for_each_point(by_point.transpose(0, 2, 1) @ residuals) + from_priors)).ravel()
        blocks = by_pose.transpose(0, 2, 1) @ (by_point @ whiten.transpose(0, 2, 1)[self._seen.points])
        coupling = self._assembled(blocks)
        information, gradient = -(coupling @ coupling.T), -(coupling @ own)
        information = information if isinstance(information, np.ndarray) else information.toarray()
        for view, (start, end) in enumerate(zip(self._starts, self._starts[1:], strict=False)):
            jacobian, at = by_pose[start:end].reshape(-1, 6), slice(6 * view, 6 * view + 6)
            information[at, at] += jacobian.T @ jacobian
            gradient[at] += jacobian.T @ residuals[start:end].ravel()
        return Elimination(information, gradient, whiten, own, coupling)

    def _weighted(self) -> tuple[np.ndarray, ...]:
        """The roots of the kernel's weights, both Jacobians times those, each point's L⁻¹, and its priors' gradient."""
        roots = np.sqrt(self.kernel.weights(self.lengths))[:, None, None]
        by_pose, by_point = (roots * each for each in self.jacobians)
        priors = self.points.priors.normal_equations(self.positions[self._prior_rows])
        information, gradient = (_sums(self._prior_rows, each, self._count) for each in priors)
        information += self.for_each_point(by_point.transpose(0, 2, 1) @ by_point)
        return roots, by_pose, by_point, _inverse_roots(information), gradient

    def _assembled(self, blocks: np.ndarray) -> Matrix:
        """The matrix that has each observation's 6 x 3 block at its view's rows and its point's columns."""
        views = len(self._starts) - 1
        if views > _FEW_VIEWS:
            return scipy.sparse.bsr_array((blocks, self._seen.points, self._starts), (6 * views, 3 * self._count))
        dense = np.zeros((views, 6, self._count, 3))
        dense[self._seen.views, :, self._seen.points] = blocks
        return dense.reshape(6 * views, 3 * self._count)


def _sums(rows: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` rows, the sum of the values that belong to it."""
    width = math.prod(values.shape[1:])
    places = (width * rows[:, None] + np.arange(width)).ravel()
    return np.bincount(places, values.ravel(), count * width).astype(float).reshape(count, *values.shape[1:])


def _inverse_roots(matrices: np.ndarray) -> np.ndarray:
    """L⁻¹ for each 3 x 3 matrix L Lᵀ. The closed form is several times quicker than a general inverse."""
    (a, _, _), (b, c, _), (d, e, f) = np.linalg.cholesky(matrices).transpose(1, 2, 0)
    zero = np.zeros(len(matrices))
    rows = [[1 / a, zero, zero], [-b / (a * c), 1 / c, zero], [(b * e - c * d) / (a * c * f), -e / (c * f), 1 / f]]
    return np.ascontiguousarray(np.array(rows).transpose(2, 0, 1))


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
