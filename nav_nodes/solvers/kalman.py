"""The Kalman filter's algebra. Updates are gated, iterated, and symmetric by construction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nav_nodes.matrices import solve_lower
from nav_nodes.solvers.jacobian import Linearised


class LinearMap(Protocol):
    """All that an update needs of a Jacobian. A dense matrix is one too."""

    def __matmul__(self, matrix: np.ndarray, /) -> np.ndarray: ...


Model = Callable[[np.ndarray], tuple[np.ndarray, LinearMap]]
"""At a correction of the state: the measurements less their predictions, and the predictions' Jacobian, in sigmas."""

_MOST_ITERATIONS = 6
_CONVERGED = 0.05  # sigmas by which the linear model may be wrong
_RETRIES = 2
_INDEPENDENT = 1e-3  # the least singular value of unit columns that counts as a direction of its own


@dataclass(frozen=True)
class Update:
    correction: np.ndarray
    root: np.ndarray
    """W, where P becomes P - WᵀW."""
    innovations: np.ndarray
    """Whitened, so that the correction is Wᵀ times these."""
    residuals: np.ndarray
    converged: bool = True
    """If not, each measurement's variance was raised by the square of the linear model's error in it."""

    def nis_of(self, columns: slice) -> tuple[float, int]:
        """The part of the normalised innovation squared that has corrected these states, and its degrees of freedom.

        It says whether the measurements agree with the prediction of those states, however well with one another.
        """
        root = self.root[:, columns]
        root = root / (np.linalg.norm(root, axis=0) + 1e-300)
        squares, directions = np.linalg.eigh(root.T @ root)  # the squares of its singular values
        is_own = squares > _INDEPENDENT**2
        parts = self.innovations @ root @ directions[:, is_own] / np.sqrt(squares[is_own])
        return float(parts @ parts), max(len(parts), 1)


def square_root(covariance: np.ndarray) -> np.ndarray:
    """Lower triangular L, where L Lᵀ is the covariance. Its variances may differ by any factor, or be zero."""
    sigmas = np.sqrt(np.abs(np.diag(covariance)))
    scales = np.where(sigmas > 0, sigmas, 1)
    return sigmas[:, None] * np.linalg.cholesky(covariance / np.outer(scales, scales) + 1e-12 * np.eye(len(sigmas)))


def propagate(covariance: np.ndarray, at: slice, transition: np.ndarray, noise: np.ndarray) -> None:
    """In place, P becomes F P Fᵀ + Q, where F and Q act on one block and leave the others.

    F's columns start at that block, and may go on past it.
    """
    read = slice(at.start, (at.start or 0) + transition.shape[1])
    rows = transition @ covariance[read]
    own = rows[:, read] @ transition.T + noise
    covariance[at], covariance[:, at], covariance[at, at] = rows, rows.T, (own + own.T) / 2


def iterated_update(
    covariance: np.ndarray,
    model: Model,
    at_zero: tuple[np.ndarray, LinearMap] | None = None,
    cross: np.ndarray | None = None,
) -> Update:
    """Raises LinAlgError if it is unsound.

    `at_zero` is the model with no correction, and `cross` its H P, if those are already known.
    """
    correction = np.zeros(len(covariance))
    residuals, jacobian = at_zero or model(correction)
    steps: list[tuple[float, np.ndarray, LinearMap, np.ndarray]] = []
    for _ in range(_MOST_ITERATIONS):
        innovation, linear = residuals + jacobian @ correction, jacobian
        cross = linear @ covariance if cross is None or steps else cross
        correction, root, whitened = _linear_update(cross, innovation, linear, np.ones(len(innovation)))
        residuals, jacobian = model(correction)
        predicted = linear @ correction
        expected = innovation - predicted
        if np.abs(errors := residuals - expected).max() < _CONVERGED:
            return Update(correction, root, whitened, residuals)
        cost = residuals @ residuals + expected @ predicted  # the second term is the prior's
        steps.append((cost, innovation, linear, errors))
    # Iterations that are closing in go one further. Those that have run away fall back on their best step.
    steps.insert(0, (cost, residuals + jacobian @ correction, jacobian, errors))
    _, innovation, linear, errors = min(steps, key=lambda step: step[0])
    correction, root, whitened = _linear_update(linear @ covariance, innovation, linear, 1 + errors**2)
    return Update(correction, root, whitened, model(correction)[0], converged=False)


def linear_update(cross: np.ndarray, residuals: np.ndarray, jacobian: LinearMap) -> Update:
    """With no check that the model is linear over the correction. `cross` is H P."""
    correction, root, whitened = _linear_update(cross, residuals, jacobian, np.ones(len(residuals)))
    return Update(correction, root, whitened, residuals - jacobian @ correction)


def _linear_update(
    cross: np.ndarray, innovation: np.ndarray, jacobian: LinearMap, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three fields of an `Update`. `cross` is H P."""
    innovation_covariance = jacobian @ np.ascontiguousarray(cross.T)
    innovation_covariance.flat[:: len(variances) + 1] += variances
    lower = np.linalg.cholesky(innovation_covariance)
    both = solve_lower(lower, np.column_stack([cross, innovation]))
    root, whitened = np.ascontiguousarray(both[:, :-1]), both[:, -1]
    correction = root.T @ whitened
    if not np.isfinite(correction).all():
        raise np.linalg.LinAlgError
    return correction, root, whitened


def robust_update(
    covariance: np.ndarray, at_zero: Linearised, model_of: Callable[[np.ndarray], Model], gate: float
) -> tuple[Update | None, np.ndarray]:
    """An update from those observations that fit, and which they are. `model_of` takes a choice among them.

    The gate is wide while the pose is uncertain, so those whose residuals stay large are taken out too.
    """
    residuals, jacobian = at_zero
    count, numbers, _ = jacobian.by_core.shape
    cross, errors = jacobian @ covariance, residuals.reshape(count, numbers, 1)
    nis = (errors * np.linalg.solve(jacobian.covariances(cross) + np.eye(numbers), errors)).sum(axis=(1, 2))
    inliers = nis < gate
    for retries in range(_RETRIES, -1, -1):
        if not inliers.any():
            break
        rows = inliers.repeat(numbers)
        update = iterated_update(covariance, model_of(inliers), (residuals[rows], jacobian[inliers]), cross[rows])
        chi2 = (update.residuals.reshape(-1, numbers) ** 2).sum(axis=1)
        if chi2.max() < gate or not retries:
            return update, inliers
        inliers[inliers] = chi2 < max(gate, chi2.max() / 4)
    return None, inliers
