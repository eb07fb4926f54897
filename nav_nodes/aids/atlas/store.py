"""The landmarks that are not in the filter.

Each is kept as a regression on some of the filter's errors, here called its core, plus an error of
its own. So it goes on improving as the orbit does, and returns with its correlation intact, at a cost that
is linear in their number.
"""

from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.chi_square import chi_square_tail
from nav_nodes.rows import Rows
from nav_nodes.vision.descriptors import match_descriptors
from nav_nodes.world.atlas import SHARED_ERRORS, Atlas

_LEAST_TO_MEASURE = 10  # matches
_BY_CHANCE = 1e-3


@dataclass(frozen=True)
class Stored(Rows):
    points: np.ndarray
    covariances: np.ndarray
    regressions: np.ndarray
    """(N, 3, the core's size)"""
    descriptors: np.ndarray
    drifts: np.ndarray
    """The covariance of a further error: what the orbit's was then, and is no longer. Neighbours share it."""

    @staticmethod
    def of(atlas: Atlas, map_errors: slice, core_size: int) -> "Stored":
        regressions = np.zeros((len(atlas.points), 3, core_size))
        regressions[..., map_errors] = atlas.loadings
        return Stored(atlas.points, atlas.covariances, regressions, atlas.descriptors, np.zeros_like(atlas.covariances))

    def corrected(self, core_correction: np.ndarray) -> "Stored":
        flat = self.regressions.reshape(-1, len(core_correction))
        return replace(self, points=self.points + (flat @ core_correction).reshape(-1, 3))

    def carried(self, gain: np.ndarray, left_over: np.ndarray) -> "Stored":
        """Regressed on a later core, given the earlier one's regression on it and what that leaves."""
        flat, shape = self.regressions.reshape(-1, len(gain)), self.regressions.shape
        lost = (flat @ left_over).reshape(shape) @ self.regressions.transpose(0, 2, 1)
        return replace(self, regressions=(flat @ gain).reshape(shape), drifts=self.drifts + lost)

    def surest(self, count: int) -> "Stored":
        if len(self.points) <= count:
            return self
        return self[np.argsort(np.trace(self.covariances + self.drifts, axis1=1, axis2=2))[:count]]

    def matches(self, rows: np.ndarray, descriptors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of one of these rows and the index of a descriptor, each clearly the other's nearest."""
        mine, theirs = match_descriptors(self.descriptors[rows], descriptors)
        return rows[mine], theirs

    def atlas(self, epoch: int, core_covariance: np.ndarray, sharing: float) -> Atlas:
        """The six greatest shared errors stay shared. The rest, and the drifts, join each landmark's own.

        As many as `sharing` landmarks may be used together, so each takes those that many times, as in split
        covariance intersection. Otherwise a later run would average away a local error of scale.
        """
        if not len(self.points):
            return Atlas.empty(epoch)
        loadings = self.regressions @ np.linalg.cholesky(core_covariance)
        flat = loadings.reshape(-1, len(core_covariance))
        loadings = loadings @ np.linalg.eigh(flat.T @ flat)[1][:, ::-1]
        rest = loadings[..., SHARED_ERRORS:]
        return Atlas(
            epoch,
            self.points,
            self.covariances + sharing * (self.drifts + rest @ rest.transpose(0, 2, 1)),
            loadings[..., :SHARED_ERRORS],
            self.descriptors,
        )


def gate_matches(
    innovations: np.ndarray, shared: np.ndarray, own: np.ndarray, noises: np.ndarray, least_sigma: float, gate: float
) -> tuple[np.ndarray, float]:
    """Which matches fit, and how far apart two detections of a feature lie, which grows as their views differ.

    Each innovation (N, 2, 1) has `shared` (N, 2, K) multiples of unit errors, and an error with covariance `own`.
    That includes its bearing's white noise, whose sigma is in `noises`.
    """
    own = own + least_sigma**2 * np.eye(2)
    covariances = own + shared @ shared.transpose(0, 2, 1)
    inside = (innovations * np.linalg.solve(covariances, innovations)).sum(axis=(1, 2)) < gate
    if inside.sum() < _LEAST_TO_MEASURE:
        return inside, least_sigma
    errors, loadings, own = innovations[inside], shared[inside], own[inside]
    weighted = np.linalg.solve(own, loadings).transpose(0, 2, 1)
    information = np.eye(shared.shape[2]) + (weighted @ loadings).sum(axis=0)
    residuals = errors - loadings @ np.linalg.solve(information, (weighted @ errors).sum(axis=0))
    if chi_square_tail(float(np.sum((residuals / noises[inside, None, None]) ** 2)), residuals.size) > _BY_CHANCE:
        return inside, least_sigma  # white noise explains the scatter, and unlike an offset it averages away
    return inside, max(least_sigma, float(np.sqrt(np.mean(residuals**2))))
