"""The forces on an orbit that nobody has stated, as two correlated accelerations along the map's axes.

One stands for the body's rough gravity, which weakens with height and changes as the ground goes by. The other stands
for tides, sunlight and leaks, which change about once an orbit. Each is a first-order Gauss-Markov process of unit
variance, times a sigma that follows from the orbit.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from nav_nodes import heuristics
from nav_nodes.motion.orbit_propagation import process_noise, propagate
from nav_nodes.parameters import parameter
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.forces import Forces

SIZE = 6
_DEGREES = 200  # summed above the highest that is known
_LOWEST = 1.005  # radii; below this the sum would not converge
_LEARNING_TIMES = 2.0  # correlation times, over which a level follows its estimates
_LEVELS = 1.0, 30.0  # times the stated level; never less, since a camera hardly sees the part that repeats each orbit


@dataclass(frozen=True)
class UnknownForcesConfig:
    roughness: float = parameter(
        2.5e-4,
        help="Kaula's constant for the gravity that is not given: a coefficient of degree n is about this over n^2",
        low=0,
        high=1,
    )
    tide: float = parameter(
        1e-5, help="the slow forces that are not given, at the surface and as a share of its gravity", low=0, high=1
    )


class UnknownForces:
    def __init__(self, config: UnknownForcesConfig, forces: Forces, white_noise: float = 0.0) -> None:
        """`white_noise` is the density of a further acceleration, with no correlation."""
        knows_tides = len(forces.ephemeris.mus) > 0
        self.known, self._white_noise = forces, white_noise
        self._body, self._stated = (
            forces.body,
            np.array([config.roughness, config.tide * heuristics.RESIDUAL_TIDE**knows_tides]),
        )
        self._degrees = np.arange(_DEGREES) + (forces.field.degree + 1.0 if forces.field else 2.0)
        self.levels = np.ones(2)
        """The factors on the two stated sigmas that the flight has shown."""

    def at(self, distance: float) -> tuple[np.ndarray, np.ndarray]:
        """Each process's sigma along an axis, and its correlation time."""
        body, n = self._body, self._degrees
        radii, gravity = max(distance / body.radius, _LOWEST), body.mu / body.radius**2
        # Each axis takes the radial variance, which is the greatest.
        variances = (2 * n + 1) * (n + 1) ** 2 / n**4 * radii ** (-2 * (n - n[0]))
        sigmas = gravity * np.array([np.sqrt(variances.sum()) * radii ** -(n[0] + 2), radii])
        radians = np.array([np.average(1 / n, weights=variances), 1])
        return self.levels * self._stated * sigmas, radians * radii**1.5 / body.grazing_rate

    def predict(self, motion: np.ndarray, start: int, end: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of an orbit and these states, over one arc: the mean, the transition and the noise."""
        seconds = (end - start) / NANOSECONDS
        orbit, by_orbit = propagate(self.known.since(start), motion[:6], seconds)
        middle = float(np.linalg.norm(motion[:3]) + np.linalg.norm(orbit[:3])) / 2
        transition, noise = self._step(middle, seconds)
        transition[:6, :6] = by_orbit
        noise[:6, :6] += process_noise(seconds, self._white_noise)
        return np.pad(orbit, (0, SIZE)) + transition[:, 6:] @ motion[6:], transition, noise

    def _step(self, distance: float, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        """The transition and the noise, leaving out the gradient of gravity."""
        sigmas, times = self.at(distance)
        halvings = int(np.ceil(np.log2(max(seconds / times.min(), 1))))
        span, rates = seconds / 2**halvings, np.zeros((4, 4))
        # By Van Loan's method, in units of the span and of each sigma, where every entry is about 1.
        rates[0, 1], rates[1, 2:], rates[2:, 2:] = 1, sigmas / (sigmas.max() or 1), np.diag(-span / times)
        density = np.diag([0, 0, *(2 * span / times)])
        both = scipy.linalg.expm(np.block([[-rates, density], [np.zeros((4, 4)), rates.T]]))
        transition, noise = both[4:, 4:].T, both[4:, 4:].T @ both[:4, 4:]
        for _ in range(halvings):
            transition, noise = transition @ transition, transition @ noise @ transition.T + noise
        units = np.append((sigmas.max() or 1) * np.array([span**2, span]), [1, 1])
        return np.kron(transition * np.outer(units, 1 / units), np.eye(3)), np.kron(
            noise * np.outer(units, units), np.eye(3)
        )

    def learn(self, distance: float, mean: np.ndarray, covariance: np.ndarray, seconds: float) -> None:
        """A step of expectation-maximisation. A process that the camera cannot see keeps its level."""
        powers = (mean**2 + np.diag(covariance)).reshape(2, 3).mean(axis=1)
        shares = np.minimum(seconds / (_LEARNING_TIMES * self.at(distance)[1]), 1)
        self.levels = np.clip(self.levels * powers ** (shares / 2), *_LEVELS)
