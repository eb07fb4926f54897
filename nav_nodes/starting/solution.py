"""What a batch has found, and how far its Gaussian can be believed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nav_nodes import heuristics
from nav_nodes.chi_square import chi_square_tail
from nav_nodes.filter.scale import scale_reader
from nav_nodes.filter.state import POSE, POSITION, VELOCITY, FilterState, position_jacobian

# Depths that are fitted to noise seem to tell a move from a turn to about 1 / sqrt(landmarks), which is 0.1 to 0.2.
_BELIEVABLE_DIRECTION = 0.04  # rad
_CHANCE = 1e-4  # that a prior which is right is called improbable


@dataclass(frozen=True)
class Solution:
    state: FilterState
    """At the last keyframe, with every landmark."""
    covariance: np.ndarray
    converged: bool
    travel: np.ndarray
    """From the first keyframe to the last."""
    parallax: float
    """The longest baseline as the scene's typical depth shows it, in pixels."""
    velocity_change: np.ndarray
    """The solved velocity at the start, less the prior's."""
    start_nis: float
    """The squared Mahalanobis length by which the starting state has had to move."""
    noise_gain: float
    """The observations' typical residual, in their stated sigmas."""
    landmark_chi2: np.ndarray
    """Of each one's worst observation, with that gain."""
    range_chi2: np.ndarray
    range_sensors: list[str]
    disparity_chi2: np.ndarray

    @property
    def is_improbable(self) -> bool:
        return chi_square_tail(self.start_nis, self.state.core_size) < _CHANCE

    @property
    def scale_sigma(self) -> float:
        """Of the logarithm of the scene's size."""
        return self._scale[0]

    @cached_property
    def has_direction(self) -> bool:
        """Whether the move since some anchor is known, apart from its scale."""
        state, (sigma, growth) = self.state, self._scale
        conditional = self.covariance - sigma**2 * np.outer(growth, growth)
        by_pose = position_jacobian(state.motion.pose.position)
        for columns, anchor in zip(state.columns("clones"), state["clones"].positions, strict=True):
            jacobian = np.zeros((3, state.size))
            jacobian[:, POSE], jacobian[:, columns] = by_pose, -by_pose
            length = min(np.linalg.norm(state.motion.pose.position - anchor), np.linalg.norm(self.travel))
            if np.trace(jacobian @ conditional @ jacobian.T) < (_BELIEVABLE_DIRECTION * length) ** 2:
                return True
        return False

    def least_risk(self) -> FilterState:
        """An unknown scale is log-normal, and this share of the solved motion has the least expected relative error."""
        return self.state.corrected(np.expm1(-1.5 * self.scale_sigma**2) * self._motion_growth)

    def unmodelled_covariance(self, prior_velocity_sigma: float) -> np.ndarray:
        """What the linearisation misses in the core's covariance. It is never more than the prior allowed."""
        sigma, growth = self.scale_sigma, self._motion_growth[: self.state.core_size]
        # Three of these sigmas reach as far as three of the log-normal's.
        reach = min(
            np.expm1(min(3 * sigma, 50)) / 3, prior_velocity_sigma / (np.linalg.norm(growth[VELOCITY]) + 1e-300)
        )
        added = max(reach**2 - sigma**2, 0) * np.outer(growth, growth)
        if not self.has_direction:
            speed = np.linalg.norm(self.state.motion.velocity) + 1e-300
            by_direction = np.zeros((self.state.core_size, 3))
            by_direction[POSITION] = np.linalg.norm(self.travel) * np.eye(3)
            by_direction[VELOCITY] = speed * np.eye(3)
            added += (
                min(heuristics.UNRESOLVED_DIRECTION_SIGMA, prior_velocity_sigma / speed) ** 2
                * by_direction
                @ by_direction.T
            )
        return added

    @property
    def _motion_growth(self) -> np.ndarray:
        """How the pose and the velocity alone change with the scale.

        The sensors' errors are left as they were solved. Widened beyond their priors, they would seem to have moved
        with nothing learned, which the integrity monitor takes for a wrong calibration.
        """
        return self._scale[1] * (np.arange(self.state.size) < VELOCITY.stop)

    @cached_property
    def _scale(self) -> tuple[float, np.ndarray]:
        """Its sigma, and how the state changes with its logarithm as the covariance has it."""
        reader = scale_reader(self.state, self.covariance)
        with_scale = self.covariance @ reader
        return float(np.sqrt(reader @ with_scale)), with_scale / (reader @ with_scale)
