"""The particles in islands, which are resampled apart.

Resampling soon leaves one population with one ancestor, and its spread then says nothing of its drift. What it leaves
is a single draw of the path and the map, so the spread between several such populations is the error.
"""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.solvers.particles import effective_count, normalised, systematic_resample

LEAST_ISLANDS = 8  # whose spread can be trusted


class Islands:
    def __init__(self, particles: int, count: int, least_effective: float, rng: np.random.Generator) -> None:
        self.count, self._least_effective, self._rng = min(count, particles), least_effective, rng
        self._of_particle = np.arange(particles) * self.count // particles
        self._sizes = np.bincount(self._of_particle)

    def resample(self, parents: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
        """The next generation, as indices among candidates that have those parents."""
        chosen = []
        for island, size in enumerate(self._sizes):
            own = np.flatnonzero(self._of_particle[parents] == island)
            chosen.append(own[systematic_resample(self._tempered(log_weights[own]), size, self._rng)])
        return np.concatenate(chosen)

    def shared(self, draws: np.ndarray) -> np.ndarray:
        """Gives the particles of each island the first of their rows, so that resampling cannot choose among them."""
        return draws[np.searchsorted(self._of_particle, self._of_particle)]

    def error_covariance(self, spread: np.ndarray) -> np.ndarray:
        """Of the mean pose, from the covariance of all the particles' poses."""
        others = max(self.count - 1, 1)
        usual = np.diag(spread).reshape(2, 3).mean(axis=1).repeat(3)
        return (self.count + 1) / others * spread + heuristics.RBPF_FEW_DRAWS / others * np.diag(usual)

    def _tempered(self, log_weights: np.ndarray) -> np.ndarray:
        while effective_count(weights := normalised(log_weights)) < self._least_effective * len(weights):
            log_weights = 0.7 * log_weights
        return weights
