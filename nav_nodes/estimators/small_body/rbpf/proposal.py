"""Chooses the next generation: a parent and a motion for each particle."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nav_nodes.estimators.small_body.config import RbpfConfig
from nav_nodes.estimators.small_body.rbpf import hypotheses
from nav_nodes.estimators.small_body.rbpf.observation import MeasurementUpdate
from nav_nodes.estimators.small_body.rbpf.population import InView, Motions, log_p_values, tempered
from nav_nodes.geometry.pose import Pose
from nav_nodes.models.measurement.ground_range import Beam
from nav_nodes.solvers.particles import systematic_resample
from nav_nodes.stage import Counters

_BESIDE_BEAM = 0.02  # rad

Likelihood = Callable[[np.ndarray, Motions], np.ndarray]
"""Gives the log-likelihood of each pair of a parent particle and a motion."""


@dataclass(frozen=True)
class Prior:
    motion: Pose
    covariance: np.ndarray


class Proposal:
    def __init__(self, config: RbpfConfig, counters: Counters) -> None:
        self._config, self._counters, self._rng = config, counters, np.random.default_rng(config.seed)
        self.best = 0
        """The likeliest particle of the last generation."""

    def next_generation(
        self, update: MeasurementUpdate, landmarks: InView, prior: Prior, beam: Beam | None, likelihood: Likelihood
    ) -> tuple[np.ndarray, Motions]:
        steps, count = self._hypotheses(update, landmarks, prior, beam), self._config.particles
        if not self._config.refine:
            parents = np.arange(max(len(steps), count)) % count
            motions = Motions.about(prior.motion, np.resize(steps, (len(parents), 6)))
            chosen = self.resample(likelihood(parents, motions))
            return parents[chosen], motions[chosen]
        # A parent is weighed at its best motion, so that the luck of a draw does not decide which maps survive.
        refinement = update.refine(landmarks.points, prior.motion, prior.covariance)
        by_odometry = log_p_values(refinement.steps @ np.linalg.inv(np.linalg.cholesky(prior.covariance)).T)
        by_camera = likelihood(np.arange(count), Motions.about(prior.motion, refinement.steps))
        parents = self.resample(by_odometry.sum(axis=1) + by_camera)
        return parents, Motions.about(prior.motion, refinement.drawn(self._rng, parents, np.resize(steps, (count, 6))))

    def resample(self, log_weights: np.ndarray) -> np.ndarray:
        weights = tempered(log_weights, self._config.least_effective)
        chosen = systematic_resample(weights, self._config.particles, self._rng)
        self.best = int(log_weights[chosen].argmax())
        return chosen

    def _hypotheses(self, update: MeasurementUpdate, landmarks: InView, prior: Prior, beam: Beam | None) -> np.ndarray:
        rays, wanted = update.rays, self._config.motions
        angles = np.linalg.norm(rays - beam.hit / beam.hit[2], axis=1) if beam else np.full(len(rays), np.inf)
        if beam and angles.min() < _BESIDE_BEAM:
            ranged, depths = np.argsort(angles)[:1], beam.hit[2:]
        else:
            ranged = np.flatnonzero(landmarks.have_depths)
            depths = prior.motion.apply_inverse(landmarks.points[:, ranged].mean(axis=0))[:, 2]
        matches = hypotheses.Matches(landmarks.rays, rays, ranged, depths)
        share = round(self._config.visual_share * wanted)
        visual = hypotheses.from_images(self._rng, matches, prior.motion, share // 2)  # about two solutions each
        inside = hypotheses.inside_bracket(visual, prior.covariance)
        visual = visual[inside][:share]
        self._counters.refused["hypothesis_outside_bracket"] += int((~inside).sum())
        self._counters.used["visual_hypotheses"] += len(visual)
        inertial = hypotheses.from_odometry(self._rng, prior.covariance, wanted - len(visual))
        return self._rng.permutation(np.vstack([visual, inertial]))
