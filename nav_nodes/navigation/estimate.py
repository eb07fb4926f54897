"""What an estimator gives for each frame."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.matrices import block_diagonal, is_positive_definite
from nav_nodes.navigation.state import NavigationState
from nav_nodes.navigation.status import Status, Verdict

_Estimate = TypeVar("_Estimate", bound="Estimate")


@dataclass(frozen=True, eq=False)
class Estimate:
    stamp: int
    status: Status
    reason: str
    """Why the status is what it is, in plain words."""
    map_from_base: Pose
    covariance: np.ndarray
    twist: np.ndarray
    """Velocity, then angular velocity, along the axes of `base_link`."""
    twist_covariance: np.ndarray
    odom: tuple[str, Pose] | None = None
    """If the vehicle has odometry: its frame's name, and `map_from_odom`."""
    joint: NavigationState | None = None
    """The full state, if the estimator has one. It adds the cross-covariances and the sensors' errors."""
    odom_from_base: Pose | None = None
    """The estimator's own dead reckoning, if that stands in for a vehicle's missing odometry."""
    verdict: Verdict | None = None

    @classmethod
    def of(
        cls: type[_Estimate], state: NavigationState, status: Status, reason: str, odom: tuple[str, Pose] | None = None
    ) -> _Estimate:
        assert state.stamp is not None
        covariance = state.covariance[:6, :6]
        return cls(
            state.stamp, status, reason, state.pose, covariance, state.twist, state.twist_covariance, odom, state
        )

    def state_in(self, frame: str) -> NavigationState:
        if self.joint:
            return self.joint
        covariance = block_diagonal(self.covariance, self.twist_covariance)
        return NavigationState.of_twist(frame, self.stamp, self.map_from_base, self.twist, covariance)

    @property
    def is_sound(self) -> bool:
        """Whether it is finite, and its covariance positive definite."""
        pose = self.map_from_base
        parts = pose.rotation, pose.position, self.twist, self.covariance, self.twist_covariance
        is_finite = np.abs(np.concatenate([part.ravel() for part in parts])).max() < 1e30
        return is_finite and np.abs(pose.position).max() <= 1e12 and is_positive_definite(self.covariance)

    @property
    def velocity(self) -> np.ndarray:
        """Along the map's axes."""
        return self.map_from_base.rotation @ self.twist[:3]


class Prediction(Estimate):
    """An estimate carried forward between frames, for a controller."""
