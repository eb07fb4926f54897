"""A frame's update of an EKF, for any model whose observations have two numbers each."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from nav_nodes import heuristics
from nav_nodes.solvers import kalman
from nav_nodes.solvers.ekf import Ekf
from nav_nodes.solvers.jacobian import Linearised
from nav_nodes.stage import Counters

_RAYLEIGH_MEDIAN = 1.18  # of the length of a pair of unit normals
_LEAST_TO_JUDGE = 4  # observations
_OUTLIER_RESIDUAL = 4.0  # sigmas, at which an observation that was refused is counted


class FeatureUpdater:
    def __init__(self, sensor: str, motion: slice, gate: float, counters: Counters) -> None:
        """`motion` is where the state has the vehicle's pose and velocity, whose prediction each frame tests."""
        self._sensor, self._motion, self._gate, self._counters = sensor, motion, gate, counters
        self.noise_gain = 1.0
        """A factor for the observations' stated sigmas, which rises when their residuals call for it."""

    def update(
        self,
        ekf: Ekf[Any],
        model_of: Callable[[np.ndarray], Callable[[Any], Linearised]],
        count: int,
        least_share: float = 0.0,
    ) -> np.ndarray | None:
        """`model_of` takes a choice among `count` observations. Returns the inliers, or None and uses none of them
        if their share is too small."""
        at_zero = model_of(np.ones(count, bool))(ekf.state)
        update, inliers = kalman.robust_update(
            ekf.covariance, at_zero, lambda chosen: ekf.linearised(model_of(chosen)), self._gate
        )
        if inliers.mean() < least_share:
            return None
        residuals = np.full((~inliers).sum(), _OUTLIER_RESIDUAL)
        if count >= _LEAST_TO_JUDGE:
            fits = update and inliers.mean() > 0.5
            self._counters.compared(self._sensor, *(update.nis_of(self._motion) if update and fits else (np.inf, 1)))
        if update:
            ekf.apply(update)
            residuals = np.append(np.linalg.norm(update.residuals.reshape(-1, 2), axis=1), residuals)
            if not update.converged:
                self._counters.refuse("update_unconverged", "the update did not converge, so its frame counted less")
        excess = statistics.median(residuals.tolist()) / _RAYLEIGH_MEDIAN
        self.noise_gain = min(max(self.noise_gain * excess**heuristics.NOISE_GAIN_RATE, 1), heuristics.MOST_NOISE_GAIN)
        self._counters.used["sightings"] += int(inliers.sum())
        self._counters.refused["sighting_outlier"] += int((~inliers).sum())
        return inliers
