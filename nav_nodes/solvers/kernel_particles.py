"""A Rao-Blackwellised particle filter for a state that moves linearly, and whose first two values are a position.

Each particle carries a Gaussian kernel, the same for all, which takes the motion's noise exactly. The first states
are drawn from it only when a measurement is to be weighed, and the others follow from them by conditioning. That is
how particles learn errors that no measurement shows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nav_nodes.solvers.particles import effective_count, normalised, systematic_resample

_BANDWIDTH = 0.3


@dataclass(frozen=True)
class Motion:
    """state -> transition @ state + shift + noise"""

    transition: np.ndarray
    shift: np.ndarray
    noise: np.ndarray

    @staticmethod
    def still(variances: np.ndarray) -> "Motion":
        return Motion(np.eye(len(variances)), np.zeros(len(variances)), np.diag(variances))

    def then(self, other: "Motion") -> "Motion":
        return Motion(other.transition @ self.transition, other.apply(self.shift), other.spread(self.noise))

    def apply(self, states: np.ndarray) -> np.ndarray:
        return states @ self.transition.T + self.shift

    def spread(self, covariance: np.ndarray) -> np.ndarray:
        return self.transition @ covariance @ self.transition.T + self.noise


@dataclass(frozen=True)
class Gaussian:
    mean: np.ndarray
    covariance: np.ndarray

    @property
    def position_sigma(self) -> float:
        """Along the worst direction."""
        return float(np.sqrt(np.linalg.eigvalsh(self.covariance[:2, :2])[-1]))

    def moved(self, motion: Motion) -> "Gaussian":
        return Gaussian(motion.apply(self.mean), motion.spread(self.covariance))

    def widened(self, sigma: float) -> "Gaussian":
        """With an independent error in position."""
        return Gaussian(self.mean, self.covariance + np.diag([sigma**2] * 2 + [0] * (len(self.mean) - 2)))

    def widened_by_mixture(self, other: "Gaussian", weight: float) -> "Gaussian":
        """Its own mean, with the second moment about it of a mixture that gives `other` this weight."""
        gap = other.mean - self.mean
        return Gaussian(self.mean, (1 - weight) * self.covariance + weight * (other.covariance + np.outer(gap, gap)))

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        offsets, covariance = positions - self.mean[:2], self.covariance[:2, :2]
        distances = ((offsets @ np.linalg.inv(covariance)) * offsets).sum(axis=-1)
        return -0.5 * (distances + np.log(np.linalg.det(2 * np.pi * covariance)))

    def particles(self, count: int) -> "Particles":
        return Particles(np.tile(self.mean, (count, 1)), np.zeros(count), self.covariance)

    def particles_at(self, positions: np.ndarray) -> "Particles":
        start = self.particles(len(positions))
        return start.conditioned(positions - self.mean[:2])


@dataclass(frozen=True)
class Particles:
    states: np.ndarray
    log_weights: np.ndarray
    kernel: np.ndarray

    @cached_property
    def gaussian(self) -> Gaussian:
        weights = normalised(self.log_weights)
        mean = weights @ self.states
        return Gaussian(mean, (self.states - mean).T * weights @ (self.states - mean) + self.kernel)

    def moved(self, motion: Motion) -> "Particles":
        return Particles(motion.apply(self.states), self.log_weights, motion.spread(self.kernel))

    def conditioned(self, offsets: np.ndarray) -> "Particles":
        """With the leading states known to lie at these offsets within each kernel."""
        known = offsets.shape[1]
        leading = self.kernel[:known, :known]
        gain = self.kernel[:, :known] @ np.linalg.inv(leading + (1e-9 * abs(np.trace(leading)) or 1.0) * np.eye(known))
        return Particles(self.states + offsets @ gain.T, self.log_weights, self.kernel - gain @ self.kernel[:known])

    def drawn(self, leading: int, rng: np.random.Generator) -> "Particles":
        """With sharp values for that many states, which a likelihood can then read."""
        variances, axes = np.linalg.eigh(self.kernel[:leading, :leading])
        return self.conditioned(rng.standard_normal((len(self.states), leading)) * np.sqrt(variances.clip(0)) @ axes.T)

    def weighed(self, log_likelihoods: np.ndarray) -> "Particles":
        return replace(self, log_weights=self.log_weights + log_likelihoods - log_likelihoods.min())

    def resampled(self, below: float, rng: np.random.Generator) -> "Particles":
        """If too few count. Some of their spread goes back into the kernel, so that copies part again."""
        weights = normalised(self.log_weights)
        if effective_count(weights) >= below * len(weights):
            return self
        whole = self.gaussian
        states = self.states[systematic_resample(weights, len(weights), rng)]
        states = whole.mean + np.sqrt(1 - _BANDWIDTH**2) * (states - whole.mean)
        return Particles(states, np.zeros(len(weights)), self.kernel + _BANDWIDTH**2 * (whole.covariance - self.kernel))
