"""One frame's observations of the landmarks in view: they refine a hypothesis, weigh it, and move the landmarks."""

from dataclasses import dataclass, replace

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.small_body.locating import Observations
from nav_nodes.estimators.small_body.rbpf.hypotheses import two_view_depths
from nav_nodes.estimators.small_body.rbpf.population import InView, Motions, each_times, fit_steps, log_p_values
from nav_nodes.geometry.pose import Pose


def relative_depth_sigmas(observations: Observations, before: np.ndarray, motion: Pose) -> np.ndarray:
    """The relative sigma of each two-view depth: √2 · pixel sigma / (focal length · parallax)."""
    after = observations.camera.rays(observations.pixels) @ motion.rotation.T
    parallax = np.linalg.norm(np.cross(before, after), axis=1)
    return np.sqrt(2) * observations.sigma / observations.camera.fx / (parallax + 1e-12)


def first_depths(observations: Observations, before: np.ndarray, motion: Pose) -> np.ndarray:
    """Depths in the last frame: the guesses, moved towards the two-view depths as far as parallax allows."""
    after, guesses = observations.camera.rays(observations.pixels), observations.points[:, 2]
    depths = two_view_depths(motion.rotation[None], motion.position[None], before, after)[0][0]
    return _blend(guesses, depths, relative_depth_sigmas(observations, before, motion))


def _blend(known: np.ndarray, seen: np.ndarray, relative_sigmas: np.ndarray) -> np.ndarray:
    fading = 1 + (relative_sigmas / heuristics.RBPF_WIDEST_DEPTH_SIGMA) ** 4
    return known + (seen - known).clip(-0.5 * known, known) / fading


@dataclass(frozen=True)
class Refinement:
    steps: np.ndarray
    """From the prior to the motion that best fits each particle's landmarks."""
    pull: np.ndarray
    """P⁺ P⁻¹, where P is the motion's prior covariance and P⁺ its posterior one."""
    noise: np.ndarray
    """P⁺ HᵀS⁻¹H P⁺: the part of P⁺ that comes from the pixels' noise."""

    def drawn(self, rng: np.random.Generator, particles: np.ndarray, hypotheses: np.ndarray) -> np.ndarray:
        """Turn hypotheses h, drawn from the prior, into draws from the posterior: step + pull · h + noise."""
        # The root of the correlation, unlike the covariance's eigenvectors, does not depend on the unit of length.
        sigmas = np.sqrt(np.abs(np.diag(self.noise))) + 1e-150
        variances, axes = np.linalg.eigh(self.noise / np.outer(sigmas, sigmas))
        noise = rng.standard_normal((len(particles), 6)) @ (axes * np.sqrt(variances.clip(0)) @ axes.T) * sigmas
        return self.steps[particles] + hypotheses @ self.pull.T + noise


class MeasurementUpdate:
    def __init__(self, observations: Observations, before: np.ndarray, motion: Pose) -> None:
        """`observations` has the particles' mean landmarks in the last frame, `before` their rays there."""
        self._camera, self._pixels, self._before = observations.camera, observations.pixels, before
        self.rays = self._camera.rays(self._pixels)
        _, self._by_pose, by_point = self._camera.observe(motion, observations.points)
        cross = observations.covariances @ by_point.transpose(0, 2, 1)
        innovation = by_point @ cross + observations.sigma**2 * np.eye(2)
        self._root, self._inverse = np.linalg.cholesky(innovation), np.linalg.inv(innovation)
        gains = cross @ self._inverse
        self._gains = motion.rotation.T @ gains
        posterior = observations.covariances - gains @ cross.transpose(0, 2, 1)
        self._covariances = motion.rotation.T @ posterior @ motion.rotation
        self._relative_sigmas = relative_depth_sigmas(observations, before, motion)

    def refine(self, points: np.ndarray, centre: Pose, prior: np.ndarray) -> "Refinement":
        weighted = (self._inverse @ self._by_pose).reshape(-1, 6).T
        information = weighted @ self._by_pose.reshape(-1, 6)
        posterior = np.linalg.inv(np.linalg.inv(prior) + information)
        pull = posterior @ np.linalg.inv(prior)
        steps = fit_steps(self._camera, self._pixels, points, centre, posterior @ weighted, pull)
        return Refinement(steps, pull, posterior @ information @ posterior)

    def triangulate(self, motions: Motions, landmarks: InView) -> np.ndarray:
        """Each particle's observed positions in the new frame. Without parallax, a landmark keeps its depth."""
        known = landmarks.points[..., 2]
        depths = two_view_depths(motions.rotations, motions.positions, self._before, self.rays)[1]
        return self.rays * _blend(known, depths, self._relative_sigmas)[..., None]

    def log_likelihoods(self, motions: Motions, landmarks: InView, observed: np.ndarray) -> np.ndarray:
        """Equation 13, the product of three p-values, along the residual's principal axes: (particles, landmarks)."""
        across = each_times(np.linalg.inv(self._root), self._residuals(landmarks))
        depths = landmarks.points[..., 2]
        capped = np.minimum(self._relative_sigmas, heuristics.RBPF_WIDEST_DEPTH_SIGMA)
        sigmas = np.hypot(capped, landmarks.depth_sigmas / depths.mean(axis=0))
        # A particle with more parallax has smaller depth residuals, and with one sigma for all would win by that alone.
        parallaxes = np.linalg.norm(motions.positions, axis=1) / depths.mean(axis=1) + 1e-12
        along = (observed[..., 2] / depths - 1) / sigmas * (parallaxes / parallaxes.mean())[:, None]
        return log_p_values(across).sum(axis=2) + log_p_values(along)

    def updated(self, landmarks: InView, observed: np.ndarray, gain: float) -> InView:
        """Equation 15's low-pass step, after a Kalman step without which a young landmark would hardly move."""
        points = landmarks.points + each_times(self._gains, self._residuals(landmarks))
        points += gain * (observed - points)
        return replace(
            landmarks,
            points=points,
            covariances=self._covariances,
            rays=self.rays,
            times_seen=landmarks.times_seen + 1,
        )

    def _residuals(self, landmarks: InView) -> np.ndarray:
        return (self._pixels - self._camera.project(landmarks.points)).clip(-self._camera.width, self._camera.width)
