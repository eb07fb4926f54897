"""The motion of a camera between two views of the same points, by the epipolar constraint."""

from dataclasses import dataclass, field

import numpy as np

from nav_nodes.geometry.pose import cross_rows, rotation_matrix, skew

_ITERATIONS = 4
_CAUCHY_CHI2 = 4.0
_LEAST_SINE = 1e-6


@dataclass(frozen=True)
class TwoViewFit:
    rotation: np.ndarray
    """`first_from_second`"""
    direction: np.ndarray
    """Of travel, along the first view's axes."""
    cost: float
    """A robust chi-square: of the rays, and of the rotation's distance from its prior."""


@dataclass(frozen=True)
class TwoViews:
    first: np.ndarray
    second: np.ndarray
    """Unit rays, (N, 3)."""
    sigma: float
    """Of a ray's direction."""
    _fits: dict[tuple[bytes, float], TwoViewFit] = field(default_factory=dict, init=False, repr=False, compare=False)

    def fit(self, rotation: np.ndarray, rotation_sigma: float) -> TwoViewFit:
        """By Gauss-Newton, from a prior on the rotation. Several checks ask for the same fit, so each is kept."""
        if (key := (rotation.tobytes(), rotation_sigma)) not in self._fits:
            self._fits[key] = self._fit(rotation, rotation_sigma)
        return self._fits[key]

    def _fit(self, rotation: np.ndarray, rotation_sigma: float) -> TwoViewFit:
        prior = np.repeat([rotation_sigma**-2, 1.0], [3, 2])
        turn, weights = np.zeros(3), np.ones(len(self.first))
        for iteration in range(_ITERATIONS + 1):
            turned = self.second @ (rotation_matrix(turn) @ rotation).T
            normals = cross_rows(self.first, turned)
            if not iteration:
                direction = np.linalg.eigh(normals.T @ normals)[1][:, 0]
            across = self.first @ skew(direction).T
            sigmas = self.sigma * np.sqrt(2 * (across**2).sum(axis=1) + _LEAST_SINE)
            residuals = normals @ direction / sigmas
            weights = 1 / (1 + residuals**2 / _CAUCHY_CHI2)
            if iteration < _ITERATIONS:
                tangents = np.linalg.svd(direction[None])[2][1:].T
                jacobian = np.hstack([cross_rows(turned, across), normals @ tangents]) / sigmas[:, None]
                gradient = jacobian.T @ (weights * residuals) + prior * np.append(turn, [0, 0])
                step = -np.linalg.solve(jacobian.T * weights @ jacobian + np.diag(prior), gradient)
                turn, direction = turn + step[:3], direction + tangents @ step[3:]
                direction /= np.linalg.norm(direction)
        cost = -_CAUCHY_CHI2 * np.log(weights).sum() + turn @ turn / rotation_sigma**2
        fit = TwoViewFit(rotation_matrix(turn) @ rotation, direction, float(cost))
        return fit if np.median(self.inverse_depths(fit)) >= 0 else TwoViewFit(fit.rotation, -direction, fit.cost)

    def inverse_depths(self, fit: TwoViewFit) -> np.ndarray:
        """The length of the travel over each point's distance from the first view."""
        turned = self.second @ fit.rotation.T
        across = turned @ skew(fit.direction).T
        return (cross_rows(self.first, turned) * across).sum(axis=1) / ((across**2).sum(axis=1) + _LEAST_SINE)

    def aligning_rotation(self) -> np.ndarray:
        """The one that explains most of the rays' motion, by Kabsch's method."""
        left, _, right = np.linalg.svd(self.first.T @ self.second)
        return left * [1, 1, np.linalg.det(left @ right)] @ right
