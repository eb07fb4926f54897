"""Priors on a bundle's points, as arrays, so that those points can be eliminated with all the others."""

from dataclasses import dataclass, field

import numpy as np

from nav_nodes.rows import Rows
from nav_nodes.solvers.graph import factors
from nav_nodes.solvers.graph.factors import CAUCHY, Factor


@dataclass(frozen=True)
class PointPriors(Rows):
    """Each has a Cauchy loss, and a point may have several. The `positions` of methods have a row for each prior."""

    keys: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    means: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    informations: np.ndarray = field(default_factory=lambda: np.zeros((0, 3, 3)))

    def as_factors(self) -> list[Factor]:
        return list(map(factors.point_prior, self.keys.tolist(), self.means, self.informations))

    def cost(self, positions: np.ndarray) -> float:
        return float(CAUCHY.losses(self._lengths(positions)).sum())

    def normal_equations(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each prior's information (N, 3, 3) and gradient (N, 3, 1), with the loss's weight as it is there."""
        weighted = CAUCHY.weights(self._lengths(positions))[:, None, None] * self.informations
        return weighted, weighted @ (self.means - positions)[..., None]

    def _lengths(self, positions: np.ndarray) -> np.ndarray:
        errors = self.means - positions
        return np.sqrt(np.abs(np.einsum("ni,nij,nj->n", errors, self.informations, errors)))


NO_PRIORS = PointPriors()
